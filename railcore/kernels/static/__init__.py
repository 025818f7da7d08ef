"""The static user equilibrium on a network of links."""
