"""Demand that is modelled: fitted to counts of boardings and alightings, or made by a gravity model."""
