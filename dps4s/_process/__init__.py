"""Living in somebody else's process: its packages, open files, warnings and forks."""
