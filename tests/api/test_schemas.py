"""The schemas, judged by the jsonschema package against a real worker's entries and the settings loader."""

import json
import tomllib
from functools import cache
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator
from pydantic import ValidationError
from typer.testing import CliRunner

from aftercast import Client, models, rules
from aftercast.cli import app
from aftercast.registry import find_kind
from aftercast.settings import Settings
from tests.stream.support import read

CONFIG = Path(__file__).parents[2] / "config"


@cache
def validator(*subject):
    result = CliRunner().invoke(app, ["schema", *subject])
    assert result.exit_code == 0, result.output
    schema = json.loads(result.stdout)
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


def test_real_entries_are_valid_and_damaged_ones_are_not(redis_url, db, start_worker):
    start_worker(
        detail=True,
        horizon=2,
        profile=[{"tolerance": {"mae": 0.001}, "outlook": {"ahead": 3, "quantiles": [0.1]}}],
    )
    with Client(redis_url) as client:
        for k in range(12):
            client.publish("a", k * k % 7, f"1960-01-{k + 1:02}", outside={"plan": 1e-7})
        client.publish("a", 1, -4e8)
        client.publish("b", outside={"plan": 1})
    streams = {
        "observation": "observations",
        "rejection": "rejected",
        "forecast": "forecasts",
        "alert": "alerts",
    }
    for subject, key in streams.items():
        for fields in read(db, key, 12 if subject == "forecast" else 1):
            entry = {name.decode(): text.decode() for name, text in fields.items()}
            validator(subject).validate(entry)
            assert not validator(subject).is_valid(dict(list(entry.items())[1:]))
            assert not validator(subject).is_valid(entry | dict.fromkeys(("value", "id", "state"), "abc"))
    latest = json.loads(db.hget("latest", "a"))
    validator("forecast").validate(latest)
    assert not validator("forecast").is_valid(latest | {"path": [{"forecast": 1}]})
    outlook = json.loads(db.hget("outlooks", "a"))
    validator("outlook").validate(outlook)
    assert not validator("outlook").is_valid(outlook | {"q0.1": ["many"]})


@pytest.mark.parametrize(
    "fields", [{}, {"value": "nan"}, {"value": 1e200}, {"f.x": ""}, {"value": 1, "ts": "now"}]
)
def test_a_bad_observation_is_invalid(fields):
    assert not validator("observation").is_valid({"series": "a"} | fields)


@pytest.mark.parametrize("path", sorted(CONFIG.glob("*.toml")), ids=lambda path: path.name)
def test_the_example_settings_are_valid(path):
    validator("settings").validate(tomllib.loads(path.read_text()))


def test_every_form_of_every_kind_is_valid_and_takes_no_unknown_key():
    for package, place in ((models, "models"), (rules, "shadow")):
        for kind in package.KINDS:
            for example in find_kind(package.__name__, package.KINDS, kind).examples:
                table = {"kind": kind} | json.loads(json.dumps(example))
                validator("settings").validate({"profile": [{place: [table]}]})
                assert not validator("settings").is_valid({"profile": [{place: [table | {"typo": 1}]}]})


GOOD = [
    'worker = { lease = "1.5m", expire_after = "7d" }',
    "worker.lease = 5",
    'profile = [{ outlook = { ahead = "24h", every = "1mo" } }, { outlook = { ahead = 10080, every = 6 } }]',
    "profile = [{ outlook = { ahead = 1, quantiles = [0.01, 0.99] } }]",
    'profile = [{ step = "1mo", season = "auto" }, { step = 60, season = 24, tolerance = { mase = 1.2 } }]',
    'profile = [{ models = [{ kind = "ses", alpha = [0.1, 0.5] }, { kind = ["naive", "drift"] }] }]',
]
BAD = [
    "levle = 0.9",
    'profile = [{ outlook = "24h" }]',
    'profile = [{ outlook = { every = "1h" } }]',
    "profile = [{ outlook = { ahead = 10081 } }]",
    'profile = [{ outlook = { ahead = "soon" } }]',
    'profile = [{ outlook = { ahead = 5, every = "60" } }]',
    "profile = [{ outlook = { ahead = 5, every = 0 } }]",
    "profile = [{ outlook = { ahead = 5, quantiles = [1] } }]",
    'worker.lease = "soon"',
    "worker.lease = 0.01",
    "worker.expire_after = 0",
    "profile = [{ season = 0 }]",
    'profile = [{ step = "often" }]',
    "profile = [{ models = [] }]",
    "profile = [{ models = [{ alpha = 0.1 }] }]",
    'profile = [{ models = [{ kind = "niave" }] }]',
    'profile = [{ models = [{ kind = "external" }] }]',
    'profile = [{ models = [{ kind = "ses", alpha = [0.1, 7] }] }]',
    'profile = [{ models = [{ kind = "ses", alpha = [] }] }]',
    'profile = [{ models = [{ kind = ["ses", "naive"], alpha = 0.1 }] }]',
    'profile = [{ rule = { kind = "after", forgetting = [0.9, 0.99] } }]',
    "profile = [{ tolerance = { mae = 1, rmse = 1 } }]",
]


@pytest.mark.parametrize("text", GOOD + BAD)
def test_the_schema_and_the_loader_agree(text):
    given = tomllib.loads(text)
    try:
        loads = bool(Settings.model_validate(given))
    except ValidationError:
        loads = False
    assert validator("settings").is_valid(given) == loads == (text in GOOD)


def test_with_no_subject_each_schema_can_be_referred_to():
    settings = Draft202012Validator(validator().schema | {"$ref": "#/$defs/settings"})
    assert settings.is_valid(tomllib.loads(GOOD[-1]))
    assert not settings.is_valid({"profile": [{"season": 0}]})
