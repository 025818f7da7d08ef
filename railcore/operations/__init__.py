"""What can be run: conflicts, their repair, and the fleet."""
