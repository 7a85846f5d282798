"""An outlook as JSON, which is a value of the hash `outlooks` and what `aftercast show --json` prints."""

from typing import Any

from aftercast.engine.views import SeriesView
from aftercast.outlook.result import OutlookColumns


def outlook_record(outlook: OutlookColumns, view: SeriesView, ahead: int | str) -> dict[str, Any]:
    """`view` is of the state that the outlook was made from. An unknown time is None."""
    origin = {"ts": int(view.ts) if abs(view.ts) < 2**63 else None, "value": view.value, "n": view.n}
    return {"series": outlook.series, "origin": origin, "ahead": ahead} | outlook.record()
