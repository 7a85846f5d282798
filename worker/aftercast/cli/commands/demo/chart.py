"""A series' latest values and its outlook as a fan, drawn in characters."""

import numpy as np
from numpy.typing import NDArray
from rich.text import Text

from aftercast.compiled.arrays import Floats
from aftercast.outlook.result import OutlookColumns

#: The bit of each dot of a Braille character, by row and column.
_DOTS = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]])
_BRAILLE = 0x2800
#: The outlook's own interval, and the band from q0.25 to q0.75. In colour each is a solid block.
OUTER, INNER = "░", "▒"
_COLOURS = {OUTER: "color(60)", INNER: "color(97)"}


def band(shade: str) -> Text:
    return Text(shade, f"{_COLOURS[shade]} on {_COLOURS[shade]}")


def median(dots: str, shade: str = INNER) -> Text:
    return Text(dots, f"bold color(231) on {_COLOURS[shade]}")


class FanChart:
    """A canvas whose last third is the future, if there is an outlook. The past ends where that begins."""

    def __init__(
        self, past: Floats, outlook: OutlookColumns | None, steps: int, width: int, height: int
    ) -> None:
        self._width, self._height = width, height
        #: The first column of the future.
        self.now = width - width // 3
        per_dot = steps / (2 * (width - self.now))
        #: How many steps back the left edge is.
        self.back = int(2 * self.now * per_dot)
        past = past[-self.back - 1 :]
        ranged = np.concatenate([past, outlook.lower, outlook.upper] if outlook else [past])
        self.low, self.high = float(np.nanmin(ranged)), float(np.nanmax(ranged))
        # The step at each column of dots, where the last value's is 0.
        at = (np.arange(2 * width) - (2 * self.now - 1)) * per_dot
        seen = np.flatnonzero(~np.isnan(past))
        line = np.interp(at, seen + 1 - len(past), past[seen], left=np.nan, right=np.nan)
        self._shades = np.full((height, width), " ")
        if outlook:
            future = at[2 * self.now :]

            def spread(column: Floats) -> Floats:
                return np.asarray(np.interp(future, np.arange(steps + 1), np.r_[past[seen[-1]], column]))

            line[2 * self.now :] = spread(outlook.forecast)
            self._shade(spread(outlook.lower), spread(outlook.upper), OUTER)
            self._shade(spread(outlook.quantiles[0.25]), spread(outlook.quantiles[0.75]), INNER)
        self._dots = self._trace(line)

    def lines(self) -> list[Text]:
        lines = [Text() for _ in range(self._height)]
        for (row, column), dots in np.ndenumerate(self._dots):
            mark, shade = chr(_BRAILLE + dots), str(self._shades[row, column]).strip()
            if not dots:
                lines[row].append(band(shade) if shade else " ")
            elif column < self.now:
                lines[row].append(mark, "cyan")
            else:
                lines[row].append(median(mark, shade or OUTER))
        return lines

    def _depth(self, values: Floats) -> Floats:
        """From 0 at the top to 1 at the bottom."""
        return (self.high - values) / (self.high - self.low) if self.high > self.low else 0 * values + 0.5

    def _shade(self, lower: Floats, upper: Floats, shade: str) -> None:
        """Fill the cells whose middle is in the band."""
        middles = (np.arange(self._height)[:, None] + 0.5) / self._height
        top, bottom = self._depth(upper).reshape(-1, 2).min(1), self._depth(lower).reshape(-1, 2).max(1)
        self._shades[:, self.now :][(top <= middles) & (middles <= bottom)] = shade

    def _trace(self, line: Floats) -> NDArray[np.int64]:
        """Each cell's dots, for a line that has a value or NaN at each column of dots."""
        rows = np.round(self._depth(line) * (4 * self._height - 1))
        before = np.r_[np.nan, rows[:-1]]
        # A steep stretch is filled in, up to the dot before it.
        joined = np.where(np.abs(rows - before) > 1, before + np.sign(rows - before), rows)
        places = np.arange(4 * self._height)[:, None]
        lit = (np.minimum(rows, joined) <= places) & (places <= np.maximum(rows, joined))
        cells = lit.reshape(self._height, 4, self._width, 2).swapaxes(1, 2)
        return np.asarray((cells * _DOTS).sum(axis=(2, 3)))
