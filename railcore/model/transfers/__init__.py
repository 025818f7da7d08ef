"""Where passengers can change trains, how long that takes, and where they stay seated."""
