"""Prints a simulated web service's metrics as CSV, every five minutes. No real data goes into it.

The arguments are the first and last hour, counted back from now: `720 3` is a month up to three hours ago.
"""

import sys
import time

import numpy as np

STEP, DAY = 300, 86_400
first, last = (float(hours) for hours in sys.argv[1:])

# Each day has its own seed, so runs at different times agree.
now = int(time.time()) // STEP * STEP
print("series,ts,value")
for day in range(int(now - 3600 * first) // DAY, now // DAY + 1):
    rng, times = np.random.default_rng(day), day * DAY + np.arange(0, DAY, STEP)
    weekend = (day + 3) % 7 >= 5
    load = (0.6 if weekend else 1) * (1.1 - np.cos(2 * np.pi * (times % DAY) / DAY))
    requests = rng.poisson(3000 * load).cumsum()  # The service restarts at midnight, and its counter with it.
    cpu = np.clip(52 * load + rng.normal(0, 3, len(times)), 0, 100)
    for ts, total, percent in zip(times, requests, cpu, strict=True):
        if now - 3600 * first < ts <= now - 3600 * last:
            print(f"web.requests_total,{ts},{total}\nweb.cpu_percent,{ts},{percent:.1f}")
