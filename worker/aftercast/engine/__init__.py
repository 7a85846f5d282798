"""The series table, the clock and the batch step. Nothing here does I/O."""
