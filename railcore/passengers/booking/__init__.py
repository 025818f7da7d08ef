"""The booking model: each passenger has a wished departure, and takes the earlier or later journey that costs least."""
