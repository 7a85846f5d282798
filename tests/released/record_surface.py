"""Record what programs can rely on in a release. A file that exists is never written again.

From the project's root, with no `AFTERCAST_*` variable set and the release checked out in $RELEASE:

    PYTHONPATH=$RELEASE/worker:. python -P -m tests.released.record_surface tests/released/NAME
"""

import json
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.released.support import command, server, write_json
from tests.released.surface.commands import command_items
from tests.released.surface.library import library_items, logger_items
from tests.released.surface.outputs import file_items, partition_items, worker_items
from tests.released.surface.schemas import schema_items


def surface(directory):
    """Each part's items and their facts. See surface/compare.py."""
    schemas = json.loads(command("schema"))["$defs"]
    with (
        server(directory / "one") as (url, db),
        server(directory / "two") as partitioned,
        ThreadPoolExecutor(1) as pool,
    ):
        files = pool.submit(dict, file_items(directory))
        return {
            "library": dict(library_items(url)),
            "loggers": dict(logger_items()),
            "commands": dict(command_items()),
            "settings": dict(schema_items("settings", schemas.pop("settings"))),
            "messages": {name: {"includes": list(schema["properties"])} for name, schema in schemas.items()},
            "worker": dict(worker_items(directory, url, db)),
            "partitions": dict(partition_items(directory, *partitioned)),
            "files": files.result(),
        }


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        write_json(folder / "surface.json", surface(Path(scratch)))
