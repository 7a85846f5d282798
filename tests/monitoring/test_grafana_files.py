"""What can be said of Grafana's files without Grafana."""

from collections import Counter
from itertools import product
from pathlib import Path

from tests.monitoring.support import CHARTS, DASHBOARD, PROMETHEUS, ROOT, read_yaml

SERVICES = read_yaml("docker-compose.yml")["services"]
[SOURCE] = read_yaml("config/grafana/provisioning/datasources/prometheus.yml")["datasources"]


def mounted(service, path):
    """The file in the checkout that a container sees at `path`."""
    for volume in SERVICES[service]["volumes"]:
        source, target, *_ = volume.split(":")
        if Path(path).is_relative_to(target):
            return ROOT / source / Path(path).relative_to(target)
    raise LookupError(f"{service} has nothing mounted at {path}")


def test_panels_and_queries_have_ids_of_their_own():
    assert len({panel["id"] for panel in DASHBOARD["panels"]}) == len(DASHBOARD["panels"])
    assert len({chart["title"] for chart in CHARTS}) == len(CHARTS)
    for chart in CHARTS:
        assert len({target["refId"] for target in chart["targets"]}) == len(chart["targets"]) > 0


def test_panels_fill_the_grid_without_overlapping():
    cells = Counter()
    for box in (panel["gridPos"] for panel in DASHBOARD["panels"]):
        cells.update(product(range(box["x"], box["x"] + box["w"]), range(box["y"], box["y"] + box["h"])))
    assert cells == Counter(product(range(24), range(max(y for _, y in cells) + 1)))


def test_panels_and_variables_use_the_provisioned_data_source():
    for user in CHARTS + DASHBOARD["templating"]["list"]:
        assert user["datasource"] == {"type": SOURCE["type"], "uid": SOURCE["uid"]}


def test_the_data_source_is_the_prometheus_of_the_compose_file():
    host, port = SOURCE["url"].removeprefix("http://").split(":")
    assert SERVICES[host]["ports"][0].endswith(f":{port}")
    assert SERVICES[host]["image"].endswith(f":v{SOURCE['jsonData']['prometheusVersion']}")
    assert read_yaml(mounted(host, "/etc/prometheus/prometheus.yml")) == PROMETHEUS
    assert SOURCE["jsonData"]["timeInterval"] == PROMETHEUS["global"]["scrape_interval"]


def test_the_home_page_is_the_provisioned_dashboard():
    home = SERVICES["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    providers = read_yaml(mounted("grafana", "/etc/grafana/provisioning/dashboards/aftercast.yml"))
    assert [provider["options"]["path"] for provider in providers["providers"]] == [str(Path(home).parent)]
    assert mounted("grafana", home).is_file()
    assert mounted("grafana", "/etc/grafana/provisioning/datasources/prometheus.yml").is_file()


def test_overrides_and_the_band_name_lines_that_exist():
    bands = []
    for chart in CHARTS:
        queries = {target["legendFormat"]: target["expr"] for target in chart["targets"]}
        for override in chart["fieldConfig"]["overrides"]:
            line = override["matcher"]["options"]
            assert line in queries, chart["title"]
            fills = [item["value"] for item in override["properties"] if item["id"] == "custom.fillBelowTo"]
            bands += [(queries[line], queries[other]) for other in fills]
    [(top, bottom)] = bands
    assert "aftercast_series_upper" in top
    assert "aftercast_series_lower" in bottom
