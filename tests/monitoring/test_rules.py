"""Prometheus' own tool judges its configuration and the alert rules."""

import re

from tests.monitoring.support import PROMETHEUS, ROOT, RULES, promtool, read_yaml

CASES = "tests/monitoring/alert_cases.yml"
ALERTS = {rule["alert"] for rule in RULES if "alert" in rule}


def test_the_configuration_is_valid_and_loads_the_rules():
    assert f"{len(RULES)} rules found" in promtool("check", "config", "config/prometheus/prometheus.yml")


def test_the_rules_are_valid():
    promtool("check", "rules", "--lint-fatal", "config/prometheus/alerts.yml")


def test_alerts_fire_when_they_should_and_only_then():
    promtool("test", "rules", CASES)


def test_every_alert_has_a_firing_and_a_quiet_case():
    checks = [check for case in read_yaml(CASES)["tests"] for check in case["alert_rule_test"]]
    found = {(check["alertname"], "exp_alerts" in check) for check in checks}
    assert found == {(alert, firing) for alert in ALERTS for firing in (True, False)}


def test_every_alert_is_documented():
    assert set(re.findall(r"`(Aftercast\w+)`", (ROOT / "docs/metrics.md").read_text())) == ALERTS


def test_prometheus_looks_for_workers_where_compose_puts_them():
    [job] = PROMETHEUS["scrape_configs"]
    [discovery] = job["dns_sd_configs"]
    [service] = discovery["names"]
    [port] = read_yaml("docker-compose.yml")["services"][service]["ports"]
    assert port.endswith(f":{discovery['port']}")
