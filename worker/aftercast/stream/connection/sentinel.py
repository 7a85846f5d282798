"""Finding the master through Redis Sentinel."""

import time
from urllib.parse import parse_qsl, quote, unquote, urlencode, urlsplit

import redis

from aftercast.stream.connection.errors import StreamError
from aftercast.stream.connection.link import LOOKUP_SECONDS, Address, Link, pairs

SCHEMES = ("redis+sentinel://", "rediss+sentinel://")
DEFAULT_PORT = 26379
#: A sentinel that did not answer is left alone for this long, while any other does answer.
REST_SECONDS = 10.0


class Sentinels:
    """The sentinels that a URL names. redis-py's own class would trust the first to answer, even if stale."""

    def __init__(self, url: str) -> None:
        try:
            scheme, _, rest = url.partition("://")
            scheme = scheme.removesuffix("+sentinel")
            authority, _, rest = rest.partition("/")
            path, _, query = rest.partition("?")
            login, at, hosts = authority.rpartition("@")
            service, _, database = path.partition("/")
            places = [urlsplit(f"//{host}") for host in hosts.split(",")]
            addresses = [(place.hostname or "", place.port or DEFAULT_PORT) for place in places]
            named = service and all(host for host, _ in addresses)
            if not named or "@" in path or "#" in url or "?" in authority or int(database or 0) < 0:
                raise ValueError
        except ValueError:
            raise StreamError(
                "The Sentinel URL cannot be read. Use redis+sentinel://[[user]:password@]host[:port],"
                "host[:port]/service[/db], and percent-encode the password."
            ) from None
        options = dict(parse_qsl(query))
        user, password = (quote(options.pop(f"sentinel_{n}", ""), safe="") for n in ("username", "password"))
        #: A URL with the master's credentials and options. Its host stands in for the master's.
        self.master_url = f"{scheme}://{login}{at}master/{database or 0}?{urlencode(options)}"
        for masters_only in ("db", "username", "password"):
            options.pop(masters_only, None)
        own_url = f"{scheme}://{user}:{password}@sentinel?{urlencode(options)}"
        self._links = [Link(own_url, address, LOOKUP_SECONDS) for address in addresses]
        self.hosts = [host for host, _ in addresses]
        self._service = unquote(service)
        self._failed_at: dict[Link, float] = {}
        self.address = f"{','.join(link.address for link in self._links)}/{self._service}"

    def close(self) -> None:
        for link in self._links:
            link.close()

    def master(self) -> Address:
        """The master according to the sentinel that knows of the latest failover."""
        now = time.monotonic()
        rested = [link for link in self._links if now - self._failed_at.get(link, -1e9) > REST_SECONDS]
        answers: list[tuple[int, Address]] = []
        errors: list[redis.RedisError] = []
        for link in rested + [link for link in self._links if link not in rested]:
            if answers and link not in rested:
                break
            try:
                if answer := self._ask(link):
                    answers.append(answer)
            except redis.RedisError as error:
                link.close()
                self._failed_at[link] = now
                errors.append(error)
        if answers:
            return max(answers, key=lambda answer: answer[0])[1]
        if errors:
            raise redis.ConnectionError(f"no sentinel names a master: {errors[-1]}")
        raise StreamError(f"No sentinel at {self.address} knows a service named {self._service!r}.")

    def _ask(self, link: Link) -> tuple[int, Address] | None:
        """One sentinel's configuration epoch and master, if it knows the service."""
        try:
            epoch = int(pairs(link.call("SENTINEL", "MASTER", self._service))[b"config-epoch"])
        except redis.ResponseError as error:
            if "No such master" in str(error):
                return None
            if "unknown command" in str(error):
                raise StreamError(f"Redis at {link.address} is not a sentinel.") from None
            raise
        # During a failover only this command has the new address.
        found = link.call("SENTINEL", "GET-MASTER-ADDR-BY-NAME", self._service)
        return (epoch, (found[0].decode(), int(found[1]))) if found else None
