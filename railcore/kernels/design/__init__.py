"""The search of `design`."""
