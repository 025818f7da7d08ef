"""Retime the trains, and choose their stops, for passengers who book."""
