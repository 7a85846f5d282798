from tests.cli.conftest import aftercast

__all__ = ["aftercast"]
