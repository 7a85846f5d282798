"""Settings: one TOML file, `AFTERCAST_*` variables above it, flags above those.

`Settings` is imported on first use, as its profiles bring in numba, which a client does without.
"""

from typing import TYPE_CHECKING

from aftercast.settings.load import SettingsError, load_settings

__all__ = ["Settings", "SettingsError", "load_settings"]

if TYPE_CHECKING:
    from aftercast.settings.schema import Settings
else:

    def __getattr__(name: str) -> object:
        if name != "Settings":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from aftercast.settings.schema import Settings

        return Settings
