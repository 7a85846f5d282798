"""Finding a period in a series' values, where its step suggests another or none."""
