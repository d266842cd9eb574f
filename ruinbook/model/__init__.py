"""Claims, treaties, risk models and loss files."""
