"""The page's JSON against what a worker publishes. Expected weights are those of `detail = true`."""

import json
import math

import pytest

from aftercast.settings import Settings
from aftercast.web.chart import MAX_POINTS
from tests.servers import wait_for
from tests.stream.support import observations, unbroken
from tests.web.support import site


def assert_published(past, entries):
    """Each value has the forecast, interval and weights of the output entry before it."""
    outputs = unbroken(entries, Settings(detail=True))
    assert past["value"] == [float(entry["value"]) for entry in entries[-MAX_POINTS:]]
    assert past["weights"]
    for i, n in enumerate(past["n"]):
        if n < 20:
            continue
        before = outputs[int(n) - 2]
        for field in ("forecast", "lower", "upper"):
            assert past[field][i] == float(before[field.encode()])
        models = json.loads(before[b"models"])
        for band in past["weights"]:
            assert abs(band["weight"][i] - models.get(band["model"], {"weight": 0})["weight"]) < 0.00051


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize(("detail", "source"), [(False, "replayed"), (True, "published")])
def test_history_is_what_was_published_and_follows_new_entries(redis_url, timed, detail, source):
    entries = [e if timed else {"series": e["series"], "value": e["value"]} for e in observations(900, 3)]
    with site(redis_url, detail=detail, streams={"partitions": 2}) as web:
        for start, end in ((0, 600), (600, 900)):
            web.publish(entries[start:end])
            past = web.api("history", series="s1")
            assert past["weights_source"] == source
            assert_published(past, [entry for entry in entries[:end] if entry["series"] == "s1"])


def test_a_long_history_is_cut_to_its_newest_points(redis_url):
    entries = observations(MAX_POINTS + 700, 1)
    with site(redis_url) as web:
        web.publish(entries)
        assert_published(web.api("history", series="s0"), entries)


def test_weights_that_cannot_be_replayed_are_sampled_and_not_made_up(redis_url, db):
    entries = observations(101, 1)
    with site(redis_url) as web:
        web.publish(entries[:100])
        db.xtrim("forecasts", maxlen=60, approximate=False)
        past = web.api("history", series="s0")
        assert (past["n"], past["weights"], past["weights_source"]) == (list(range(1, 101)), [], "sampled")
        assert past["value"] == [float(entry["value"]) for entry in entries[:100]]
        assert [forecast is None for forecast in past["forecast"]] == [True] * 40 + [False] * 60
        leader = max(web.api("state", series="s0")["models"], key=lambda model: model["weight"])
        web.publish(entries[100:])
        band = web.api("history", series="s0")["weights"][0]
        assert band == {"model": leader["name"], "weight": [None] * 100 + [round(leader["weight"], 3)]}


@pytest.mark.parametrize("timed", [True, False])
def test_another_series_bulk_load_does_not_blank_a_chart(redis_url, db, timed):
    entries = observations(130, 1)
    del entries[70:75]
    sent = entries if timed else [{"series": "s0", "value": entry["value"]} for entry in entries]
    bulk = [entry | {"series": "bulk"} for entry in observations(1500, 1)]

    def push_out(entries):
        web.publish([*entries, *(bulk.pop(0) for _ in range(700))])
        assert b"s0" not in {fields[b"series"] for _, fields in db.xrange("forecasts")}
        return web.api("history", series="s0")

    with site(redis_url, streams={"max_length": 100}, worker={"batch_size": 100}) as web:
        past = push_out(sent[:100])
        assert past["n"] == list(range(1, 101))
        assert past["value"] == [float(entry["value"]) for entry in entries[:100]]
        assert past["ts"][:-1] == [1000 * int(entry["ts"]) if timed else None for entry in entries[:99]]
        assert set(past["forecast"]) == {None}
        # Forecasts that the page has seen are kept when the stream loses them too.
        web.publish(sent[100:110])
        web.api("history", series="s0")
        past = push_out(sent[110:])
        assert past["value"] == [float(entry["value"]) for entry in entries]
        assert [i for i, x in enumerate(past["forecast"]) if x is not None] == list(range(100, 110))


def test_a_scan_that_runs_out_of_time_says_so_and_is_made_good(redis_url, monkeypatch):
    entries = observations(900, 1)
    with site(redis_url) as web:
        web.publish(entries)
        with monkeypatch.context() as hurried:
            hurried.setattr("aftercast.web.output_scan.SCAN_SECONDS", 0)
            past = web.api("history", series="s0")
        assert past["cut_short"]
        assert 0 < len(past["n"]) < 900
        assert_published(web.api("history", series="s0"), entries)


def test_the_weights_of_a_bucketed_series_are_replayed(redis_url):
    with site(redis_url, profile=[{"step": "2h", "bucket": "mean"}]) as web:
        web.publish(observations(200, 1))
        past = web.api("history", series="s0")
        assert (past["weights_source"], len(past["n"])) == ("replayed", 99)  # The hundredth is still open.


def test_a_replay_that_differs_from_the_output_is_not_shown(redis_url):
    entries = [entry | {"f.oracle": entry["value"]} for entry in observations(60, 1)]
    models = [{"kind": "naive"}, {"kind": "external", "name": "oracle"}]
    with site(redis_url, profile=[{"models": models}]) as web:
        web.publish([{"series": "s0", "f.oracle": "50"}, *entries])
        past = web.api("history", series="s0")
        assert (len(past["n"]), past["weights"], past["weights_source"]) == (60, [], "sampled")


def test_the_list_is_worst_first_paged_and_searched(redis_url):
    entries = [*observations(600, 12), {"series": "New", "value": "1"}]
    last = {output[b"series"].decode(): float(output[b"mase"]) for output in unbroken(entries)}
    expected = sorted(last, key=lambda name: math.inf if math.isnan(last[name]) else -last[name])
    with site(redis_url, streams={"partitions": 3}) as web:
        web.publish(entries)
        pages = [web.api("series", offset=offset, limit=5) for offset in (0, 5, 10)]
        assert [row["series"] for page in pages for row in page["series"]] == expected
        assert web.api("series", search="S1")["total"] == 3


def test_bad_requests_name_their_cause(redis_url):
    with site(redis_url) as web:
        for path, query, status, cause in [
            ("series", {"limit": 201}, 400, "limit"),
            ("series", {"offset": "-1"}, 400, "offset"),
            ("state", {}, 400, "series"),
            ("history", {"series": "none"}, 404, "No series"),
        ]:
            code, body = web.get(f"/api/{path}", **query)
            assert code == status
            assert cause in json.loads(body)["error"]


def test_each_of_two_workers_shows_its_own_partitions(redis_url):
    tables = {"streams": {"partitions": 2}}
    with site(redis_url, **tables) as one, site(redis_url, **tables) as two:
        wait_for(lambda: [len(web.api("status")["owned"]) for web in (one, two)] == [1, 1])
        answers = sorted(web.get("/api/state", series="cpu")[1] for web in (one, two))
        assert "No series" in answers[0]
        assert "does not own" in answers[1]


def test_on_loopback_only_local_names_are_answered(redis_url):
    with site(redis_url) as web:
        for host, status in [("localhost:1", 200), ("[::1]:1", 200), ("rebound.example", 403), ("[", 403)]:
            assert web.get("/api/series", headers={"Host": host})[0] == status
