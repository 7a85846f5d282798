"""The Python library. Its public names are those that `aftercast` itself exports."""
