"""Expected values, and the totals of periods."""
