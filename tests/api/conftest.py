import os

import pytest

from tests.stream.conftest import start_worker  # noqa: F401


@pytest.fixture(autouse=True)
def _no_settings_of_the_developer(monkeypatch, tmp_path):
    for name in [name for name in os.environ if name.startswith("AFTERCAST_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AFTERCAST_EMBEDDED__DIRECTORY", str(tmp_path / "embedded"))
