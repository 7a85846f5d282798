"""The public data sets that lie beside the checkout, where they are present."""

import csv
from pathlib import Path

import pytest

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def shared_file(name):
    path = DATA / name
    if not path.is_file():
        pytest.skip(f"needs ../shared/data/{name}, which is absent")
    return path


def shared_columns(name):
    """A shared CSV file as a dict of columns of text."""
    with shared_file(name).open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    return {key: [row[key] for row in rows] for key in rows[0]}
