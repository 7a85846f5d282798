"""`aftercast schema`."""

import json
from enum import StrEnum
from typing import Annotated

import typer


class Subject(StrEnum):
    observation = "observation"
    forecast = "forecast"
    rejection = "rejection"
    alert = "alert"
    outlook = "outlook"
    settings = "settings"


def schema(
    subject: Annotated[
        Subject | None, typer.Argument(help="Without it, all of them, under $defs.", show_default=False)
    ] = None,
) -> None:
    """Print the JSON Schema of a message or of the settings file."""
    from aftercast.api import schemas

    if subject:
        found = getattr(schemas, subject)()
    else:
        # With an $id, each schema's $refs resolve within it, and not against the combined document.
        each = {name: {"$id": f"urn:aftercast:{name}"} | getattr(schemas, name)() for name in Subject}
        found = {"$schema": each[Subject.settings]["$schema"], "$defs": each}
    print(json.dumps(found, indent=2))
