"""The stop plan and timetable of a corridor, after Yang, Qi, Li and Gao, Omega 64 (2016)."""
