"""Headways and speeds of a metro network, for least energy (Huang et al., 2021)."""
