"""Rules that keep no state: they average the forecasts as they come."""
