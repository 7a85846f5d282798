"""Record a release's state for the series of features.py, in every form, and how it goes on from there.

Run it as record_state.py. The forms repeat one another's bytes, so they share one compressed archive.
"""

import pickle
import sys
import tarfile
import tempfile
from pathlib import Path

from aftercast import Forecaster
from tests.released.continuing import history_of, update
from tests.released.features import simulate
from tests.released.record_state import store
from tests.released.support import write_json

SETTINGS = Path(__file__).with_name("features.toml")


def record(folder, directory):
    saved, journalled, later = simulate()
    (folder / "settings.toml").write_text(SETTINGS.read_text())
    later, result = store(folder, directory, saved, journalled, later, SETTINGS.read_text())

    forecaster = Forecaster(config=SETTINGS)
    assert update(forecaster, saved + journalled).rejected == []
    forecaster.note = "the caller's own attribute"
    forecaster.save(folder / "saved.state")
    (folder / "forecaster.pickle").write_bytes(pickle.dumps(forecaster))

    tables = {
        name: table for name, table in vars(result).items() if name not in ("latest", "damaged", "lost")
    }
    history = {series: history_of(forecaster, series) for series in result.opened}
    write_json(folder / "next.json", tables | {"input": later, "history": history})


def anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", mode=0o644, mtime=0, deep=False)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as recorded, tempfile.TemporaryDirectory() as scratch:
        record(Path(recorded), Path(scratch))
        with tarfile.open(Path(sys.argv[1]) / "features.tar.xz", "x:xz", preset=9) as archive:
            for path in sorted(Path(recorded).iterdir()):
                archive.add(path, path.name, filter=anonymous)
