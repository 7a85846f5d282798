"""The anomalies and the limits' warnings that a file would have raised."""

from collections import Counter
from math import isnan, nan

from aftercast.backtest.summary import Record
from aftercast.entries.alerts import AnomalyAlert, LimitAlert, as_record

#: How many are kept. All are counted.
MAX_EPISODES = 10_000


class Episodes:
    """Joins each start alert to its end."""

    def __init__(self) -> None:
        self._listed: list[Record] = []
        self._open: dict[tuple[str, str], Record] = {}
        self._counts: Counter[tuple[str, str]] = Counter()

    def add(self, alert: AnomalyAlert | LimitAlert) -> None:
        key = alert.series, alert.kind
        if alert.state == "end":
            ended = alert.ts if isnan(alert.ts) else int(alert.ts)
            self._open.pop(key, {}).update(open=False, ended=ended)
            return
        self._counts[key] += 1
        if len(self._listed) < MAX_EPISODES:
            start = {name: value for name, value in as_record(alert).items() if name not in ("ts", "state")}
            self._open[key] = start | {"open": True, "ended": nan}
            self._listed.append(self._open[key])

    def anomalies_of(self, series: str) -> int:
        return self._counts[series, "anomaly"]

    def summarise(self) -> Record:
        return {"count": self._counts.total(), "entries": self._listed}
