"""The Lua scripts in `lua/`, run by digest."""

import hashlib
from importlib.resources import files
from typing import Any

from redis.exceptions import NoScriptError

from aftercast.stream.connect import Argument, Link
from aftercast.stream.keys import Keys


class Script:
    """`prelude.lua` followed by one script, which receives all of a partition's keys."""

    def __init__(self, name: str) -> None:
        folder = files("aftercast.stream") / "lua"
        self._source = (folder / "prelude.lua").read_bytes() + (folder / f"{name}.lua").read_bytes()
        self._digest = hashlib.sha1(self._source, usedforsecurity=False).hexdigest()

    def send(self, link: Link, keys: Keys, *arguments: Argument) -> None:
        link.send(("EVALSHA", self._digest, *_counted(keys), *arguments))

    def receive(self, link: Link, keys: Keys, *arguments: Argument) -> Any:
        """The reply to `send`. A script that the server had not cached did not run, and is sent in full."""
        try:
            return link.receive()
        except NoScriptError:
            return link.call("EVAL", self._source, *_counted(keys), *arguments)

    def __call__(self, link: Link, keys: Keys, *arguments: Argument) -> Any:
        self.send(link, keys, *arguments)
        return self.receive(link, keys, *arguments)


def _counted(keys: Keys) -> tuple[Argument, ...]:
    used = keys if keys.alerts else keys[:-1]
    return len(used), *used


CLAIM = Script("claim")
RENEW = Script("renew")
COMMIT = Script("commit")
SET_ASIDE = Script("set_aside")
