"""The outlook: a series' dated forecast for each of the next steps, with quantiles."""
