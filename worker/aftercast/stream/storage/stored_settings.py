"""The worker's profiles, kept in each partition's `state` hash for whoever rebuilds a series."""

import json
import warnings

from aftercast.engine.settings import EngineSettings
from aftercast.settings.client import ClientSettings
from aftercast.settings.load import load_settings
from aftercast.stream.connection.errors import StreamError

#: Larger settings are not stored: every attempt at a claim sends them.
MAX_SETTINGS_BYTES = 256 << 10


def pack_settings(settings: EngineSettings) -> bytes:
    """The keys that decide what is forecast, as JSON.

    Only those that were set are written, so that an older reader understands them unless they use a new key.
    """
    keys = EngineSettings.model_fields.keys() - {"max_series"}
    return json.dumps(settings.model_dump(include=keys, exclude_unset=True), separators=(",", ":")).encode()


def storable_settings(settings: EngineSettings) -> bytes:
    """What a claim stores: nothing, if they are too large."""
    packed = pack_settings(settings)
    return packed if len(packed) <= MAX_SETTINGS_BYTES else b""


def unpack_settings(packed: bytes, state_key: str) -> EngineSettings:
    try:
        return EngineSettings.model_validate(json.loads(packed))
    except (ValueError, RecursionError):
        raise StreamError(
            f"The worker's settings in {state_key!r} are damaged, or of a newer version. Upgrade Aftercast."
        ) from None


def own_settings(settings: EngineSettings | ClientSettings, state_key: str) -> bytes:
    """The caller's settings, for state that holds none."""
    if isinstance(settings, EngineSettings):
        return pack_settings(settings)
    packed = pack_settings(load_settings(settings.config))
    if settings.config is None and packed == b"{}":
        warnings.warn(
            f"{state_key!r} does not hold the worker's profiles, so the defaults are assumed. "
            "Give the client the worker's config.",
            stacklevel=1,
        )
    return packed
