"""Prints a year of a simulated wholesaler's order lines as CSV, up to 31 May 2025."""

import numpy as np

#: Each product's lines a day, and the most that one line orders.
PRODUCTS = {"screw": (6, 20), "bracket": (1, 4), "hinge": (0.3, 1)}

rng = np.random.default_rng(1)
print("date,sku,qty")
for day in np.arange("2024-06-01", "2025-06-01", dtype="M8[D]"):
    for name, (lines, most) in PRODUCTS.items():
        for quantity in rng.integers(1, most + 1, rng.poisson(lines)):
            print(f"{day},{name},{quantity}")
