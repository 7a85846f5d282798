"""Trying the readings that a file could have, and judging each by what it yields."""
