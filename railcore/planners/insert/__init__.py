"""Extra trains in a running timetable, after Li et al. (2020)."""
