"""How likely ruin is."""
