"""The log on standard error: one line a record, plain or JSON.

Users filter on loggers' names, so each module spells its own out, and keeps it when it moves.
"""

import json
import logging
import re
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from aftercast.cli.text import printable

if TYPE_CHECKING:
    from aftercast.settings import Settings

_URL_PASSWORD = re.compile(r"(://[^\s:/@]*:)\S*(?=@)|([?&]\w*password=)[^\s&]*")


def hide_passwords(text: str) -> str:
    """Mask the password of any URL in the text."""
    return _URL_PASSWORD.sub(r"\1\2***", text)


class _Plain(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        lines = [f"{_time(record, 'seconds')} {record.levelname:<7} {record.getMessage()}"]
        if record.exc_info:
            lines += ["    " + line for line in self.formatException(record.exc_info).split("\n")]
        return hide_passwords("\n".join(map(printable, lines)))


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = {
            "time": _time(record, "milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": hide_passwords(record.getMessage()),
        }
        if record.exc_info:
            fields["exception"] = hide_passwords(self.formatException(record.exc_info))
        return json.dumps(fields)


def _time(record: logging.LogRecord, precision: str) -> str:
    return datetime.fromtimestamp(record.created, UTC).isoformat(timespec=precision).replace("+00:00", "Z")


def configure_logging(settings: "Settings") -> None:
    """Log our own records from `log_level` up, and other libraries' from warnings up."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Json() if settings.log_format == "json" else _Plain())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("aftercast").setLevel(settings.log_level.upper())
    logging.captureWarnings(True)
