"""The Lua scripts in `stream/lua/`, run by digest."""

import hashlib
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

from redis.exceptions import NoScriptError

from aftercast.stream.connection.link import Argument, Link


class Script:
    """`prelude.lua` followed by one script, which receives all of a partition's keys.

    With `alone`, the script has no prelude and takes keys of its own.
    """

    def __init__(self, name: str, alone: bool = False) -> None:
        folder = files("aftercast.stream") / "lua"
        prelude = b"" if alone else (folder / "prelude.lua").read_bytes()
        self._source = prelude + (folder / f"{name}.lua").read_bytes()
        self._digest = hashlib.sha1(self._source, usedforsecurity=False).hexdigest()

    def send(self, link: Link, keys: Sequence[str], *arguments: Argument) -> None:
        link.send(("EVALSHA", self._digest, *_counted(keys), *arguments))

    def receive(self, link: Link, keys: Sequence[str], *arguments: Argument) -> Any:
        """The reply to `send`. A script that the server had not cached did not run, and is sent in full."""
        try:
            return link.receive()
        except NoScriptError:
            return link.call("EVAL", self._source, *_counted(keys), *arguments)

    def __call__(self, link: Link, keys: Sequence[str], *arguments: Argument) -> Any:
        self.send(link, keys, *arguments)
        return self.receive(link, keys, *arguments)


def _counted(keys: Sequence[str]) -> tuple[Argument, ...]:
    """The count and the keys for EVAL.

    Unused keys are empty. Those at the end are dropped, and the others are replaced by the first key, so
    that the rest keep their positions.
    """
    count = max(number for number, key in enumerate(keys, 1) if key)
    return count, *(key or keys[0] for key in keys[:count])


ATTEND = Script("attend", alone=True)
CLAIM = Script("claim")
RENEW = Script("renew")
COMMIT = Script("commit")
SET_ASIDE = Script("set_aside")
