"""Where series are kept: their blocks, the layout of those, and snapshots."""
