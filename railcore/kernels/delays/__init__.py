"""Days of delay: how it spreads from train to train, and what it does to passengers. Days are the lanes."""
