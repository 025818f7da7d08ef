"""A GTFS feed to a case, and back."""
