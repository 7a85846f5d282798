"""The settings of `aftercast prometheus`."""

import re
from pathlib import Path
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, field_validator

from aftercast.entries.duration import Seconds
from aftercast.section import Section

MAX_QUERY = 16_384


class PrometheusSource(Section):
    """The `[prometheus]` table."""

    url: SecretStr | None = None
    """The server, such as "http://localhost:9090". It may hold a user and a password."""
    queries: tuple[str, ...] = Field((), max_length=1000)
    """PromQL. `NAME=` before one names its series."""
    step: Seconds = Field(60.0, ge=1, le=7 * 86_400, multiple_of=1)
    """The time between values, in whole seconds."""
    history: Seconds = Field(14 * 86_400.0, le=3650 * 86_400)
    """How far back a query is loaded when it is first followed."""
    delay: Seconds = Field(30.0, le=86_400)
    """How old a step must be before it is read, so that its samples have all arrived."""
    accept_partial: bool = False
    """Take an answer that warns of missing data, instead of asking again."""
    token: SecretStr | None = None
    """A bearer token."""
    token_file: Path | None = None
    """A file with one. It is read for each request."""
    tenant: str | None = Field(None, pattern=r"^[ -~]{1,1000}$")
    """Sent as the header X-Scope-OrgID."""
    ca_file: Path | None = None
    """The authorities that the server's certificate is checked against, in place of the system's."""
    cert_file: Path | None = None
    """A client certificate."""
    key_file: Path | None = None
    """Its key, unless that is in the same file."""

    @field_validator("url")
    @classmethod
    def _is_a_url(cls, url: SecretStr | None) -> SecretStr | None:
        try:
            parts = urlsplit(text := url.get_secret_value() if url else "http://unset")
            sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            sound = False
        if not sound or not re.fullmatch(r"[!-~]+", text) or ("@" in text and "@" not in parts.netloc):
            raise ValueError(
                "expected a URL such as http://localhost:9090, with any password percent-encoded"
            )
        return url

    @field_validator("queries")
    @classmethod
    def _are_short(cls, queries: tuple[str, ...]) -> tuple[str, ...]:
        if not all(query.strip() and len(query.encode()) <= MAX_QUERY for query in queries):
            raise ValueError(f"a query must have from 1 to {MAX_QUERY:,} bytes")
        return tuple(dict.fromkeys(map(str.strip, queries)))
