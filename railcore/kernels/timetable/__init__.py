"""The compiled rules, their two readers, and the editable timetable that the searches share."""
