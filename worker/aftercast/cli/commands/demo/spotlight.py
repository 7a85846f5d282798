"""Which series the demo charts, and that series' outlook from the worker's state."""

import time
from typing import NamedTuple

from aftercast.cli.commands.demo.board import Board, Track
from aftercast.engine.series_copy import SeriesCopy
from aftercast.outlook.compute import compute_outlook
from aftercast.outlook.request import Request, default_ahead
from aftercast.outlook.result import OutlookColumns
from aftercast.stream.worker.status import Status
from aftercast.web.kernel_loader import OUTLOOK_KERNELS
from aftercast.web.report import FAN_QUANTILES

#: How long each series is charted.
TURN_SECONDS = 3.2
#: The longest outlook that the chart has room for.
MAX_STEPS = 52


class Featured(NamedTuple):
    track: Track
    copy: SeriesCopy
    steps: int
    #: None while its kernels are being compiled.
    outlook: OutlookColumns | None


class Spotlight:
    """The series take turns. One that is flagged goes first, as does one of the user's that changes."""

    def __init__(self, board: Board, status: Status) -> None:
        self._board, self._status = board, status
        self._place, self._since = 0, time.monotonic()
        self._users_newest: object = None
        self._newest_flag: object = None

    def featured(self) -> Featured | None:
        """None while the series has no value."""
        track, engine = self._choose(), self._status.engines.get(0)
        copy = None if engine is None else engine.copy_of(track.name)
        if copy is None or not copy.count:
            return None
        steps = min(default_ahead(copy), MAX_STEPS)
        outlook = compute_outlook(copy, Request(steps, FAN_QUANTILES)) if OUTLOOK_KERNELS.ready() else None
        return Featured(track, copy, steps, outlook)

    def _choose(self) -> Track:
        added, now = self._board.added[:1], time.monotonic()
        tracks = self._board.replayed + added
        flag = self._board.flags[-1] if self._board.flags else None
        flagged = [i for i, track in enumerate(tracks) if flag and track.name == flag.series]
        if added and added[0].newest is not self._users_newest:
            self._users_newest, self._place, self._since = added[0].newest, len(tracks) - 1, now
        elif flag is not self._newest_flag and flagged:
            self._newest_flag, self._place, self._since = flag, flagged[0], now
        elif now - self._since >= TURN_SECONDS:
            self._place, self._since = (self._place + 1) % len(tracks), now
        return tracks[self._place]
