"""The engine: each series' state, and the step that advances it. Nothing here does I/O."""
