"""Finding unusual values. Each of a few signals is held against the heights that it has reached before."""
