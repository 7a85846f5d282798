"""The surface of the command line: commands, arguments and flags."""

from enum import Enum
from pathlib import Path
from typing import Literal, get_args, get_origin, get_type_hints

import typer

from aftercast.cli import app

TYPES = {str: "string", int: "integer", float: "number", Path: "path", bool: "no value", type(None): None}


def command_items():
    root = typer.main.get_command(app)
    yield from _command("aftercast", root)
    for flag in root.context_settings["help_option_names"]:
        yield f"aftercast > {flag}", {}


def _command(name, command):
    yield name, {}
    # On Python 3.14, typer's wrapper lacks annotations that were assigned to the function that it wraps.
    hints = get_type_hints(command.callback.__wrapped__) if command.callback else {}
    position = 0
    for one in command.params:
        facts = {"accepts": _accepted(hints[one.name])}
        facts |= {"required": True} if one.required else {"default": _plain(one.default)}
        facts |= {"repeats": True} if one.multiple or one.nargs == -1 else {}
        bounds = {"minimum": getattr(one, "min", None), "maximum": getattr(one, "max", None)}
        facts |= {bound: limit for bound, limit in bounds.items() if limit is not None}
        if one.param_type_name == "argument":
            position += 1
            yield f"{name} > argument {position}", facts
            continue
        for flag in one.opts:
            others = [f"spelling {other}" for other in one.opts if other != flag]
            yield f"{name} > {flag}", facts | ({"includes": others} if others else {})
        for flag in one.secondary_opts:
            yield f"{name} > {flag}", {"includes": [f"opposite {other}" for other in one.opts]}
    for word, inner in getattr(command, "commands", {}).items():
        yield from _command(f"{name} > {word}", inner)


def _accepted(hint):
    if get_origin(hint) is Literal:
        return list(map(repr, get_args(hint)))
    if get_args(hint):
        return [one for inner in get_args(hint) for one in _accepted(inner)]
    if issubclass(hint, Enum):
        return [repr(choice.value) for choice in hint]
    return list(filter(None, [TYPES.get(hint, hint.__name__)]))


def _plain(default):
    if isinstance(default, Enum):
        return default.value
    return str(default) if isinstance(default, Path) else default
