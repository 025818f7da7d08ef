"""The times at which trains pass stations, where a feed gives none."""
