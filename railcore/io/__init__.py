"""Files to a Case, and a Result to files."""
