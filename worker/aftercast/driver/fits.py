"""Batch fits: asked for at one observation count, run in a process pool, and taken up at a later one.

The values that a fit was given are part of the series' state. So a fit that a restart cut short is simply
run again, and the output never depends on how long a fit took.
"""

from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from dataclasses import dataclass

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.driver.fit_pool import Fitted, submit
from aftercast.engine.state.fit_schedule import DUE, FIRST_TICK, FIT_COUNT, FIT_VALUES, NEXT_REQUEST
from aftercast.engine.state.header import COUNT, NEXT_FIT, TICK
from aftercast.engine.state.layout import Layout, TopNode
from aftercast.engine.state.record import read_record
from aftercast.engine.step.kernels import relearn
from aftercast.models.base import FitSchedule

#: A fit whose process dies is tried this many times in all before it counts as failed.
ATTEMPTS = 3


@dataclass(slots=True)
class _Job:
    #: The number of its top node, which holds while the series grows.
    top: int
    future: Future[Fitted]
    attempts: int = 1


class Fitter:
    """Runs the fit schedules of one engine's series."""

    def __init__(self) -> None:
        self.fits = self.failed_fits = 0
        self._jobs: dict[str, dict[FitSchedule, list[_Job]]] = {}
        #: Each series' season and second period, which decide what models its bank has.
        self._seasons: dict[str, tuple[int, int]] = {}
        self._awaited: list[Future[Fitted]] = []

    def serve(self, series: str, refitted: set[str], block: Floats, layout: Layout) -> bool:
        """Start and take up the fits that are due. False while one that is due is still running."""
        seasons = layout.season, layout.second_period
        if self._seasons.get(series, seasons) != seasons:  # Its jobs are for other models.
            self.forget(series)
        self._seasons[series] = seasons
        count, ready, soonest = block[COUNT], True, np.inf
        for schedule, offset in layout.schedules.items():
            state = block[offset : offset + FIT_VALUES + schedule.window]
            while True:
                request_at = max(state[NEXT_REQUEST], schedule.min_history)
                if count < (state[DUE] or request_at):
                    break
                if not state[DUE]:
                    record = read_record(block, layout.stored)
                    values = (record.seen if layout.screened else record.values)[-schedule.window :]
                    state[FIRST_TICK] = block[TICK] + 1 - len(values)
                    state[FIT_VALUES : FIT_VALUES + len(values)], state[FIT_COUNT] = values, len(values)
                    state[NEXT_REQUEST], state[DUE] = (
                        count + schedule.refit_every,
                        count + schedule.refit_delay,
                    )
                    self._jobs_for(series, layout, schedule, state)
                elif self._finished(self._jobs_for(series, layout, schedule, state), layout, state):
                    for job in self._jobs[series].pop(schedule):
                        self._take_up(job, block, layout, int(state[FIRST_TICK]))
                    state[DUE] = 0.0
                    refitted.add(series)
                else:
                    ready = False
                    break
            soonest = min(soonest, state[DUE] or request_at)
        block[NEXT_FIT] = soonest
        return ready

    def wait(self, seconds: float) -> None:
        """Sleep until a fit that `serve` found unfinished ends, or for `seconds`."""
        wait(self._awaited, seconds, FIRST_COMPLETED)
        self._awaited.clear()

    def forget(self, series: str) -> None:
        self._seasons.pop(series, None)
        for jobs in self._jobs.pop(series, {}).values():
            for job in jobs:
                job.future.cancel()

    def _jobs_for(self, series: str, layout: Layout, schedule: FitSchedule, state: Floats) -> list[_Job]:
        jobs = self._jobs.setdefault(series, {})
        if schedule not in jobs:
            jobs[schedule] = [
                _Job(number, _start(top, state))
                for number, top in enumerate(layout.tops)
                if top.node.schedule == schedule
            ]
        return jobs[schedule]

    def _finished(self, jobs: list[_Job], layout: Layout, state: Floats) -> bool:
        for job in jobs:
            if (
                job.future.done()
                and isinstance(job.future.exception(), BrokenExecutor)
                and job.attempts < ATTEMPTS
            ):
                job.future, job.attempts = _start(layout.tops[job.top], state), job.attempts + 1
        running = [job.future for job in jobs if not job.future.done()]
        self._awaited += running[-1:]
        return not running

    def _take_up(self, job: _Job, block: Floats, layout: Layout, first_tick: int) -> None:
        self.fits += 1
        fitted = None if isinstance(job.future.exception(), BrokenExecutor) else job.future.result()
        if fitted is None:
            self.failed_fits += 1
            return
        top = layout.tops[job.top]
        nodes = [(node, state) for node, state in zip(top.node.walk(), top.states, strict=True) if node.fit]
        for (node, state), cells in zip(nodes, fitted, strict=True):
            block[state : state + node.fitted] = cells
        relearn.call(block, layout.cells, top.spec, first_tick)


def _start(top: TopNode, state: Floats) -> Future[Fitted]:
    chain = [node.fit for node in top.node.walk() if node.fit]
    return submit(
        chain, state[FIT_VALUES : FIT_VALUES + int(state[FIT_COUNT])].copy(), int(state[FIRST_TICK])
    )
