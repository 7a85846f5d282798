"""The forms in which `publish_many` takes observations."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from operator import itemgetter
from typing import TYPE_CHECKING, Any

from aftercast.api.entries import Entry, judging_all, make_entry, parse, spelt
from aftercast.api.frames.tables import FrameTables
from aftercast.api.messages import Observation
from aftercast.entries.batch import FORECAST, REGRESSOR
from aftercast.entries.foresight import as_plan, foreseen
from aftercast.entries.parser import EntrySettings

if TYPE_CHECKING:
    from aftercast.engine.settings import EngineSettings

#: Or a data frame.
Observations = Iterable[Observation | Mapping[str, Any] | Sequence[Any]] | Any

_KEYS = ("series", "value", "ts", "outside", "regressors")


def entries_of(
    given: Observations, tables: FrameTables, regressors: Sequence[str], served: "EngineSettings | None"
) -> tuple[list[Entry], FrameTables]:
    """Also gives the tables to read the next frame by. `served` has the worker's profiles, if known."""
    if type(given).__module__.partition(".")[0] in ("pandas", "polars", "pyarrow"):
        return _from_frame(given, tables, regressors, served)
    if regressors:
        raise TypeError("regressors= names a frame's columns. Give each observation its own `regressors`")
    if isinstance(given, str | bytes | Mapping | Observation) or not isinstance(given, Iterable):
        raise TypeError(f"expected a list of observations or a frame, not {type(given).__name__}")
    return [_entry(index, one) for index, one in enumerate(given)], tables


def _entry(index: int, given: Any) -> Entry:
    if isinstance(given, Mapping):
        fields = {key: given[key] for key in given if not str(key).startswith((FORECAST, REGRESSOR))}
        if unknown := [key for key in fields if key not in _KEYS]:
            raise ValueError(
                f"observations[{index}]: unknown key {unknown[0]!r}; the keys are {', '.join(_KEYS)}"
            )
        return make_entry(*map(fields.get, _KEYS)) | spelt(
            {key: given[key] for key in given if key not in fields}
        )
    if hasattr(given, "series") and hasattr(given, "value"):
        return make_entry(*(getattr(given, key, None) for key in _KEYS))
    if isinstance(given, tuple | list) and len(given) in (2, 3):
        return make_entry(given[0], given[1], given[2] if given[2:] else None, None)
    raise TypeError(
        f"observations[{index}]: expected an Observation, a dict, (series, value) or (series, value, ts)"
    )


def _from_frame(
    frame: Any, tables: FrameTables, regressors: Sequence[str], served: "EngineSettings | None"
) -> tuple[list[Entry], FrameTables]:
    import numpy as np

    from aftercast.api.frames.reading import Learned, read_entries

    read = read_entries(frame, {}, tables, Learned(regressors=regressors))
    if read.lacking:
        raise ValueError(f"the frame has no column for the regressor {read.lacking[0]!r}")
    entries = [one for one in read.entries.spelt(range(len(read.entries))) if one.keys() - {"series", "ts"}]
    parsed = parse(entries, judging_all(EntrySettings(max_future=1e12)))
    if parsed.refused:
        return entries, read.tables
    ordered = (entries[row] for row in np.argsort(parsed.batch.ts, kind="stable"))
    if served and (unlisted := [name for name in regressors if name not in served.regressors]):
        warnings.warn(f"the worker ignores {unlisted}, since none of its profiles lists them", stacklevel=4)
    rows = foreseen(ordered, itemgetter("series"), served.foresight if served else int(bool(regressors)))
    wanted = cache(lambda name: not served or served.wants_plans(name.decode()))
    sent = (wanted(entry["series"]) and as_plan(entry) if ahead else entry for entry, ahead in rows)
    return [entry for entry in sent if entry], read.tables
