"""The track as its owner knows it, in place of what a feed implies."""
