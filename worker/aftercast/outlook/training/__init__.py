"""Making the network's weights from simulated series: `python -m aftercast.outlook.training`."""
