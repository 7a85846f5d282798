"""What runs an engine: it does the fits, limit checks and outlooks that fall due, and backfills."""
