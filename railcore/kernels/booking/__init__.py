"""Passengers who choose their journeys in advance: from nothing, and move by move."""
