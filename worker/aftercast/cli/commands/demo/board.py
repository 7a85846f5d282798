"""What the demo has read of each series from the output stream."""

import json
import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

#: How many recent steps are kept for a sparkline.
HISTORY = 120
#: How many of the latest flags are kept.
MAX_FLAGS = 5


class Prediction(NamedTuple):
    point: float = math.nan
    lower: float = math.nan
    upper: float = math.nan


class Point(NamedTuple):
    """A value, and the forecast that was published before it arrived."""

    value: float
    forecast: Prediction


class Flag(NamedTuple):
    """The start of an unusual episode."""

    series: str
    ts: float
    step: Point


@dataclass(slots=True)
class Score:
    """Sums of errors, ours and the naive forecast's, over the same values."""

    absolute: float = 0.0
    squared: float = 0.0
    naive_absolute: float = 0.0
    naive_squared: float = 0.0
    intervals: int = 0
    covered: int = 0

    def add(self, step: Point, previous: float) -> None:
        error, naive_error = step.value - step.forecast.point, step.value - previous
        self.absolute += abs(error)
        self.squared += error * error
        self.naive_absolute += abs(naive_error)
        self.naive_squared += naive_error * naive_error
        if not math.isnan(step.forecast.lower):
            self.intervals += 1
            self.covered += step.forecast.lower <= step.value <= step.forecast.upper

    @property
    def relative_mae(self) -> float:
        return _ratio(self.absolute, self.naive_absolute)

    @property
    def relative_rmse(self) -> float:
        return math.sqrt(_ratio(self.squared, self.naive_squared))

    @property
    def coverage(self) -> float:
        return _ratio(self.covered, self.intervals)


@dataclass(slots=True)
class Track:
    """One series. Only those that the demo replays have a title."""

    name: str
    title: str = ""
    newest: Mapping[str, str] = field(default_factory=dict)
    steps: deque[Point] = field(default_factory=lambda: deque(maxlen=HISTORY))
    standing: Prediction = field(default_factory=Prediction)
    score: Score = field(default_factory=Score)

    def add(self, entry: Mapping[str, str]) -> None:
        step = Point(float(entry["value"]), self.standing)
        if not math.isnan(step.value):  # An entry may carry only outside forecasts.
            if self.steps:
                self.score.add(step, previous=self.steps[-1].value)
            self.steps.append(step)
        self.newest = entry
        self.standing = Prediction(float(entry["forecast"]), float(entry["lower"]), float(entry["upper"]))

    def weights(self) -> list[tuple[str, float]]:
        """The models that have weight, heaviest first."""
        models = json.loads(self.newest.get("models", "{}"))
        weights = [(name, float(model["weight"])) for name, model in models.items()]
        return sorted((pair for pair in weights if pair[1] > 0), key=lambda pair: -pair[1])


class Board:
    """The replayed series in their own order, and the user's, the last to change first."""

    def __init__(self, titles: Mapping[str, str], total: int) -> None:
        self._replayed = {name: Track(name, title) for name, title in titles.items()}
        self._added: dict[str, Track] = {}
        #: The replay's length in observations, and how many of them have their forecast.
        self.total = total
        self.done = 0
        self.flags: deque[Flag] = deque(maxlen=MAX_FLAGS)

    def add(self, entry: Mapping[str, str]) -> Track:
        name = entry["series"]
        if name in self._replayed:
            track = self._replayed[name]
            self.done = min(self.done + 1, self.total)
        else:
            track = self._added[name] = self._added.pop(name, Track(name))
        track.add(entry)
        if entry.get("anomaly") == "1":
            self.flags.append(Flag(name, float(entry["ts"]), track.steps[-1]))
        return track

    @property
    def replayed(self) -> list[Track]:
        return list(self._replayed.values())

    @property
    def added(self) -> list[Track]:
        return list(reversed(self._added.values()))


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole else math.nan
