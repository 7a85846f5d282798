"""What a model knows when it joins a series' bank. Expected values are those of an unbroken run."""

from dataclasses import replace

from numpy.testing import assert_array_equal

from aftercast.models.base import Model
from aftercast.models.simple.drift import Drift
from aftercast.models.smoothing.ses import Ses
from aftercast.models.transforms.deseason import deseasoned
from tests.driving import feed, make_engine, run, seasonal_series

Y = seasonal_series(140, 4)


class Wrapped(Model):
    """A bank as two releases might define it: the later one has one more model under a transform."""

    kind: str = "wrapped"
    grown: bool

    def node(self, shape):
        children = [replace(Ses(alpha=0.01).node(shape), name="old")]
        children += [replace(Drift().node(shape), name="new")] * self.grown
        return deseasoned("deseasoned", shape.season, *children, multiply=False)


def resumed(saved, before, after):
    first, second = make_engine(**before), make_engine(**after)
    feed(first, Y[:saved])
    second.restore("s", first.snapshot("s"))
    return feed(second, Y[saved:]).each


def test_a_model_added_under_a_transform_learns_the_history_and_its_sibling_is_untouched():
    before, after = ({"models": [Wrapped(grown=grown)], "season": 4} for grown in (0, 1))
    each = resumed(120, before, after)
    assert_array_equal(each["old"], run(Y, **before).each["old"][120:])
    assert_array_equal(each["new"], run(Y, **after).each["new"][120:])


def test_the_default_banks_seasonal_models_start_from_the_history_when_the_season_is_changed():
    each, unbroken = resumed(60, {"season": 6}, {"season": 4}), run(Y, season=4).each
    for name in ("airline_add", "airline_mul", "level_mul", "level_add"):
        assert_array_equal(each[name], unbroken[name][60:], name)
