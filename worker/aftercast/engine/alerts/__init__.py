"""Raising alerts from what the step has found: for tolerances, episodes and limits."""
