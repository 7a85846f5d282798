"""Entries that wait in a series' block before they are learned: under `bucket` and `grace`."""
