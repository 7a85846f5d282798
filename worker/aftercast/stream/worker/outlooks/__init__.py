"""The outlooks that a worker keeps, in Redis and in gauges."""
