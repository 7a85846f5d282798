"""Autoregressive and moving-average models, and the filters and fits that they share."""
