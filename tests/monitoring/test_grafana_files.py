"""What can be said of Grafana's files without Grafana."""

import re
from collections import Counter
from itertools import product
from pathlib import Path

from tests.monitoring.support import ANNOTATIONS, CHARTS, DASHBOARD, PROMETHEUS, ROOT, read_yaml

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
    for user in CHARTS + ANNOTATIONS + DASHBOARD["templating"]["list"]:
        assert user["datasource"] == {"type": SOURCE["type"], "uid": SOURCE["uid"]}


def test_annotations_mark_only_charts_of_the_chosen_series():
    charts = {chart["id"]: chart for chart in CHARTS}
    for annotation in ANNOTATIONS:
        for chart in map(charts.get, annotation["filter"]["ids"]):
            assert chart["type"] == "timeseries"
            assert "${series" in chart["targets"][0]["expr"]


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
        if chart["type"] == "trend":  # One query gives every line, named by its label `line`.
            [query] = queries.values()
            queries = {re.search(r'"line", "(.+?)"', part)[1]: part for part in query.splitlines()}
            queries[chart["options"]["xField"]] = ""
        for override in chart["fieldConfig"]["overrides"]:
            line = override["matcher"]["options"]
            assert line in queries, chart["title"]
            fills = [item["value"] for item in override["properties"] if item["id"] == "custom.fillBelowTo"]
            bands += [(queries[line], queries[other]) for other in fills]
    assert len(bands) == 3
    for top, bottom in bands:
        assert "_upper{" in top
        assert "_lower{" in bottom


def test_the_fan_is_one_table_with_ascending_numbers_for_its_x_axis():
    """The Trend panel's documented needs. Grafana's groupingToMatrix.ts names the first field row\\column."""
    [chart] = [chart for chart in CHARTS if chart["type"] == "trend"]
    [target], x = chart["targets"], chart["options"]["xField"]
    matrix, convert, sort = (step["options"] for step in chart["transformations"])
    assert (target["format"], target["instant"]) == ("table", True)
    assert x == matrix["rowField"] + "\\" + matrix["columnField"]
    assert convert["conversions"] == [{"targetField": x, "destinationType": "number"}]
    assert sort["sort"] == [{"field": x}]
