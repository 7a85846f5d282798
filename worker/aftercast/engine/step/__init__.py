"""The compiled step, which learns each entry and issues the next forecasts."""
