"""What the search under a budget alone needs."""
