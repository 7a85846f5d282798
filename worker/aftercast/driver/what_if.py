"""A series as it would be with further plans, while the series itself stays as it is."""

from aftercast.driver.driver import Driver
from aftercast.engine.series_copy import SeriesCopy
from aftercast.engine.settings import ALERTING_KEYS, EngineSettings
from aftercast.engine.state import snapshot
from aftercast.entries.batch import Batch, Refusal


def with_plans(copy: SeriesCopy, plans: Batch) -> tuple[SeriesCopy, dict[int, Refusal]]:
    """The copy once it has taken the plans, and the rows that it refused."""
    engine = Driver(EngineSettings.model_construct(profile=(copy.layout.profile,)).without(*ALERTING_KEYS))
    engine.restore(copy.series, snapshot.encode(snapshot.pack_layout(copy.layout.stored), copy.block))
    refused = engine.process(plans, replay=True).refused
    return engine.copy_of(copy.series) or copy, refused
