"""Arrays in, arrays out: the numerical methods, free of insurance."""
