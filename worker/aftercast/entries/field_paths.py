"""Paths into an entry, such as `body.readings[0]["cpu.load"]`, and name templates made of them."""

import json
import re
from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple, Self

#: How deep the JSON in a field may nest.
MAX_DEPTH = 64

_KEY = r"""[^.\[\]{}"']+"""
_QUOTED = r""""[^"]*"|'[^']*'"""
_STEP = re.compile(rf"\.({_KEY})|\[([0-9]{{1,9}})\]|\[({_QUOTED})\]")
_PIECE = re.compile(rf"""([^{{}}]+)|\{{({_QUOTED})\}}|\{{((?:[^{{}}"']|{_QUOTED})+)\}}""")
# The closing quote is optional, so that a string that never ends is still scanned only once.
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_BRACKET = re.compile(rb"[\[\]{}]")
# Numbers stay as they were written: a float would round a time in nanoseconds.
_DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)


class Missing(Exception):
    """The entry has nothing at a path. The message names the path."""


class Unreadable(Exception):
    """What is at a path, or on the way to it, cannot be used. The message names the path."""


class FieldPath(NamedTuple):
    """One of the entry's fields, then the keys and list indices that lead into its JSON."""

    text: str
    field: str
    steps: tuple[str | int, ...]

    @classmethod
    def parse(cls, text: str) -> Self:
        found = _split(_STEP, text if text.startswith("[") else f".{text}")
        steps = [int(step[2]) if step[2] else step[1] or step[3][1:-1] for step in found]
        if not steps or not isinstance(steps[0], str):
            raise ValueError(
                f"{text!r} is not a path such as temp, body.temp, body.values[0] or body['cpu.load']"
            )
        return cls(text, steps[0], tuple(steps[1:]))


def parse_template(text: str) -> tuple[bytes | FieldPath, ...]:
    """The fixed text and the paths of a name. Without braces, the whole of `text` is one path."""
    if "{" not in text:
        return (FieldPath.parse(text),)
    pieces = _split(_PIECE, text)
    if not pieces:
        raise ValueError(f"{text!r} is not a template such as {{body.site}}.{{body.sensor}}")
    return tuple(FieldPath.parse(p[3]) if p[3] else (p[1] or p[2][1:-1]).encode() for p in pieces)


def _split(pattern: re.Pattern[str], text: str) -> list[re.Match[str]]:
    """The pattern's matches if together they cover the whole text, or else an empty list."""
    found = list(pattern.finditer(text))
    return found if sum(len(match[0]) for match in found) == len(text) else []


class Fields:
    """One entry. A field's JSON is decoded when a path first leads into it."""

    def __init__(self, entry: Sequence[bytes]) -> None:
        self.names, self.values = entry[0::2], entry[1::2]
        self._documents: dict[str, Any] = {}

    def read(self, path: FieldPath) -> bytes:
        """The text or number at a path, as it was written."""
        name = path.field.encode()
        if (count := self.names.count(name)) > 1:
            raise Unreadable(f"{path.field} is given twice")
        if not count:
            raise Missing(f"{path.text} is missing" + f": there is no field {path.field}" * bool(path.steps))
        raw = self.values[self.names.index(name)]
        if not path.steps:
            return raw
        if path.field not in self._documents:
            self._documents[path.field] = _decode(path, raw)
        node, parent = self._documents[path.field], path.field
        for step in path.steps:
            if isinstance(step, int):
                present, label = isinstance(node, list) and step < len(node), f"[{step}]"
            else:
                present, label = isinstance(node, dict) and step in node, step
            if not present:
                cause = "is null" if node is None else f"has no {label}"
                raise Missing(f"{path.text} is missing: {parent} {cause}")
            node, parent = node[step], label
        if node is None:
            raise Missing(f"{path.text} is null")
        if isinstance(node, dict | list):
            kind = "an object" if isinstance(node, dict) else "a list"
            raise Unreadable(f"{path.text} is {kind}, not a number or a string")
        return str(node).lower().encode() if isinstance(node, bool) else _bytes(node)


def _bytes(text: str) -> bytes:
    """JSON can spell half a surrogate pair. That becomes bytes which the parser refuses as not UTF-8."""
    return text.encode(errors="surrogatepass")


def _decode(path: FieldPath, raw: bytes) -> Any:
    if raw.count(b"[") + raw.count(b"{") > MAX_DEPTH and _depth(raw) > MAX_DEPTH:
        cause = f"nests more than {MAX_DEPTH} deep"
    else:
        try:
            return _DECODER.decode(raw.decode())
        except UnicodeDecodeError:
            cause = "is not UTF-8"
        except json.JSONDecodeError as error:
            cause = f"is not JSON (at character {error.pos + 1})"
    raise Unreadable(f"{path.text} cannot be read: the field {path.field} {cause}")


def _depth(raw: bytes) -> int:
    brackets = _BRACKET.findall(_STRING.sub(b"", raw))
    return max(accumulate(1 if bracket in b"[{" else -1 for bracket in brackets), default=0)
