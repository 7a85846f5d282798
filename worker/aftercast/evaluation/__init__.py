"""Error measures and statistical tests, for backtests only."""
