"""A timetable on days when trains are late."""
