"""What the network sees: simple forecasts, other guesses, and facts about the series. Start at `rows.py`."""
