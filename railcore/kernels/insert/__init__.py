"""Making room for extra trains."""
