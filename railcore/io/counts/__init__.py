"""Counts of boardings and alightings, and the demand that is modelled when a case is read."""
