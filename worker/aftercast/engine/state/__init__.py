"""Where a series' state lies in memory, and its stored form."""
