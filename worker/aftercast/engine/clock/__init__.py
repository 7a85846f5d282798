"""A series' time: its step and season, and how many steps lie between two observations."""
