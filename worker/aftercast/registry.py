"""Find a model or a rule by its `kind`, importing only the ones that a profile names."""

from collections.abc import Mapping
from difflib import get_close_matches
from importlib import import_module
from typing import Any


def find_kind(package: str, kinds: Mapping[str, str], kind: object) -> Any:
    """The class registered for `kind` as "module:Class" within `package`."""
    if not isinstance(kind, str) or kind not in kinds:
        near = get_close_matches(str(kind), kinds, n=1)
        advice = f"did you mean {near[0]!r}?" if near else f"choose from {', '.join(kinds)}"
        raise ValueError(f"kind is missing: {advice}" if kind is None else f"unknown kind {kind!r}: {advice}")
    module, name = kinds[kind].split(":")
    return getattr(import_module(f"{package}.{module}"), name)
