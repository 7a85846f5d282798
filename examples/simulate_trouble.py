"""Prints nine days of a simulated shop's metrics as CSV, every five minutes up to now.

Its orders stopped a quarter of an hour ago, and its disk will be 90% full in twelve hours.
"""

import time

import numpy as np

STEP, DAY = 300, 86_400

now = int(time.time()) // STEP * STEP
times, rng = np.arange(now - 9 * DAY, now + 1, STEP), np.random.default_rng(0)
orders = rng.poisson(400 - 200 * np.cos(2 * np.pi * (times % DAY) / DAY))
orders[-3:] = 0
disk = 90 + 5 * ((times - now) / DAY - 0.5) + rng.normal(0, 0.2, len(times))
print("series,ts,value")
for ts, count, percent in zip(times, orders, disk, strict=True):
    print(f"shop.orders,{ts},{count}\nshop.disk_percent,{ts},{percent:.2f}")
