"""The dispatcher of `repair`: who waits for whom under works and late trains."""
