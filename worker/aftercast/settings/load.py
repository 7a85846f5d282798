"""Gathering the settings from their sources, and saying what is wrong with them."""

import difflib
import json
import os
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, get_args

import pydantic_settings
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from aftercast.settings.client import ClientSettings

if TYPE_CHECKING:
    from aftercast.settings.schema import Settings

Root = TypeVar("Root", bound=BaseModel)

_PREFIX = "AFTERCAST_"
_CONFIG = "AFTERCAST_CONFIG"
_MAX_PROBLEMS = 10

# Kubernetes sets these in every pod for each service whose name starts with "aftercast".
_SERVICE = re.compile(r"(\w+_)?(SERVICE_(HOST|PORT(_\w+)?)|PORT_\d+_(TCP|UDP|SCTP)(_\w+)?)")
_SERVICE_LINK = re.compile(r"(\w+_)?PORT=(tcp|udp|sctp)://.*")


class SettingsError(Exception):
    """The settings cannot be used. The message names the key and never holds a password."""


def load_settings(config: Path | None = None, **flags: Any) -> "Settings":
    """Read the file, then `AFTERCAST_*` variables over it, then the flags that are not None."""
    from aftercast.settings.schema import Settings

    _check_variables(Settings)
    return _load(Settings, config, flags, "the command line")


def load_client_settings(config: Path | None = None, **arguments: Any) -> ClientSettings:
    """As `load_settings`, but only the keys that a client needs are read."""
    return _load(ClientSettings, config, arguments | {"config": config}, "the arguments")


def _load(root: type[Root], config: Path | None, flags: Mapping[str, Any], flags_are: str) -> Root:
    if config is None and os.environ.get(_CONFIG):
        config = Path(os.environ[_CONFIG])
    from_file = _read_file(config) if config else {}
    from_variables = _read_variables(root)
    from_flags = {key: value for key, value in flags.items() if value is not None}
    try:
        return root.model_validate(_merge(_merge(from_file, from_variables), from_flags))
    except ValidationError as error:
        sources = {flags_are: from_flags, "the environment": from_variables, str(config): from_file}
        raise SettingsError(explain(error, sources)) from None


def explain(error: ValidationError, sources: Mapping[str, Mapping[str, Any]]) -> str:
    """One line for each key at fault, naming the first of the sources that sets it."""
    problems: dict[tuple[str, str], list[str]] = {}
    details = error.errors()
    # A list whose every item is at fault is also reported as too short, which would mislead.
    lists = {detail["loc"][:end] for detail in details for end in range(len(detail["loc"]))}
    for detail in details:
        if detail["type"] == "too_short" and detail["loc"] in lists:
            continue
        found = {name: _follow(data, detail["loc"]) for name, data in sources.items()}
        source = max(found, key=lambda name: len(found[name]))
        path = found[source] + ([detail["loc"][-1]] if detail["type"] == "missing" else [])
        key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path).lstrip(".")
        causes = problems.setdefault((key, source), [])
        if (cause := _cause(detail)) not in causes:
            causes.append(cause)
    lines = [
        (f"{key} (in {source}): " if key else "") + ", or ".join(causes)
        for (key, source), causes in list(problems.items())[:_MAX_PROBLEMS]
    ]
    return "bad settings: " + lines[0] if len(lines) == 1 else "\n  ".join(["bad settings:", *lines])


def _read_file(path: Path) -> dict[str, Any]:
    try:
        raw = path.read_bytes()
        # TOML starts with ASCII, as JSON does, so the same signs show UTF-16 and UTF-32.
        return tomllib.loads(raw.decode(json.detect_encoding(raw)))
    except OSError as error:
        raise SettingsError(f"cannot read the settings file {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise SettingsError(f"the settings file {path} is not UTF-8 or UTF-16") from None
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(f"the settings file {path} is not valid TOML: {error}") from None
    except RecursionError:
        raise SettingsError(f"the settings file {path} nests too deeply") from None


def _check_variables(root: type[BaseModel]) -> None:
    known = [_CONFIG.removeprefix(_PREFIX), *_variables(root)]
    for variable, value in os.environ.items():
        name = variable.upper().removeprefix(_PREFIX)
        if not variable.upper().startswith(_PREFIX) or name in known:
            continue
        if not (_SERVICE.fullmatch(name) or _SERVICE_LINK.fullmatch(f"{name}={value}")):
            raise SettingsError(f"unknown variable {variable}{_suggest(name, known, _PREFIX)}")


def _read_variables(root: type[BaseModel]) -> dict[str, Any]:
    source = pydantic_settings.EnvSettingsSource(
        root,  # type: ignore[arg-type]
        case_sensitive=False,
        env_prefix=_PREFIX,
        env_nested_delimiter="__",
        env_ignore_empty=True,
    )
    try:
        return source()
    except pydantic_settings.SettingsError as error:
        field = re.search(r'field "(\w+)"', str(error))
        variable = _PREFIX + (field[1].upper() if field else "*")
        raise SettingsError(f"{variable} holds a table or a list, which must be written as JSON") from None


def _variables(model: type[BaseModel]) -> Iterator[str]:
    for name, field in model.model_fields.items():
        yield name.upper()
        if isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel):
            yield from (f"{name.upper()}__{inner}" for inner in _variables(field.annotation))


def _merge(below: Mapping[str, Any], above: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(below)
    for key, value in above.items():
        both_tables = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = _merge(merged[key], value) if both_tables else value
    return merged


def _follow(data: Any, location: Sequence[int | str]) -> list[int | str]:
    """The parts of an error's location that the user wrote; the others name the branches of a union."""
    path = []
    for part in location:
        in_list = isinstance(data, list) and isinstance(part, int) and part < len(data)
        if in_list or (isinstance(data, dict) and part in data):
            data = data[part]
            path.append(part)
    return path


def _cause(detail: ErrorDetails) -> str:
    """pydantic's message without its copy of the input, which may be a URL with a password."""
    if detail["type"] == "extra_forbidden":
        *table, key = detail["loc"]
        return "unknown key" + _suggest(str(key), _keys(table))
    message = detail["msg"].removeprefix("Value error, ").removeprefix("Input ")
    return re.sub(r"://\S*@", "://***@", message[:1].lower() + message[1:])


def _keys(location: Sequence[int | str]) -> list[str]:
    """The keys that the table at this location may have."""
    from aftercast.settings.schema import Settings

    tables: list[type[BaseModel]] = [Settings]
    for part in location:
        fields = [table.model_fields[str(part)] for table in tables if part in table.model_fields]
        if fields:
            tables = [table for field in fields for table in _tables(field.annotation)]
    return [key for table in tables for key in table.model_fields]


def _tables(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in get_args(annotation):
        yield from _tables(inner)


def _suggest(word: str, known: Sequence[str], prefix: str = "") -> str:
    near = difflib.get_close_matches(word, known, n=1)
    return f"; did you mean {prefix}{near[0]}?" if near else ""
