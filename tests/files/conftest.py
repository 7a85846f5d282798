from datetime import datetime, timedelta

import numpy as np
import pytest

from aftercast.entries.parser import EntrySettings, Parser
from aftercast.files.hints import Hints
from aftercast.files.table import Table
from tests.cli.conftest import aftercast, run  # noqa: F401


@pytest.fixture
def read(tmp_path):
    """Each series' times and values, none of which may be refused."""

    def read(content, **hints):
        (tmp_path / "f.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        found = {}
        for _, parsed in Table(tmp_path / "f.csv", Hints(**hints)).parsed(Parser(EntrySettings())):
            assert not parsed.refused
            for name, ts, value in zip(parsed.batch.series, parsed.batch.ts, parsed.batch.value, strict=True):
                at = None if np.isnan(ts) else datetime(1970, 1, 1) + timedelta(microseconds=ts)
                found.setdefault(name, []).append((at, value))
        return found

    return read
