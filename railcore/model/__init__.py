"""Cases, results, parameters and errors: checked Arrow tables, with no files and no solvers."""
