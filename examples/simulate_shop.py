"""Prints a simulated shop's daily sales as CSV, with its promotions and closing days.

No real data goes into it. The sales end on 31 May 2025, and the other two columns go on for four weeks.
"""

import numpy as np

rng = np.random.default_rng(0)
days = np.arange("2024-06-03", "2025-06-29", dtype="M8[D]")  # From a Monday.
weekday = np.arange(len(days)) % 7
promo = np.repeat(rng.random(len(days) // 7 + 1) < 0.3, 7)[: len(days)] & (weekday < 5)
promo[-28:] = (days[-28:] >= np.datetime64("2025-06-02")) & (days[-28:] <= np.datetime64("2025-06-06"))
closed = np.isin(
    days, np.array(["2024-12-25", "2024-12-26", "2025-01-01", "2025-04-21", "2025-06-09"], "M8[D]")
)
sales = rng.poisson(np.array([200, 190, 195, 210, 250, 320, 150])[weekday] * (1 + 0.5 * promo)) * ~closed

print("date,sales,promo,open")
for day, sold, promoted, shut in zip(days, sales, promo, closed, strict=True):
    print(f"{day},{sold if day < np.datetime64('2025-06-01') else ''},{promoted:d},{not shut:d}")
