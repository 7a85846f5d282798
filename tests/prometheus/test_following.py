"""`aftercast prometheus` on a real Prometheus. What is expected is its answer to one range query."""

import hashlib
import json
import shutil
import subprocess
import time
from itertools import groupby

import pytest

from aftercast.prometheus import follower
from aftercast.prometheus.follower import PrometheusError
from tests.prometheus.conftest import answer, prometheus, sent
from tests.servers import COMMAND, environment, wait_for
from tests.stream.admin.test_check import ACL, grant, login

#: bcrypt of "p@ss".
HASH = "$2b$04$lsA0A.qm2lWKn0uMMOlOV.YmB66lA7CW4iC4TQ4kei4u7AHPg6LlW"

HINT = "PromQL warning: quantile value should be between 0 and 1"


def test_killed_and_restarted_it_equals_one_range_query(url, redis_url, db, start_worker):
    start_worker(streams={"partitions": 3})
    wait_for(lambda: db.exists("aftercast:observations:aftercast:state:{0}"))
    query = '{__name__=~"load|scrape_duration_seconds"}'
    command = [
        *COMMAND,
        "prometheus",
        url,
        query,
        "--redis",
        redis_url,
        "--step=1s",
        "--history=70m",
        "--delay=1s",
    ]

    def count():
        return sum(db.xlen(f"observations:{{{k}}}") for k in range(3))

    def is_current(since):
        newest = [db.xrevrange(f"observations:{{{k}}}", count=1) for k in range(3)]
        return any(int(entry[b"ts"]) > since for found in newest for _, entry in found)

    # Twice while it loads the history, and twice while it follows.
    for is_due in [lambda before, _: count() > before] * 2 + [lambda _, since: is_current(since)] * 2:
        before, since = count(), time.time()
        with subprocess.Popen(command, env=environment(), stderr=subprocess.DEVNULL) as process:
            try:
                wait_for(lambda: is_due(before, since))  # noqa: B023
            finally:
                process.kill()
    subprocess.run([*command, "--once"], env=environment(), check=True, capture_output=True)
    found = sent(db)
    assert found == answer(url, query, found, 1)
    assert len(found['load{host="a"}']) > 4200
    assert any(name.startswith("scrape_duration_seconds") for name in found)
    wait_for(lambda: sum(db.xlen(f"forecasts:{{{k}}}") for k in range(3)) == count())
    assert not db.keys("rejected*")


def test_more_steps_and_samples_than_one_query_may_have_are_loaded_with_gaps_left_as_gaps(
    url, db, load, caplog
):
    load(url, "load", step=1, history="4h")
    found = sent(db)
    assert found == answer(url, "load", found, 1)
    a, b, gone, new = (found[f'load{{host="{host}"}}'] for host in ("a", "b", "gone", 'new \\"one\\"'))
    assert len(a) > 11_000 > len(b) > len(gone) > len(new)
    assert caplog.text.count("NaN or infinite") == 1


def test_series_are_named_by_the_user_or_else_by_the_query(url, db, load):
    long = "sum(load)" + " + 0" * 600
    load(
        url,
        'busy = load{host="a"}',
        'max by (host) (load{host="b"})',
        "all=sum(load) == bool 0",
        long,
        history=60,
    )
    names = sorted(sent(db))
    assert names[:3] == ["all", 'busy{host="a"}', 'max by (host) (load{host="b"}){host="b"}']
    assert (len(names[3]), names[3][:13]) == (256, "sum(load) + 0")


def values(db, series):
    """The values in turn, without repeats. There must be one for each second, in order."""
    times, found = zip(*sent(db)[series], strict=True)
    assert times == tuple(range(times[0], times[-1] + 1))
    return [value for value, _ in groupby(found)]


def test_a_named_query_that_is_edited_goes_on_where_it_was(url, db, load):
    for number, delay in enumerate([90, 60, 30]):
        load(url, f"x={number}", step=1, history=100, delay=delay)
    assert values(db, "x") == ["0", "1", "2"]


def test_a_mark_that_a_release_stored_is_honoured_and_survives_an_edit(url, db, load):
    """The field is a digest of the URL, the tenant, the step and the whole text."""
    field = hashlib.sha256(f"{url}\n\n1\nx=1".encode()).hexdigest()[:24]
    db.hset("aftercast:observations:aftercast:marks", field, mark := int(time.time()) - 100)
    load(url, "x=1", step=1, delay=60)
    load(url, "x=2", step=1, delay=30)
    assert (sent(db)["x"][0][0], values(db, "x")) == (mark + 1, ["1", "2"])


def test_queries_that_share_a_name_each_get_a_history_and_keep_their_own_marks(url, db, load):
    a, b = (f'x=label_replace(vector(1), "host", "{host}", "", "")' for host in "ab")
    load(url, a, step=1, history=100, delay=90)
    load(url, a, b, step=1, history=100, delay=60)
    assert len(sent(db)['x{host="b"}']) == 101
    load(url, a, step=1, delay=30)
    load(url, b, step=1, delay=0)
    assert values(db, 'x{host="a"}') == values(db, 'x{host="b"}') == ["1"]


def changed(**keys):
    def change(body):
        whole = json.loads(body)
        whole["data"]["result"] = whole["data"]["result"][: 1 if "PromQL" not in str(keys) else None]
        return 200, json.dumps(whole | keys).encode(), {}

    return change


FAULTS = {
    "unavailable": lambda _: (503, b"Service Unavailable", {}),
    "timed out": lambda _: (
        503,
        b'{"status":"error","error":"query timed out in expression evaluation"}',
        {},
    ),
    "cut short": lambda body: (200, body[:-9], {"Content-Length": len(body)}),
    "a store is down": changed(warnings=["remote_read: connection refused"]),
    "marked partial": changed(isPartial=True),
    "a hint": changed(warnings=[HINT]),
    # Prometheus' util/annotations/annotations.go, and its pull request 12152 for the older wording.
    "many hints": changed(warnings=[HINT] * 10 + ["3 more warning annotations omitted"]),
    "many older hints": changed(warnings=[HINT] * 10 + ["3 more annotations omitted"]),
    "many stores are down": changed(warnings=["connection refused", "3 more warning annotations omitted"]),
    "token expired": lambda _: (401, b"", {}),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_loses_nothing(url, gateway, db, load, fault):
    gateway.faults = [lambda body: (200, body, {})] * 2 + [FAULTS[fault]] * (99 if "hint" in fault else 3)
    load(gateway.url, "load")
    found = sent(db)
    assert not gateway.faults or "hint" in fault
    assert found == answer(url, "load", found, 5)
    assert len(found['load{host="a"}']) == 721


def test_it_backs_off_for_as_long_as_it_is_asked_to_and_gives_up_only_with_once(gateway, load):
    gateway.faults = [lambda _: (429, b"", {"Retry-After": "1"})] + [FAULTS["unavailable"]] * 9
    with pytest.raises(PrometheusError, match="answers 503"):
        load(gateway.url, "load")
    times = [at for at, path, _ in gateway.requests if "query_range" in path]
    assert len(times) == 5
    assert times[1] - times[0] >= 1


def test_steps_at_which_a_query_has_no_answer_are_passed_over(url, db, load, caplog):
    """While "gone" is there, two series match one."""
    load(url, 'x=load{host="a"} * on () load{host=~"a|gone"}', history="4h", step=300)
    assert "has no answer for some steps" in caplog.text
    assert 26 <= len(sent(db)["x"]) <= 31


def test_what_redis_loses_is_read_again(url, gateway, db, load):
    def lose_all(body):
        db.flushall()
        return 200, body, {}

    gateway.faults = [lambda body: (200, body, {})] * 2 + [lose_all]
    load(gateway.url, "load")
    found = sent(db)
    assert found == answer(url, "load", found, 5)
    assert len(found['load{host="a"}']) == 721


def test_it_waits_for_a_worker_that_is_far_behind(url, db, load, monkeypatch, start_worker):
    lengths, sleep = [], follower._sleep_until

    def start_late(moment):
        lengths.append(db.xlen("observations"))
        if len(lengths) == 20:
            start_worker()
        sleep(moment)

    monkeypatch.setattr(follower, "MAX_WAITING", 50)
    monkeypatch.setattr(follower, "_sleep_until", start_late)
    load(url, 'load{host="a"}')
    assert (lengths[19], db.xlen("observations")) == (500, 721)


def test_a_token_is_read_for_each_request_and_follows_no_redirect(gateway, load, tmp_path):
    def replace(body):
        (tmp_path / "token").write_text("second\n")
        return 200, body, {}

    (tmp_path / "token").write_text("first")
    gateway.faults = [replace]
    load(gateway.url, "load", token_file=tmp_path / "token", tenant="shop", history=60)
    tokens = [headers["Authorization"] for *_, headers in gateway.requests]
    # If a step ends meanwhile, the server's clock is read again, so the number of later requests varies.
    assert (tokens[:2], set(tokens[2:])) == (["Bearer first"] * 2, {"Bearer second"})
    assert gateway.requests[0][2]["X-Scope-OrgID"] == "shop"
    gateway.faults = [lambda _: (302, b"", {"Location": f"{gateway.url}/elsewhere"})]
    with pytest.raises(PrometheusError, match=r"302.*elsewhere"):
        load(gateway.url, "other", token="secret")
    assert not any("elsewhere" in path for _, path, _ in gateway.requests)


def test_the_documented_permissions_are_enough(url, aftercast, redis_url, db):
    db.execute_command(*ACL[1].split())
    grant(db, "`aftercast prometheus`", "producer")
    aftercast("prometheus", url, "one=1", "--redis", login(redis_url, "producer"), "--once", "--history=5m")
    assert (len(sent(db)["one"]), db.acl_log()) == (6, [])


def test_tls_and_a_password(tmp_path, aftercast, redis_url, db):
    openssl = shutil.which("openssl") or pytest.skip("openssl is not installed")
    make = "req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=test"
    command = [openssl, *make.split(), "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    web = {
        "tls_server_config": {"cert_file": "cert.pem", "key_file": "key.pem"},
        "basic_auth_users": {"me": HASH},
    }
    (tmp_path / "web.yml").write_text(json.dumps(web))
    with prometheus(tmp_path, "--web.config.file=web.yml") as address:

        def run(login, *flags, status=0):
            flags += ("--redis", redis_url, "--once", "--history=5m")
            return aftercast("prometheus", f"https://{login}@{address}", "one=1", *flags, status=status)

        assert "--ca-file" in run("me:p%40ss", status=1).stderr
        refused = run("me:wrong-word", "--ca-file=cert.pem", status=1).stderr
        assert "refuses the login (401)" in refused
        assert "wrong-word" not in refused
        assert run("me:p%40ss", "--ca-file=cert.pem").stdout == "Sent 6 values.\n"
    assert [value for _, value in sent(db)["one"]] == ["1"] * 6


@pytest.mark.parametrize(
    ("path", "query", "status", "message"),
    [
        ("", "rate(", 1, "rate(: http"),
        ("", "load[5m]", 1, "must be Scalar or instant Vector"),
        ("/graph", "up", 1, "answers 404"),
        ("", None, 2, "give a URL and a query"),
    ],
)
def test_a_mistake_ends_it_with_the_cause(url, aftercast, redis_url, db, path, query, status, message):
    done = aftercast("prometheus", url + path, *filter(None, [query]), "--redis", redis_url, status=status)
    assert message in done.stderr
    assert not db.keys()
