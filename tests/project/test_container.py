"""The container files, checked without a Docker engine."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from ruamel.yaml import YAML

from aftercast.settings import load_settings

ROOT = Path(__file__).parents[2]
COMPOSE = YAML(typ="safe").load(ROOT / "docker-compose.yml")


def tool(name, *arguments):
    path = shutil.which(name, path=Path(sys.executable).parent) or shutil.which(name)
    if path is None:
        pytest.skip(f"{name} is not installed")
    done = subprocess.run([path, *arguments], cwd=ROOT, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_dockerfile_passes_hadolint():
    tool("hadolint", "Dockerfile")


def test_the_image_does_not_run_as_root():
    last_stage = (ROOT / "Dockerfile").read_text().rpartition("\nFROM ")[2]
    users = [line.split()[1] for line in last_stage.splitlines() if line.startswith("USER ")]
    assert int(users[-1].partition(":")[0]) > 0


def test_the_compose_file_matches_the_compose_specification():
    tool("check-jsonschema", "--builtin-schema", "vendor.compose-spec", "docker-compose.yml")


def test_compose_publishes_ports_on_loopback_only():
    ports = [port for service in COMPOSE["services"].values() for port in service.get("ports", ())]
    assert {port.split(":")[0] for port in ports} == {"127.0.0.1"}


def test_compose_fixes_nothing_that_two_workers_would_both_need():
    worker = COMPOSE["services"]["worker"]
    assert worker["ports"] == ["127.0.0.1:${WORKER_PORT:-}:9464"]
    assert "container_name" not in worker


def test_compose_pins_the_version_of_every_image():
    images = [service["image"] for service in COMPOSE["services"].values() if "build" not in service]
    assert [image for image in images if not re.search(r":v?\d+\.\d+", image)] == []


def test_grafana_has_viewers_and_no_account():
    environment = COMPOSE["services"]["grafana"]["environment"]
    assert environment["GF_AUTH_ANONYMOUS_ENABLED"] == "true"
    assert environment["GF_AUTH_ANONYMOUS_ORG_ROLE"] == "Viewer"
    assert environment["GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION"] == "true"
    assert environment["GF_AUTH_BASIC_ENABLED"] == "false"


def test_compose_keeps_what_redis_is_given():
    redis = COMPOSE["services"]["redis"]
    flags = dict(zip(redis["command"][1::2], redis["command"][2::2], strict=True))
    assert (flags["--appendonly"], flags["--maxmemory-policy"]) == ("yes", "noeviction")
    assert flags["--aof-load-truncated"] == "no"
    assert redis["volumes"][0].endswith(":/data")


def test_the_worker_accepts_the_environment_that_compose_gives_it(monkeypatch):
    for name, value in COMPOSE["services"]["worker"]["environment"].items():
        monkeypatch.setenv(name, value.removeprefix("${PARTITIONS:-").removesuffix("}"))
    [(source, target, _)] = [volume.split(":") for volume in COMPOSE["services"]["worker"]["volumes"]]
    assert COMPOSE["services"]["worker"]["environment"]["AFTERCAST_CONFIG"] == target
    settings = load_settings(ROOT / source)
    assert settings.keeps_outlooks
    assert settings.allowed_hosts == ("worker",)
    assert settings.prometheus.url.get_secret_value() == "http://prometheus:9090"
    feeder, worker = COMPOSE["services"]["feeder"], COMPOSE["services"]["worker"]
    assert (feeder["environment"], feeder["volumes"]) == (worker["environment"], worker["volumes"])
    assert settings.streams.partitions == 1
    assert settings.redis.get_secret_value() == "redis://redis:6379"
    assert settings.streams.trim_input is True
