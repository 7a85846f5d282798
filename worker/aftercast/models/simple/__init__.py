"""The benchmark methods, which have no parameters."""
