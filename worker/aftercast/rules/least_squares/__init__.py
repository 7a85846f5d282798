"""Rules whose weights minimise the past squared error."""
