import pytest
from pydantic import ValidationError

from aftercast.engine.profile import Profile


@pytest.mark.parametrize(
    ("rule", "key"),
    [
        ({"kind": "after", "degrees": 5}, "degrees"),
        ({"kind": "after", "loss": "student_t", "degrees": 2}, "degrees"),
        ({"kind": "after", "bias": "relative"}, "bias"),
        ({"kind": "bates_granger", "method": 6}, "method"),
        ({"kind": "bates_granger", "window": 0}, "window"),
        ({"kind": "bates_granger", "method": 5, "window": 3}, "window"),
        ({"kind": "bates_granger", "smoothing": 0.5}, "smoothing"),
        ({"kind": "bates_granger", "method": 2, "smoothing": 1}, "smoothing"),
        ({"kind": "bates_granger", "growth": 1}, "growth"),
        ({"kind": "bates_granger", "method": 3, "growth": 0.9}, "growth"),
        ({"kind": "bates_granger", "method": 3, "off_diagonal": 0}, "off_diagonal"),
        ({"kind": "median", "trim": 0.1}, "trim"),
        ({"kind": "trimmed", "trim": 0.5}, "trim"),
        ({"kind": "regression", "components": 2}, "components"),
        ({"kind": "regression", "forgetting": 1.1}, "forgetting"),
        ({"kind": "information", "criterion": "hq"}, "criterion"),
        ({"kind": "select"}, "rule: select needs a likelihood"),
        ({"kind": "ewa", "eta": 0}, "eta"),
        ({"kind": "fixed_share", "share": 2}, "share"),
        ({"kind": "mlpol", "quantile": 0.9}, "quantile"),
        ({"kind": "boa", "loss": "pinball"}, "quantile"),
    ],
    ids=str,
)
def test_a_bad_or_idle_parameter_is_refused_by_name(rule, key):
    with pytest.raises(ValidationError) as refusal:
        Profile(models=[{"kind": "naive"}], rule=rule)
    (problem,) = refusal.value.errors()
    assert key in problem["loc"] or problem["msg"].startswith(f"Value error, {key}")
