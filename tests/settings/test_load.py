"""Where settings come from, and what is said when they are wrong."""

import os
import re

import pytest

from aftercast.settings import SettingsError, load_settings


@pytest.fixture
def load(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith("AFTERCAST_")]:
        monkeypatch.delenv(name)

    def load(text="", flags=None, **variables):
        (tmp_path / "a.toml").write_text(text)
        for name, value in variables.items():
            monkeypatch.setenv(f"AFTERCAST_{name}", value)
        return load_settings(tmp_path / "a.toml", **(flags or {}))

    return load


def test_flags_beat_variables_which_beat_the_file_key_by_key(load):
    text = 'http = "file:1"\nlevel = 0.8\nhorizon = 2\n[streams]\ninput = "file"\noutput = "file"'
    found = load(text, {"http": "flag:1", "level": None}, HTTP="env:1", LEVEL="0.9", STREAMS__INPUT="env")
    assert (found.http, found.level, found.horizon) == ("flag:1", 0.9, 2)
    assert (found.streams.input, found.streams.output) == ("env", "file")


def test_a_variable_can_name_the_file_and_the_flag_overrides_it(load, tmp_path):
    (tmp_path / "other.toml").write_bytes(b"\xef\xbb\xbflevel = 0.5")
    assert load("level = 0.8", CONFIG=str(tmp_path / "other.toml")).level == 0.8
    assert load_settings().level == 0.5


def test_variables_hold_lists_as_json_and_count_as_unset_when_empty(load):
    found = load(PROFILE='[{"season": 12}]', REDIS="", ENTRIES__MAX_FUTURE="1h", STREAMS__INPUT="123")
    assert (found.profile[0].season, found.redis, found.entries.max_future) == (12, None, 3600)
    assert found.streams.input == "123"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("levle = 0.9", "levle .*a.toml.*unknown key; did you mean level"),
        ("[streams]\ninptu = 'a'", "streams.inptu .*did you mean input"),
        ("[[profile]]\nseasn = 12", r"profile\[0\].seasn .*did you mean season"),
        ("[[profile]]\nseason = 0", r"profile\[0\].season "),
        ("[[profile]]\n[[profile]]\nseason = -1", r"profile\[1\].season "),
        ("[[profile]]\nmodels = [{kind = 'nope'}]", r"profile\[0\].models.*nope"),
        ("[entries]\nmax_future = 'soon'", "entries.max_future "),
        ("http = '9464'", "http .*HOST:PORT"),
        ("http = 'localhost:70000'", "http .*HOST:PORT"),
        ("level = ", "not valid TOML"),
        ("a = " + "[" * 5000, "nests too deeply|not valid TOML"),
    ],
)
def test_a_bad_file_is_refused_naming_the_key(load, text, message):
    with pytest.raises(SettingsError, match=message):
        load(text)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"REDIS_URL": "x"}, "unknown variable AFTERCAST_REDIS_URL; did you mean AFTERCAST_REDIS?"),
        ({"STREAMS_INPUT": "x"}, "did you mean AFTERCAST_STREAMS__INPUT?"),
        ({"STREAMS__INPTU": "x"}, "did you mean AFTERCAST_STREAMS__INPUT?"),
        ({"REDIS_PORT": "6379"}, "unknown variable AFTERCAST_REDIS_PORT"),
        ({"LEVEL": "high"}, "level (in the environment): should be a valid number"),
        ({"PROFILE": "[{"}, "AFTERCAST_PROFILE holds a table or a list"),
    ],
)
def test_a_bad_variable_is_refused_by_name(load, variables, message):
    with pytest.raises(SettingsError, match=re.escape(message)):
        load("level = 0.9", **variables)


def test_the_variables_that_kubernetes_adds_for_a_service_are_tolerated(load):
    plain = load()
    link = "tcp://10.0.0.1:9464"
    variables = {"PORT": link, "PORT_9464_TCP": link, "PORT_9464_TCP_ADDR": "10.0.0.1", "SERVICE_HOST": "x"}
    variables |= {"SERVICE_PORT": "9464", "SERVICE_PORT_HTTP": "9464"}
    assert load(**variables, **{f"REDIS_{name}": value for name, value in variables.items()}) == plain


@pytest.mark.parametrize("line", ['reddis = "%s"', 'redis = ["%s"]', 'http = "%s"', 'redis = "%s'])
def test_the_password_is_in_no_error(load, line):
    with pytest.raises(SettingsError) as caught:
        load(line % "redis://:hunter2@localhost")
    assert "hunter2" not in str(caught.value)
    assert caught.value.__suppress_context__


def test_one_fault_is_reported_once(load):
    with pytest.raises(SettingsError) as caught:
        load("[[profile]]\nseason = 0")
    assert "\n" not in str(caught.value)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(SettingsError, match=r"absent\.toml: No such file"):
        load_settings(tmp_path / "absent.toml")
