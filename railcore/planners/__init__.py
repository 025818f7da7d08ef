"""The planners. None imports another."""
