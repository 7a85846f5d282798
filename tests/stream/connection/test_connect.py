"""Ways of reaching a server."""

import shutil
import subprocess
import tempfile

import pytest

from aftercast.settings import Settings
from aftercast.stream.client.stream_client import StreamClient
from aftercast.stream.connection import link
from aftercast.stream.connection.embedded import EmbeddedServer, running_url
from aftercast.stream.connection.errors import StreamError
from aftercast.stream.connection.link import Link
from tests.servers import system_redis, wait_for
from tests.stream.support import observations, publish


def assert_served(start_worker, url):
    publish(url, observations(10))
    live = start_worker(url)
    wait_for(lambda: live.error or live.status.accepted == 10)
    live.stop()
    assert live.error is None


def test_a_password_and_database_number_are_used(start_server, start_worker):
    server = start_server("--requirepass", "p/ss@word")
    assert_served(start_worker, f"redis://:p%2Fss%40word@127.0.0.1:{server.port}/2")


@pytest.mark.parametrize("options", ["protocol=3", "decode_responses=True&retry_on_timeout=True"])
def test_url_options_cannot_change_the_replies(redis_url, start_worker, options):
    assert_served(start_worker, f"{redis_url}?{options}")


def test_a_unix_socket_is_used(start_server, start_worker):
    with tempfile.TemporaryDirectory() as short:  # A socket's path has about 100 bytes at most.
        start_server("--unixsocket", f"{short}/s")
        assert_served(start_worker, f"unix://{short}/s")


def test_tls_is_used_and_the_certificate_checked(tmp_path, start_server, start_worker):
    binary = system_redis()  # The embedded server is built without TLS.
    openssl = shutil.which("openssl") or pytest.skip("openssl is not installed")
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    request = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-keyout", key, "-out", certificate]
    names = ["-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run([openssl, *request, *names], check=True, capture_output=True)
    tls = ["--tls-cert-file", certificate, "--tls-key-file", key, "--tls-auth-clients", "no"]
    server = start_server("--port", "0", *tls, binary=binary, port_option="--tls-port")
    url = f"rediss://127.0.0.1:{server.port}"
    assert_served(start_worker, f"{url}?ssl_ca_certs={certificate}")
    with pytest.raises(StreamError, match="certificate verify failed"):
        publish(url, [])


def test_a_user_who_may_not_finish_a_commit_does_not_start_one(redis_url, db, start_worker):
    db.execute_command("ACL", "SETUSER", "limited", "on", ">pass", "~*", "+@all", "-xack")
    publish(redis_url, observations(10))
    assert "XACK" in start_worker(redis_url.replace("//", "//limited:pass@")).failure()
    assert db.keys() == [b"observations"]


def test_an_old_server_is_refused(start_worker, monkeypatch):
    monkeypatch.setattr(link, "OLDEST_SERVER", (99, 0))
    assert "or later is needed" in start_worker().failure()


@pytest.mark.parametrize(
    "url",
    [
        "hunter2",
        "redis://:hunter2/x@127.0.0.1",
        "redis://u:1#hunter2@127.0.0.1",
        "redis://127.0.0.1?x=hunter2",
    ],
)
def test_an_unreadable_url_is_not_quoted(url):
    with pytest.raises(StreamError, match="cannot be read") as caught:
        Link(url)
    assert "hunter2" not in str(caught.value)


def test_the_embedded_server_is_found_keeps_its_data_and_has_one_user(tmp_path):
    settings = Settings(embedded={"directory": tmp_path})
    with EmbeddedServer(tmp_path) as server, StreamClient(settings) as streams:
        streams.publish(observations(3))
        with pytest.raises(StreamError, match="Another aftercast"), EmbeddedServer(tmp_path):
            pass
        assert running_url(tmp_path) == server.url
    with pytest.raises(StreamError, match="No embedded server"):
        StreamClient(settings)
    with EmbeddedServer(tmp_path) as server, Link(server.url) as link:
        assert link.call("XLEN", "observations") == 3
        assert link.call("CONFIG", "GET", "bind")[1] == b"127.0.0.1"


def test_the_embedded_server_avoids_a_taken_port(tmp_path, start_server):
    taken = start_server().port
    with EmbeddedServer(tmp_path / "data", taken) as server, Link(server.url) as link:
        assert server.port != taken
        assert link.call("CONFIG", "GET", "appendonly")[1] == b"yes"
