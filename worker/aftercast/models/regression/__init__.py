"""Models of the next step alone, which read the series' history."""
