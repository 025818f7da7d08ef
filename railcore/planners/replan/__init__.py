"""`repair` under works and late trains: hold, reorder, turn short or cancel, for the least passenger time."""
