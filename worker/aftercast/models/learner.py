"""What every model that learns from the series itself can be given: transforms, and a fit schedule."""

from dataclasses import replace
from typing import ClassVar, Self

from pydantic import Field, model_validator

from aftercast.models.base import FitSchedule, Model, Node, Shape

MAX_WINDOW = 500_000
_TIMING = ("min_history", "refit_every", "refit_delay")


class Learner(Model):
    """A model of the series' own values. Its `node` has a `fit` if it needs a batch fit."""

    # When fits happen is no part of the name, so changing it keeps the model's state.
    unnamed: ClassVar[tuple[str, ...]] = _TIMING

    log: bool = False
    """Work on the logarithms of the values."""
    stl: bool = False
    """Work on the values less their season, as STL finds it in the past values at each fit."""
    min_history: int | None = Field(None, ge=1, le=MAX_WINDOW)
    """Observations before the first fit."""
    refit_every: int | None = Field(None, ge=1, le=10**9)
    """Observations between fits."""
    refit_delay: int | None = Field(None, ge=0, le=MAX_WINDOW)
    """Observations between asking for a fit and using it. The partition waits for a fit that is due."""
    window: int | None = Field(None, ge=4, le=MAX_WINDOW)
    """The latest steps that a fit sees."""

    @property
    def is_fitted(self) -> bool:
        """Whether the model itself needs a batch fit."""
        return False

    def enough(self, season: int) -> int:
        """The default `min_history`."""
        return 20

    @model_validator(mode="after")
    def _schedule_needs_a_fit(self) -> Self:
        if not (self.is_fitted or self.stl):
            for key in (*_TIMING, "window"):
                if getattr(self, key) is not None:
                    raise ValueError(f"{key} applies only to a batch fit, and this model needs none")
        return self

    def nodes(self, shape: Shape) -> tuple[Node, ...]:
        # The transforms are imported here, so that a profile without them never loads them.
        node = self.node(shape)
        if self.stl and shape.season > 1:
            from aftercast.models.transforms.stl import adjusted

            node = adjusted(node, shape.season, self._schedule(shape.season).window)
        if self.log:
            from aftercast.models.transforms.log import logged

            node = logged(node)
        if any(inner.fit for inner in node.walk()):
            node = replace(node, schedule=self._schedule(shape.season))
        return (node,)

    def _schedule(self, season: int) -> FitSchedule:
        first = self.min_history or max(self.enough(season), 2 * season + 1 if self.stl else 0)
        every = self.refit_every or 50
        delay = min(10, every - 1) if self.refit_delay is None else self.refit_delay
        return FitSchedule(first, every, delay, self.window or max(500, first, 4 * season))
