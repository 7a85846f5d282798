"""A profile's `tolerance`: the recent error above which a series raises an alert."""

from functools import cached_property
from typing import Self

from pydantic import Field, model_validator

from aftercast.section import InlineTable


class Tolerance(InlineTable):
    """A limit on one of the output's recent errors."""

    example = "{ mae = 5 }, { rmse = 8 } or { mase = 1.2 }"

    mae: float | None = Field(None, gt=0)
    rmse: float | None = Field(None, gt=0)
    mase: float | None = Field(None, gt=0)

    @model_validator(mode="after")
    def _one_limit(self) -> Self:
        if len(self.model_dump(exclude_none=True)) != 1:
            raise ValueError("give exactly one of mae, rmse and mase")
        return self

    @cached_property
    def bound(self) -> tuple[str, float]:
        """The measure's name, and its limit."""
        return next(iter(self.model_dump(exclude_none=True).items()))
