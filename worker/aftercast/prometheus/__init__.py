"""Feeding the input stream from the range queries of a Prometheus server."""
