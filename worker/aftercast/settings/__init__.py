"""Settings: one TOML file, `AFTERCAST_*` variables above it, flags above those."""

from aftercast.settings.load import SettingsError, load_settings
from aftercast.settings.schema import Settings

__all__ = ["Settings", "SettingsError", "load_settings"]
