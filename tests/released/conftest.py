from tests.cli.conftest import aftercast
from tests.stream.conftest import start_worker

__all__ = ["aftercast", "start_worker"]
