"""Aftercast: a streaming forecast-combination worker for Redis."""
