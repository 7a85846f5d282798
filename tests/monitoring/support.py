"""The shipped Prometheus and Grafana files, and the programs that check them."""

import json
import shutil
import subprocess
import urllib.request
from pathlib import Path
from urllib.parse import urlencode

import pytest
from ruamel.yaml import YAML

from aftercast.stream.connection.embedded import free_port
from tests.servers import wait_for

ROOT = Path(__file__).parents[2]


def read_yaml(path):
    return YAML(typ="safe").load(ROOT / path)


PROMETHEUS = read_yaml("config/prometheus/prometheus.yml")
JOB = PROMETHEUS["scrape_configs"][0]["job_name"]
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


class Prometheus:
    """The shipped configuration, but with fixed targets for DNS and a shorter interval."""

    def __init__(self, directory, targets, *other_jobs):
        self.address = f"127.0.0.1:{free_port()}"
        config = {
            "global": {"scrape_interval": "500ms", "evaluation_interval": "500ms"},
            "rule_files": [str(ROOT / "config/prometheus" / name) for name in PROMETHEUS["rule_files"]],
            "scrape_configs": [{"job_name": JOB, "static_configs": [{"targets": targets}]}, *other_jobs],
        }
        (directory / "prometheus.yml").write_text(json.dumps(config))
        command = [program("prometheus"), "--config.file=prometheus.yml", "--storage.tsdb.path=tsdb"]
        self._log = directory / "prometheus.log"
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                [*command, f"--web.listen-address={self.address}"], cwd=directory, stdout=log, stderr=log
            )

    def ready(self):
        wait_for(lambda: self.process.poll() is not None or "ready to receive" in self._log.read_text())
        assert self.process.poll() is None, self._log.read_text()

    def stop(self):
        self.process.kill()
        self.process.wait()

    def get(self, path, parameters):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://{self.address}/api/v1/{path}?{urlencode(parameters)}", timeout=30) as reply:
            return json.load(reply)["data"]

    def now(self, query):
        return [float(line["value"][1]) for line in self.get("query", {"query": query})["result"]]
