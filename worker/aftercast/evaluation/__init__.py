"""How good forecasts are: running errors, intervals and comparisons."""
