"""Files of observed delays."""
