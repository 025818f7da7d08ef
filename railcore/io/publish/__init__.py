"""A plan put into the agency's whole feed."""
