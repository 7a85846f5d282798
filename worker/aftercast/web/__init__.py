"""The HTTP side of the worker (metrics, health, the live page) and the backtest's report."""
