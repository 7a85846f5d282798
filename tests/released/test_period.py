"""A series that was stored before periods were looked for. record_period.py wrote it."""

from numpy.testing import assert_allclose, assert_array_equal

from aftercast import Forecaster
from tests.released.record_period import SAVED, hours
from tests.released.support import RELEASES


def test_it_keeps_its_history_and_finds_its_period_with_its_next_entry():
    frame, mean = hours(SAVED + 21)
    forecaster = Forecaster.load(RELEASES[1] / "period.state")
    assert forecaster._engine.describe("s").season == 24
    forecaster.update_frame(frame[SAVED : SAVED + 1])
    copy = forecaster._engine.copy_of("s")
    assert (copy.count, copy.view.season) == (SAVED + 1, 5)
    assert_array_equal(copy.record().values, frame.value[: SAVED + 1][-696:])
    assert_allclose(copy.record(older=True).values[:24], frame.value[:24].mean())
    assert_allclose(forecaster.outlook("s", 20).to_frame().forecast, mean[-20:], atol=1.5)
