"""Entries on their way to the step: finding their series, and waiting under `bucket` or `grace`."""
