"""The settings that a producer or a reader needs. Profiles are left out: checking them imports numba."""

from pathlib import Path
from typing import ClassVar

from pydantic import ConfigDict, SecretStr

from aftercast.entries.parser import EntrySettings
from aftercast.section import Section
from aftercast.settings.worker import Embedded, Streams


class ClientSettings(Section):
    """These keys of the worker's settings. Its others are ignored."""

    model_config = ConfigDict(extra="ignore")

    #: A client never touches the hash of outlooks, and the alerts stream only to read it.
    monitored: ClassVar[bool] = False
    keeps_outlooks: ClassVar[bool] = False

    #: The file that these came from, in case its profiles are needed after all.
    config: Path | None = None
    redis: SecretStr | None = None
    streams: Streams = Streams()
    embedded: Embedded = Embedded()
    entries: EntrySettings = EntrySettings()


class AlertReaderSettings(ClientSettings):
    monitored: ClassVar[bool] = True
