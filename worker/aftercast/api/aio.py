"""The client for asyncio. It runs the blocking one on threads of its own, so the two cannot differ."""

import asyncio
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from functools import partial
from os import PathLike
from typing import Any, Generic, Self, TypeVar

from aftercast.api.client import Client
from aftercast.api.corrections import ListedSpan
from aftercast.api.entries import Time
from aftercast.api.messages import Alert, Forecast
from aftercast.api.observations import Observations
from aftercast.api.outlook import Outlook
from aftercast.api.subscription import Cursor, Message
from aftercast.outlook.request import Request

T = TypeVar("T")


class _Thread:
    """Runs calls in the order they were made, leaving the loop's own pool free. Ends with its owner."""

    def __init__(self) -> None:
        self._pool = ThreadPoolExecutor(1, "aftercast")

    async def run(self, call: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._pool, call)


class AsyncSubscription(Generic[Message]):
    """`Subscription` for `async with` and `async for`. Cancelling a wait loses nothing."""

    def __init__(self, cursor: Cursor[Message]) -> None:
        self._cursor: Cursor[Message] = cursor
        self._thread = _Thread()

    async def __aenter__(self) -> Self:
        await self._thread.run(self._cursor.open)
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Message:
        fill = partial(self._cursor.fill, self._cursor.deadline())
        while (message := self._cursor.take()) is None:
            if not await self._thread.run(fill):
                raise StopAsyncIteration
        return message

    async def ack(self, forecast: Message) -> None:
        """Tell the group that a forecast or alert has been dealt with, so that it is not delivered again."""
        await self._thread.run(partial(self._cursor.ack, forecast))

    async def close(self) -> None:
        """End the iteration."""
        self._cursor.close()


class AsyncClient:
    """`Client` for asyncio. A publish that is cancelled once under way still runs to its end."""

    def __init__(
        self,
        url: str | None = None,
        *,
        config: str | PathLike[str] | None = None,
        partitions: int | None = None,
    ) -> None:
        self._client = Client(url, config=config, partitions=partitions)
        self._thread = _Thread()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def publish(
        self,
        series: str,
        value: float | None = None,
        ts: Time | None = None,
        *,
        outside: Mapping[str, float] | None = None,
        regressors: Mapping[str, float] | None = None,
    ) -> None:
        """See `Client.publish`."""
        await self._thread.run(
            partial(self._client.publish, series, value, ts, outside=outside, regressors=regressors)
        )

    async def publish_many(self, observations: Observations, *, regressors: str | Sequence[str] = ()) -> int:
        """See `Client.publish_many`."""
        given = list(observations) if isinstance(observations, Iterator | list) else observations
        return await self._thread.run(partial(self._client.publish_many, given, regressors=regressors))

    async def plan(self, frame: Any) -> int:
        """See `Client.plan`."""
        return await self._thread.run(partial(self._client.plan, frame))

    async def ignore(self, match: str, start: Time, end: Time, *, remove: bool = False) -> int:
        """See `Client.ignore`."""
        return await self._thread.run(partial(self._client.ignore, match, start, end, remove=remove))

    async def ignored(self) -> list[ListedSpan]:
        """See `Client.ignored`."""
        return await self._thread.run(self._client.ignored)

    async def correct(self, series: str, value: float, ts: Time) -> float:
        """See `Client.correct`."""
        return await self._thread.run(partial(self._client.correct, series, value, ts))

    async def latest(self, series: str) -> Forecast | None:
        """See `Client.latest`."""
        return await self._thread.run(partial(self._client.latest, series))

    async def outlook(
        self,
        series: str,
        ahead: int | str | timedelta,
        quantiles: Iterable[float] = (),
        *,
        per: int | str | timedelta | None = None,
        future: Any = None,
        explain: bool = False,
    ) -> Outlook | None:
        """See `Client.outlook`."""
        levels = Request.parse(ahead, quantiles).quantiles  # A bad one need not wait for the calls before it.
        return await self._thread.run(
            partial(self._client.outlook, series, ahead, levels, per=per, future=future, explain=explain)
        )

    def subscribe(
        self,
        match: str = "*",
        *,
        after: str | None = None,
        from_start: bool = False,
        group: str | None = None,
        consumer: str | None = None,
        timeout: float | None = None,
    ) -> AsyncSubscription[Forecast]:
        """See `Client.subscribe`. "Now" is when `async with` is entered, or else the first wait."""
        return AsyncSubscription(
            self._client._cursor(Forecast, match, after, from_start, group, consumer, timeout)
        )

    def alerts(
        self,
        match: str = "*",
        *,
        after: str | None = None,
        from_start: bool = False,
        group: str | None = None,
        consumer: str | None = None,
        timeout: float | None = None,
    ) -> AsyncSubscription[Alert]:
        """See `Client.alerts`."""
        return AsyncSubscription(
            self._client._cursor(Alert, match, after, from_start, group, consumer, timeout)
        )

    async def close(self) -> None:
        """Disconnect, and close the client's subscriptions."""
        await self._thread.run(self._client.close)
