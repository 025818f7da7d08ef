"""A result to figures and an HTML page."""
