"""Prints simulated_sales.csv: a shop's daily sales of two products. No real data goes into it."""

import numpy as np

DAYS = np.arange("2023-01-02", "2025-06-01", dtype="datetime64[D]")  # From a Monday.
#: Each product's usual sales, growth in a year, swing towards summer, and factors from Monday to Sunday.
PRODUCTS = {
    "bread": (180, 0.10, -0.05, (0.85, 0.85, 0.90, 0.95, 1.15, 1.45, 0.70)),
    "ice_cream": (60, 0.05, 0.60, (0.80, 0.80, 0.85, 0.90, 1.05, 1.35, 1.40)),
}

rng = np.random.default_rng(1)
years = np.arange(len(DAYS)) / 365.25
print("series,ts,value")
for product, (usual, growth, swing, week) in PRODUCTS.items():
    spells = np.convolve(rng.normal(0, 0.02, len(DAYS)), 0.85 ** np.arange(40))[: len(DAYS)]
    level = usual * np.exp(growth * years + swing * np.cos(2 * np.pi * (years - 0.54)) + spells)
    for day, sold in zip(DAYS, rng.poisson(level * np.resize(week, len(DAYS))), strict=True):
        print(f"{product},{day},{sold}")
