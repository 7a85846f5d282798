"""Random pieces that simulated series are made of. Unless it says otherwise, each has a spread of about 1."""

import numpy as np
from scipy.signal import lfilter

from aftercast.compiled.arrays import Floats


class Ingredients:
    """Draws pieces that are `n` steps long."""

    def __init__(self, rng: np.random.Generator, n: int) -> None:
        self.rng, self.n, self.ticks = rng, n, np.arange(n) + rng.integers(100_000)

    def chance(self, probability: float) -> bool:
        return self.rng.random() < probability

    def between(self, low: float, high: float) -> float:
        return low + (high - low) * self.rng.random()

    def size(self, low: float, high: float) -> float:
        """A number whose logarithm is uniform."""
        return float(low * (high / low) ** self.rng.random())

    def noise(self, heavy: bool = False) -> Floats:
        noise = self.rng.standard_normal(self.n)
        if heavy:
            noise *= 0.8 * np.exp(self.between(0.3, 0.7) * self.rng.standard_normal(self.n))
        return noise

    def wander(self, memory: float, heavy: bool = False) -> Floats:
        """AR(1), forgetting over `memory` steps."""
        keep = np.exp(-1 / memory)
        start = [keep * self.rng.standard_normal()]
        return np.asarray(lfilter([np.sqrt(1 - keep**2)], [1, -keep], self.noise(heavy), zi=start)[0])

    def glide(self, memory: float) -> Floats:
        """A wander that has momentum."""
        return 1.2 * smoothed(self.wander(memory), memory * self.size(0.05, 0.7))

    def layers(self, shortest: float, longest: float, heavy: bool = False) -> Floats:
        """Wanders on all time scales in a range, whose sizes follow a power of the scale."""
        memories = np.geomspace(shortest, longest, 4) * np.exp(self.rng.normal(0, 0.4, 4))
        sizes = memories ** self.between(-0.1, 0.5) * np.exp(self.rng.normal(0, 0.4, 4))
        sizes /= np.sqrt(sizes @ sizes)
        return np.asarray(sum(s * self.wander(m, heavy) for s, m in zip(sizes, memories, strict=True)))

    def spells(self, mean_length: float) -> np.ndarray:
        """For each step, the number of the spell that it is in."""
        return np.cumsum(self.rng.random(self.n) < 1 / max(mean_length, 1.0))

    def regimes(self, mean_length: float) -> Floats:
        """Levels that hold for a while: fresh ones, a few that recur, or a random walk of them."""
        spells, form = self.spells(mean_length), self.rng.random()
        levels = self.rng.standard_normal(spells[-1] + 1)
        if form < 0.35:
            levels = self.rng.choice(self.rng.standard_normal(self.rng.integers(2, 5)), len(levels))
        elif form < 0.65:
            levels = 0.6 * np.cumsum(levels)
        return np.asarray(levels[spells])

    def episodes(self, number: float, mean_length: float) -> Floats:
        """0, but for about `number` episodes, each at a height near 1."""
        heights = np.zeros(self.n)
        for start in self.rng.integers(self.n, size=self.rng.poisson(number)):
            length = int(mean_length * np.exp(self.rng.standard_normal() - 0.5)) + 1
            heights[start : start + length] = self.between(0.5, 1.5)
        return heights

    def bursts(self, rate: float | Floats, memory: float) -> Floats:
        """Sudden rises of about 1 that die away."""
        rises = (self.rng.random(self.n) < rate) * self.rng.exponential(size=self.n) ** self.between(0.7, 1.6)
        return np.asarray(lfilter([1], [1, -np.exp(-1 / memory)], rises))

    def cycle(self, period: float) -> Floats:
        """An oscillation whose phase drifts: AR(2) with complex roots."""
        keep = np.exp(-1 / (period * self.size(0.3, 10)))
        lags = [1, -2 * keep * np.cos(2 * np.pi / period), keep**2]
        wave = lfilter([1], lags, self.rng.standard_normal(self.n + 200))[200:]
        return standard(wave)

    def pattern(self, period: int) -> Floats:
        """One season's shape, repeated."""
        turn, form, rng = np.arange(period) / period + self.rng.random(), self.rng.random(), self.rng
        if period in (52, 365) and self.chance(0.75):  # The year is mostly smooth.
            form = 0.6
        if form < (0.55 if period <= 12 else 0.05):
            shape = rng.standard_normal(period) ** rng.choice([1, 1, 3])
        elif form < 0.65:
            harmonics = np.arange(1, min(period // 2, int(self.size(1.5, 16))) + 1)
            sizes = rng.standard_normal(len(harmonics)) / harmonics ** self.between(0.7, 2.2)
            shape = np.sin(2 * np.pi * (np.outer(turn, harmonics) + rng.random(len(harmonics)))) @ sizes
        elif form < 0.69:  # A job that runs for a while, or something that builds up and is cleared.
            shape = turn % 1 if self.chance(0.4) else 1.0 * (turn % 1 < max(self.size(0.02, 0.5), 1 / period))
        elif form < 0.85:  # Open and closed.
            wave = np.cos(2 * np.pi * turn) + rng.normal(0, 0.4)
            shape = np.tanh(self.size(1.5, 20) * wave) + 1
            shape *= 1 + self.between(0, 0.4) * np.sin(2 * np.pi * (rng.integers(1, 4) * turn + rng.random()))
        else:  # Peaks.
            centres = rng.random(rng.integers(1, 4))
            peaks = np.exp((np.cos(2 * np.pi * (turn[:, None] - centres)) - 1) * self.size(1.5, 50))
            shape = peaks @ rng.uniform(0.3, 1, len(centres))
        if period > 12 and self.chance(0.35):
            shape = standard(shape) + self.size(0.02, 0.3) * rng.standard_normal(period)
        return np.asarray(standard(shape)[self.ticks % period])

    def evolving(self, period: int, change: float, memory: float) -> Floats:
        """A pattern whose shape changes by the share `change`, over about `memory` seasons."""
        pattern = self.pattern(period)
        for _ in range(2):
            pattern = pattern + change * self.pattern(period) * self.wander(
                period * memory * self.size(0.3, 3)
            )
        if self.chance(0.4):  # Each phase also goes its own way.
            keep, rows = np.exp(-1 / memory), self.n // period + 1
            shocks = self.rng.standard_normal((rows, period))
            own = lfilter([np.sqrt(1 - keep**2)], [1, -keep], shocks, axis=0).ravel()[: self.n]
            blur = self.size(0.3, 1 + period / 12)
            pattern = pattern + change * self.rng.random() * np.sqrt(max(blur, 1)) * smoothed(own, blur)
        return pattern

    def each_period(self, period: int) -> Floats:
        """One random number for each whole period, related to the one before."""
        keep = self.between(0, 0.8)
        numbers = self.ticks // period - self.ticks[0] // period
        draws = lfilter([np.sqrt(1 - keep**2)], [1, -keep], self.rng.standard_normal(numbers[-1] + 1))
        return np.asarray(draws[numbers])


def smoothed(values: Floats, memory: float) -> Floats:
    keep = np.exp(-1 / memory)
    return np.asarray(lfilter([1 - keep], [1, -keep], values, zi=[keep * values[0]])[0])


def standard(values: Floats) -> Floats:
    values = values - values.mean()
    return np.asarray(values / (np.sqrt(values @ values / len(values)) + 1e-12))
