"""The settings that a producer or a reader needs. Profiles are left out: checking them imports numba."""

from typing import ClassVar

from pydantic import ConfigDict, SecretStr

from aftercast.entries.parser import EntrySettings
from aftercast.section import Section
from aftercast.settings.worker import Embedded, Streams


class ClientSettings(Section):
    """These keys of the worker's settings. Its others are ignored."""

    model_config = ConfigDict(extra="ignore")

    #: A client never touches the alerts stream.
    monitored: ClassVar[bool] = False

    redis: SecretStr | None = None
    streams: Streams = Streams()
    embedded: Embedded = Embedded()
    entries: EntrySettings = EntrySettings()
