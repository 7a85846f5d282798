"""What is public, and what importing it costs."""

import subprocess
import sys
from pathlib import Path

import aftercast

ROOT = Path(__file__).parents[2]
PUBLIC = """Alert AsyncClient AsyncSubscription Client Forecast Forecaster Observation Outlook RejectedError
SettingsError StreamError Subscription"""


def imported_by(code):
    script = f"import sys\n{code}\nprint(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


def test_the_public_names_are_these_and_each_is_documented():
    assert aftercast.__all__ == PUBLIC.split()
    page = (ROOT / "docs" / "python.md").read_text()
    for name in aftercast.__all__:
        assert getattr(aftercast, name).__name__ == name
        assert f"`{name}" in page


def test_importing_the_package_or_the_commands_imports_nothing_heavy():
    assert imported_by("import aftercast, aftercast.cli").isdisjoint({"numpy", "pydantic", "redis"})


def test_a_client_never_imports_numba_even_with_profiles_in_its_settings(redis_url):
    modules = imported_by(
        "from aftercast import AsyncClient, Client\n"
        f"client = Client({redis_url!r}, config={str(ROOT / 'config' / 'aftercast.toml')!r})\n"
        "client.publish('a', 1); client.latest('a'); list(client.subscribe(timeout=0))\n"
        "try: client.outlook('a', 0)\nexcept ValueError: pass"
    )
    assert "redis" in modules
    assert modules.isdisjoint({"numba", "pandas", "scipy"})
