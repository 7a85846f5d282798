"""The shipped Prometheus and Grafana files, and the programs that check them."""

import json
import shutil
import subprocess
from pathlib import Path

import pytest
from ruamel.yaml import YAML

ROOT = Path(__file__).parents[2]


def read_yaml(path):
    return YAML(typ="safe").load(ROOT / path)


PROMETHEUS = read_yaml("config/prometheus/prometheus.yml")
RULES = [rule for group in read_yaml("config/prometheus/alerts.yml")["groups"] for rule in group["rules"]]
DASHBOARD = json.loads((ROOT / "config/grafana/dashboards/aftercast.json").read_text())
CHARTS = [panel for panel in DASHBOARD["panels"] if panel["type"] != "row"]
ANNOTATIONS = DASHBOARD["annotations"]["list"]


def program(name):
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


def promtool(*arguments, text=None):
    command = [program("promtool"), *arguments]
    done = subprocess.run(command, cwd=ROOT, input=text, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
