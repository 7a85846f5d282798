"""The built-in bank. Every model in it learns recursively."""

from dataclasses import replace
from typing import Literal

from aftercast.models.airline import Airline
from aftercast.models.ar import Ar
from aftercast.models.arma import Arma
from aftercast.models.base import Model, Node, Shape
from aftercast.models.deseason import deseasoned
from aftercast.models.despike import despiked
from aftercast.models.holt_winters import HoltWinters
from aftercast.models.naive import Naive
from aftercast.models.ses import Ses

SPIKE = 5.0

SMOOTHERS: dict[str, Model] = {
    "level_slow": Ses(alpha=0.03, warm_up=True),
    "level_medium": Ses(alpha=0.2, drift=0.5, warm_up=True),
    "level_fast": Ses(alpha=0.5, drift=0.5),
    "drift": Ses(alpha=0.95, drift=1.0),
    "trend": HoltWinters(alpha=0.8, beta=0.3, phi=0.9, warm_up=True),
}
REGRESSIONS: dict[str, Model] = {
    "ar": Ar(p=3, d=1, forgetting=0.998, shrink=10),
    "arma": Arma(p=1, q=1, forgetting=0.998, shrink=2),
}
SEASONAL: dict[str, Model] = {
    "holt_winters_add": HoltWinters(alpha=0.2, beta=0.05, gamma=0.2, phi=0.95, seasonal="additive"),
    "holt_winters_mul": HoltWinters(alpha=0.4, beta=0.05, gamma=0.3, phi=0.95, seasonal="multiplicative"),
    "airline": Airline(),
}


class DefaultBank(Model):
    """The built-in bank."""

    kind: Literal["default"] = "default"

    def nodes(self, shape: Shape) -> tuple[Node, ...]:
        def named(models: dict[str, Model], suffix: str = "") -> list[Node]:
            return [replace(model.node(shape), name=name + suffix) for name, model in models.items()]

        bank = [Naive().node(shape), despiked("despike", SPIKE, *named(SMOOTHERS), *named(REGRESSIONS))]
        if shape.season > 1:
            bank.append(despiked("despike_seasonal", SPIKE, *named(SEASONAL)))
            for suffix, multiply in (("_add", False), ("_mul", True)):
                smoothers = despiked(f"despike{suffix}", SPIKE, *named(SMOOTHERS, suffix))
                bank.append(deseasoned(f"season{suffix}", shape.season, smoothers, multiply=multiply))
        return tuple(bank)
