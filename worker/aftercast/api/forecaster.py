"""The engine in the caller's own process."""

import io
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import date, timedelta
from os import PathLike
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, Literal, Self, TypeVar

from pydantic import ValidationError

from aftercast.api.corrections import ListedSpan, correction_of, listed, span_of, warn_of_untimed
from aftercast.api.entries import RejectedError, Time, make_entry, name_of, parse_one, plain_entry
from aftercast.api.frames.tables import FrameTables
from aftercast.api.local_engine import LocalEngine
from aftercast.api.messages import Alert, Forecast
from aftercast.api.outlook import Outlook, outlook_of
from aftercast.api.series_names import label_for
from aftercast.api.undo_log import KeptCopies, UndoLog
from aftercast.driver.corrections import edit_for, edits_for
from aftercast.engine.settings import EngineSettings
from aftercast.entries.batch import REGRESSOR
from aftercast.entries.corrections import not_listed
from aftercast.outlook.request import Request
from aftercast.settings.load import SettingsError, explain, load_settings
from aftercast.settings.schema import Settings

if TYPE_CHECKING:
    from pandas import DataFrame

#: A frame's column, or several.
Names = str | list[str]
_Result = TypeVar("_Result")

#: A pickle holds any other attribute as it is.
_OWN_ATTRIBUTES = (
    "_engine",
    "_settings",
    "_entry_parser",
    "_kept_copies",
    "_tables",
    "_alerts",
    "_unfinished",
)
#: How many unread alerts outlast the next call that learns.
MAX_ALERTS = 10_000


class Forecaster:
    """Learns any number of series and gives what the worker would publish. For one thread at a time.

    Settings come from `config` and `AFTERCAST_*` variables, as in a backtest. The other arguments are
    profile keys, and are set on every profile.
    """

    _tables: FrameTables
    #: The fields of each alert that has not been read.
    _alerts: list[list[str]]
    #: What a call that is under way, or was cut short, has to undo.
    _unfinished: tuple[UndoLog, FrameTables] | None = None

    def __init__(
        self,
        *,
        config: str | PathLike[str] | None = None,
        step: str | float | timedelta | None = None,
        season: int | Literal["auto"] | None = None,
        models: Sequence[Mapping[str, Any] | str] | None = None,
        rule: Mapping[str, Any] | str | None = None,
        level: float | None = None,
        horizon: int | None = None,
        detail: bool | None = None,
        timezone: str | None = None,
        holidays: str | Sequence[str | date] | None = None,
        regressors: str | Sequence[str] | None = None,
        sensitivity: float | None = None,
        direction: Literal["both", "up", "down"] | None = None,
        min_deviation: float | None = None,
        bucket: Literal["sum", "count", "mean", "last"] | None = None,
        grace: str | float | timedelta | None = None,
        counter: bool | None = None,
        floor: float | None = None,
        ceiling: float | None = None,
        limit: Mapping[str, float | str] | None = None,
        alerts: str | Sequence[str] | None = None,
    ) -> None:
        models = [models] if isinstance(models, str | Mapping) else models
        keys: dict[str, object] = {
            "step": _seconds(step),
            "season": season,
            "models": list(map(_table, models)) if isinstance(models, list | tuple) else models,
            "rule": _table(rule),
            "level": level,
            "horizon": horizon,
            "detail": detail,
            "timezone": getattr(timezone, "key", timezone),
            "holidays": holidays,
            "regressors": regressors,
            "sensitivity": sensitivity,
            "direction": direction,
            "min_deviation": min_deviation,
            "bucket": bucket,
            "grace": _seconds(grace),
            "counter": counter,
            "floor": floor,
            "ceiling": ceiling,
            "limit": limit,
            "alerts": alerts,
        }
        given = {key: value for key, value in keys.items() if value is not None}
        try:
            settings = load_settings(Path(config) if config else None).override(**given)
        except ValidationError as error:
            raise SettingsError(explain(error, {"the arguments": given})) from None
        self._start(settings)
        self._warn_of_settings()

    def update(
        self,
        series: str,
        value: float | None = None,
        ts: Time | None = None,
        *,
        outside: Mapping[str, float] | None = None,
        regressors: Mapping[str, float] | None = None,
    ) -> Forecast | None:
        """Learn one observation and forecast the next. One that raises `RejectedError` is not learned.

        Under `bucket`, `grace` or `counter`, this is the newest forecast that the entry released, or None.
        """
        self._undo_unfinished()
        parser, is_known = self._entry_parser, type(series) is str and series in self._engine
        plain = plain_entry(series, value, ts, parser) if is_known and outside is regressors is None else None
        entry = plain or parse_one(make_entry(self._label(series), value, ts, outside, regressors), parser)
        for name, given in regressors.items() if regressors else ():
            if given is not None and f"{REGRESSOR}{name}" not in entry[3]:
                warnings.warn(
                    f"ignoring {name!r}, which the profile's `regressors` does not list", stacklevel=2
                )
        return self._all_or_nothing(lambda log: log.process_one(entry))

    def update_frame(
        self, frame: Any, *, series: Names | None = None, ts: Names | None = None, value: Names = "value"
    ) -> "DataFrame":
        """Learn a pandas or Polars frame or series in time order, and return a forecast for each observation.

        The arguments name the columns. Those left out are found as the commands find a file's, and
        later frames with the same headings are read alike.
        The result has the frame's index. Refused rows are explained in its column `rejected`, and warned of.
        Each row's regressors count as known beforehand, and a row after a series' last value is a plan.
        A call that is interrupted, or raises, learns nothing.
        """
        from aftercast.api.frames.conversion import is_polars
        from aftercast.api.frames.reading import Learned, read_entries
        from aftercast.api.frames.results import forecast_rows

        self._undo_unfinished()
        settings = self._settings
        events = any(profile.bucket for profile in settings.profile)
        learned = Learned(
            self._engine,
            self._engine.latest_entry,
            settings.zone_of,
            settings.entries,
            events,
            settings.regressors,
            settings.counts,
        )
        read = read_entries(frame, {"series": series, "ts": ts, "value": value}, self._tables, learned)
        if unused := settings.unused_sources(read.sources):
            warnings.warn(unused, stacklevel=2)
        if read.lacking:
            warnings.warn(f"the frame has no column for the regressors {read.lacking}", stacklevel=2)
        parsed = read.entries.parsed(settings.parser(zoned=False))

        def learn(log: UndoLog) -> "DataFrame":
            self._tables = read.tables
            result = forecast_rows(log, parsed, read.index, settings.foresight)
            return sys.modules["polars"].from_pandas(result) if is_polars(frame) else result

        return self._all_or_nothing(learn)

    def plan(self, frame: Any) -> int:
        """Say what is known of steps to come, and return how many rows were taken.

        The columns are `series`, `ts`, the regressors and any `f.<name>`. `series` may be left out while
        there is only one. A blank cell changes nothing. If any row is malformed, this raises and takes none.
        """
        from aftercast.api.frames.plans import parsed_plans, plan_entries, warn_of_refusals

        self._undo_unfinished()
        names, fields = self._engine.names(), self._settings.fields
        entries = plan_entries(frame, fields, self._label, names[0] if len(names) == 1 else None)
        batch = parsed_plans(entries, self._entry_parser)

        def learn(log: UndoLog) -> int:
            refused = log.process(batch).refused
            warn_of_refusals(refused, len(batch))
            return len(batch) - len(refused)

        return self._all_or_nothing(learn)

    def ignore(self, match: str, start: Time, end: Time, *, remove: bool = False) -> int:
        """Have values teach nothing and raise no flag, from `start` up to `end`, in the past or the future.

        `match` is a series' name or a glob. With `remove`, take back a span that `ignored` lists.
        Returns how many past values that has changed.
        """
        self._undo_unfinished()
        engine, span = self._engine, span_of(self._label(match), start, end, self._settings.entries)
        if not remove:
            spans = engine.ignored.adding(span, engine.newest_time())
        elif span in engine.ignored.spans:
            spans = engine.ignored.without(span)
        else:
            raise not_listed(span)
        done = self._all_or_nothing(lambda log: log.edit(edits_for(engine, span, spans), spans))
        warn_of_untimed(min(done.untimed, default=""), len(done.untimed))
        return done.values

    def ignored(self) -> list[ListedSpan]:
        """Each ignored span's glob, start and end."""
        self._undo_unfinished()
        return listed(self._engine.ignored.spans)

    def correct(self, series: str, value: float, ts: Time) -> float:
        """Replace the value at `ts`, and return the old one. Raises `ValueError` if the series holds none."""
        self._undo_unfinished()
        correction = correction_of(self._label(series), value, ts, self._settings.entries)
        edit, old = edit_for(self._engine, correction)
        self._all_or_nothing(lambda log: log.edit([(correction.series, edit)], self._engine.ignored))
        return old

    def outlook(
        self,
        series: str,
        ahead: int | str | timedelta,
        quantiles: Iterable[float] = (),
        *,
        per: int | str | timedelta | None = None,
        future: Any = None,
        explain: bool = False,
    ) -> Outlook | None:
        """The series' next steps, or None if it has had no value.

        `ahead` is a number of steps, or a duration such as "14d". `future` is as for `plan`, but holds for
        this call only, and needs no `series`. `explain` adds each effect's part in the forecast.
        `per` gives totals: of a number of steps, a duration, each "week" or "month", or "all".
        """
        request = Request.parse(ahead, quantiles, explain, per)
        self._undo_unfinished()
        name = name_of(self._label(series))
        if name not in self._engine:  # A program may ask for a float id by its own spelling.
            name = re.sub(r"(?<![^/])(-?\d+)\.0(?![^/])", r"\1", name)
        return outlook_of(self._engine.copy_of(name), request, future, self._settings.entries, self._label)

    def alerts(self) -> list[Alert]:
        """The alerts since the last call of this: those that the profiles ask for, and every limit's."""
        self._undo_unfinished()
        found = [
            Alert.model_validate(dict(zip(fields[::2], fields[1::2], strict=True))) for fields in self._alerts
        ]
        self._alerts = []
        return found

    def save(self, path: str | PathLike[str]) -> None:
        """Write the settings and all that has been learned. The file is replaced whole, or not at all."""
        from aftercast.stream.storage import export_file

        export_file.write(Path(path), *self._export())

    @classmethod
    def load(cls, path: str | PathLike[str], *, config: str | PathLike[str] | None = None) -> Self:
        """Go on from a file of `save` or `aftercast state export`, under its profiles or `config`'s."""
        loaded = cls.__new__(cls)
        with open(path, "rb") as file:
            loaded._restore(file, str(path), load_settings(Path(config) if config else None), bool(config))
        loaded._warn_of_settings()
        return loaded

    def __getstate__(self) -> dict[str, Any]:
        """Only bytes and plain values, so that a later release can open the pickle."""
        from aftercast.stream.storage import export_file

        state = b"".join(export_file.encode(*self._export()))
        own = {key: value for key, value in vars(self).items() if key not in _OWN_ATTRIBUTES}
        return {"state": state, "attributes": own}

    def __setstate__(self, pickled: dict[str, Any]) -> None:
        settings = Settings(**pickled.get("settings", {}))  # Earlier releases kept some beside the state.
        self._restore(io.BytesIO(pickled["state"]), "the pickle", settings, False)
        vars(self).update(pickled["attributes"])

    def _start(self, settings: Settings) -> None:
        self._settings, self._engine, self._kept_copies = settings, LocalEngine(settings), KeptCopies()
        self._entry_parser = settings.parser()
        self._tables, self._alerts = {}, []

    def _warn_of_settings(self) -> None:
        for unmet in self._settings.unmet(("outlook", "shadow"), "a Forecaster") + self._engine.take_unmet():
            warnings.warn(str(unmet), stacklevel=3)

    def _export(self) -> tuple[Iterator[list[Any]], int]:
        from aftercast.api.saving import export_of

        self._undo_unfinished()
        return export_of(self._engine, self._settings, tables=self._tables, alerts=self._alerts)

    def _label(self, series: object) -> object:
        """What stands for a series that is given by name, since frames may have named it another way."""
        label = label_for([series], self._engine)
        if label is None or (name := name_of(label)) in self._engine:
            return label
        kept = (table.shortened(name) for table in self._tables.values() if len(table.namings) > 1)
        return next((other for other in kept if other in self._engine), label)

    def _all_or_nothing(self, learn: Callable[[UndoLog], _Result]) -> _Result:
        """Run `learn`, and undo it unless its result is returned.

        A context manager would leave a moment, after its exit, in which an interrupt loses the result.
        """
        del self._alerts[:-MAX_ALERTS]
        log, tables = UndoLog(self._engine, self._alerts, self._kept_copies), self._tables
        try:
            self._unfinished = log, tables
            result = learn(log)
            for unmet in self._engine.take_unmet():
                warnings.warn(str(unmet), stacklevel=3)
            self._unfinished = None
            return result
        except RejectedError:  # As in the worker, a late entry counts against one that is held.
            self._unfinished = None
            raise
        except BaseException:
            self._unfinished = log, tables
            self._undo_unfinished()
            raise

    def _undo_unfinished(self) -> None:
        """Every call starts with this, since a second Ctrl-C can cut the undoing short."""
        if self._unfinished is not None:
            log, self._tables = self._unfinished
            log.undo()
            self._unfinished = None

    def _restore(self, file: IO[bytes], label: str, settings: Settings, own_profiles: bool) -> None:
        from aftercast.api import saving

        stored, extras = saving.settings_in(file, label)
        settings = extras.under(settings)
        if stored and not own_profiles:
            keys = EngineSettings.model_fields.keys() - {"max_series"}
            settings = settings.model_copy(update={key: getattr(stored, key) for key in keys})
        self._start(settings)
        self._tables, self._alerts = extras.tables, extras.alerts
        saving.fill(self._engine, file, label)


def _seconds(given: Any) -> Any:
    return given.total_seconds() if isinstance(given, timedelta) else given


def _table(given: Any) -> Any:
    """A model or a rule may be given by its kind alone."""
    return {"kind": given} if isinstance(given, str) else dict(given) if isinstance(given, Mapping) else given
