"""A run through a file in which every forecast is scored."""

from dataclasses import asdict

from aftercast.backtest.episodes import Episodes
from aftercast.backtest.file_run import FileRun
from aftercast.backtest.origins import Origins
from aftercast.backtest.outlook_scores import OutlookScores
from aftercast.backtest.scores import Scores
from aftercast.backtest.summary import Record, summarise
from aftercast.engine.series_copy import SeriesCopy
from aftercast.entries.alerts import ToleranceAlert, as_record
from aftercast.entries.batch import Batch
from aftercast.entries.results import Results, observed
from aftercast.settings import Settings

#: How many tolerance alerts are kept. All are counted.
MAX_ALERTS = 10_000


class Backtest(FileRun):
    def __init__(
        self,
        settings: Settings,
        origins: Origins,
        outlooks: OutlookScores,
        medians: bool = True,
        foresight: int = 0,
    ) -> None:
        """Medians are the one measure that needs errors kept, so they can be left out."""
        super().__init__(settings.announcing("anomaly", "limit"), keep_all=True, foresight=foresight)
        self.scores = Scores(max(profile.horizon or 1 for profile in settings.resolved()), medians)
        self.listeners.append(self._score)
        self._origins, self.outlooks = origins, outlooks
        self._monitored = any(profile.tolerance for profile in settings.profile)
        self._alerts: list[ToleranceAlert] = []
        self._alert_count = 0
        self._episodes = Episodes()

    def report(self, listed: int | None = None) -> Record:
        """All that the run found, with the first `listed` series singly, or all of them."""
        alerts = {
            "count": self._alert_count,
            "series_over": self.engine.count_over_tolerance(),
            "entries": list(map(as_record, self._alerts)),
        }
        scores = summarise(self.scores, listed)
        for series in scores["series"]:
            series["anomalies"] = self._episodes.anomalies_of(series["series"])
            if (name := series["series"]) in self.engine:
                block, layout = self.engine.state_of(name)
                step, period = SeriesCopy(name, block, layout).step, layout.kind.period
                series |= {"season": layout.season, "period": period, "period_span": str(step.times(period))}
                series |= {"zone": layout.profile.timezone or "", "step_seconds": step.microseconds / 1e6}
        return scores | {
            "episodes": self._episodes.summarise(),
            "alerts": alerts if self._monitored else None,
            "rejected": {reason: asdict(group) for reason, group in self.rejections.by_reason.items()},
            "outlook": self.outlooks.summarise(list(self.scores.series), listed),
        }

    def _at_origin(self, copy: SeriesCopy) -> None:
        self.outlooks.issue(copy)

    def _score(self, batch: Batch, results: Results) -> None:
        observations, learned = observed(batch, results)
        if len(observations):
            self.scores.add(observations, learned)
            self.outlooks.add(observations, learned)
        for alert in results.alerts:
            if not isinstance(alert, ToleranceAlert):
                self._episodes.add(alert)
                continue
            self._alert_count += 1
            if len(self._alerts) < MAX_ALERTS:
                self._alerts.append(alert)
