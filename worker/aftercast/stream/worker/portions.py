"""Cutting a delivery into several commits, where kept outlooks or limit checks would make one long."""

from collections.abc import Iterator
from dataclasses import replace

from aftercast.driver.workload import costs
from aftercast.engine.core import Engine
from aftercast.settings.schema import Settings
from aftercast.stream.worker.input_reader import Delivery

#: The most steps of outlooks in one commit, unless one entry alone has more. They take about 0.25 s.
STEPS_PER_COMMIT = 12_000


def portions(delivery: Delivery, settings: Settings, engine: Engine) -> Iterator[Delivery]:
    """Each portion must be learned before the next is asked for."""
    start = 0
    if settings.keeps_outlooks or settings.watches_limits:
        parser = settings.parser()
        parsed, row = parser.parse(delivery.entries, delivery.arrivals()), 0
        while row := _first_left_out(costs(engine, parsed.batch, row)):
            yield _cut(delivery, start, parsed.rows[row])
            start = parsed.rows[row]
    yield _cut(delivery, start, len(delivery.ids)) if start else delivery


def _first_left_out(costs: Iterator[tuple[int, float]]) -> int:
    """The first row that does not fit, or 0 if all do."""
    total = 0.0
    for row, cost in costs:
        if total and total + cost > STEPS_PER_COMMIT:
            return row
        total += cost
    return 0


def _cut(delivery: Delivery, start: int, stop: int) -> Delivery:
    """Entries that were lost are counted with the first portion."""
    left = len(delivery.ids) - stop
    return replace(
        delivery,
        ids=delivery.ids[start:stop],
        entries=delivery.entries[start:stop],
        lost=0 if start else delivery.lost,
        position=delivery.ids[stop - 1] if left else delivery.position,
        consumed=delivery.consumed - left if delivery.consumed >= 0 else -1,
    )
