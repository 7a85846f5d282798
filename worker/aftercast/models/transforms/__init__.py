"""Nodes that change the values before their child models see them, and change the forecasts back."""
