"""Demand, in the layouts that fare systems, spreadsheets and models give it."""
