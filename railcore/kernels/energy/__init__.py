"""Traction, speed levels and the assignment behind the bound of `energy`."""
