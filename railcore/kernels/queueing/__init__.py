"""Passengers who turn up and queue: from nothing, and move by move."""
