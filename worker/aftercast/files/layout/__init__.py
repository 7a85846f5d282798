"""How a table is laid out: where it starts, and what each column holds."""
