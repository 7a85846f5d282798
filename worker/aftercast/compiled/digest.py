"""A digest of the source that a kernel is compiled from, so that the cache never serves stale code.

numba watches only the kernel's own file, but helpers and constants from other files are compiled in too.
"""

import ast
import hashlib
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

_DEFINITION = re.compile(rb"^(?:def |class |@)", re.MULTILINE)
_IMPORT = re.compile(rb"^\s*(?:import |from \S+ import )", re.MULTILINE)


@cache
def source_digest(module: str) -> str:
    """Covers an imported module, and all that it imports at any depth from Aftercast or its own package."""
    packages = {"aftercast", module.partition(".")[0]}
    sources: dict[str, bytes] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name not in sources and name.partition(".")[0] in packages:
            sources[name], imported = _read(name)
            waiting += imported
    return hashlib.sha256(b"".join(sources[name] for name in sorted(sources))).hexdigest()[:12]


@cache
def _read(name: str) -> tuple[bytes, list[str]]:
    """A module's source, and the modules that it takes names from."""
    module = sys.modules.get(name)
    path = getattr(module, "__file__", None)
    if not path or not path.endswith(".py"):
        return b"", []
    source = Path(path).read_bytes()
    return source, list(_imports(_parse_imports(source), getattr(module, "__package__", "")))


def _parse_imports(source: bytes) -> ast.AST:
    """Every start pays for this, so it stops at the first definition unless an import comes later."""
    if (first := _DEFINITION.search(source)) and not _IMPORT.search(source, first.start()):
        with suppress(SyntaxError):
            return ast.parse(source[: first.start()])
    return ast.parse(source)


def _imports(node: ast.AST, package: str) -> Iterator[str]:
    """Imports inside functions and classes are left out, since a kernel sees only its module's globals."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        parent = resolve_name("." * node.level + (node.module or ""), package)
        for alias in node.names:
            yield f"{parent}.{alias.name}" if f"{parent}.{alias.name}" in sys.modules else parent
    elif not isinstance(node, ast.FunctionDef | ast.ClassDef | ast.expr):
        for child in ast.iter_child_nodes(node):
            yield from _imports(child, package)
