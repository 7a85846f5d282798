"""The gauges of single series: which series have them, their labels, and their text."""
