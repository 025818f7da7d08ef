"""Who gains and who loses between two cases."""
