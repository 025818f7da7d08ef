"""How passengers answer a timetable."""
