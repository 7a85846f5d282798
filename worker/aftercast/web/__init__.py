"""The worker's HTTP side: metrics and health."""
