"""How well anomalies are found, on labelled and on simulated series: `python -m benchmarks.anomalies`."""
