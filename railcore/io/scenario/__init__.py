"""Scenario files: their form, the names in them, and the way from each table to its edit."""
