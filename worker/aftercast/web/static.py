"""The files in `assets/`, for the live page and the report."""

from importlib.resources import files


def asset(name: str) -> bytes:
    return files("aftercast.web").joinpath("assets", *name.split("/")).read_bytes()
