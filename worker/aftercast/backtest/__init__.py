"""Running a file through the engine, its scores and its summary."""
