"""Sweeps on Dask: a file of cases, settings and seeds to a table with a row for each run."""
