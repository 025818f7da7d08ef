"""The public `compare`: its cases from their files, their stations matched, and one demand for all."""
