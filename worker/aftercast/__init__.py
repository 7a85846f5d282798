"""Aftercast: a streaming forecast-combination worker for Redis.

Only the names in `__all__` are public. Each is imported on first use, so importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from aftercast.api.aio import AsyncClient, AsyncSubscription
    from aftercast.api.client import Client
    from aftercast.api.entries import RejectedError
    from aftercast.api.forecaster import Forecaster
    from aftercast.api.messages import Alert, Forecast, Observation
    from aftercast.api.outlook import Outlook
    from aftercast.api.subscription import Subscription
    from aftercast.settings import SettingsError
    from aftercast.stream.connection.errors import StreamError

__all__ = [
    "Alert",
    "AsyncClient",
    "AsyncSubscription",
    "Client",
    "Forecast",
    "Forecaster",
    "Observation",
    "Outlook",
    "RejectedError",
    "SettingsError",
    "StreamError",
    "Subscription",
]

_HOMES = {
    "Alert": "api.messages",
    "AsyncClient": "api.aio",
    "AsyncSubscription": "api.aio",
    "Client": "api.client",
    "Forecast": "api.messages",
    "Forecaster": "api.forecaster",
    "Observation": "api.messages",
    "Outlook": "api.outlook",
    "RejectedError": "api.entries",
    "SettingsError": "settings",
    "StreamError": "stream.connection.errors",
    "Subscription": "api.subscription",
}

# Hidden from type checkers, which would otherwise accept any name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
