"""`aftercast publish`."""

import time
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from aftercast.cli.notes import note_doubts, note_rejections
from aftercast.cli.options import (
    INTERRUPTED,
    ConfigOption,
    FileArgument,
    RedisOption,
    fail,
    note,
    read_settings,
)
from aftercast.cli.text import counted, printable

if TYPE_CHECKING:
    from aftercast.files.table import Entry
    from aftercast.settings import Settings
    from aftercast.stream.client import Streams

_BATCH_SIZE = 1000


def publish(file: FileArgument, redis: RedisOption = None, config: ConfigOption = None) -> None:
    """Send a file's rows to the input stream."""
    from aftercast.files import FileError
    from aftercast.files.rows import STANDARD, label
    from aftercast.files.table import Table
    from aftercast.stream.client import StreamError, Streams

    settings = read_settings(config, redis=redis)
    try:
        if file != STANDARD and file.is_file():
            # Read it through once, so that a fault in the last line does not leave the file half sent.
            for _ in Table(file):
                pass
        with Streams(settings) as streams:
            sender = _Sender(streams, settings)
            sender.send(file)
    except (FileError, StreamError) as error:
        fail(error)
    if not sender.sent:
        fail(f"{label(file)} has no rows")
    print(f"Sent {counted(sender.sent, 'row')} to {printable(settings.streams.input)}.")
    note_rejections(sender.rejections, "will be rejected by the worker")
    if len(sender.rejections) == sender.sent:
        fail(f"{label(file)} has no usable rows")


class _Sender:
    """Sends every row, sound or not: judging them is the worker's job, and we only foretell its verdict."""

    def __init__(self, streams: "Streams", settings: "Settings") -> None:
        from aftercast.engine.entries import Parser
        from aftercast.files.rejections import Rejections

        self.sent = 0
        self.rejections = Rejections()
        self._streams = streams
        self._parser = Parser(settings.entries)
        self._held: list[Entry] = []
        self._last_line = 0

    def send(self, file: Path) -> None:
        from aftercast.files.table import Table

        try:
            # Rows from a slow pipe go out as they come, without waiting for a full batch.
            table = Table(file, before_read=self._flush)
            note_doubts(table)
            for entry in table:
                self._held.append(entry)
                if len(self._held) == _BATCH_SIZE:
                    self._flush()
            self._flush()
        except KeyboardInterrupt:
            self._note_progress()
            raise typer.Exit(INTERRUPTED) from None
        except Exception:
            self._note_progress()
            raise

    def _flush(self) -> None:
        import numpy as np

        if not self._held:
            return
        lines, entries = zip(*self._held, strict=True)
        self.sent += self._streams.publish(
            {
                name.decode(errors="replace"): value
                for name, value in zip(entry[::2], entry[1::2], strict=True)
            }
            for entry in entries
        )
        self._held.clear()
        self._last_line = lines[-1]
        refused = self._parser.parse(entries, np.full(len(entries), time.time() * 1000)).refused
        self.rejections.add({lines[index]: refusal for index, refusal in refused.items()})

    def _note_progress(self) -> None:
        if self.sent:
            note(f"Stopped with {counted(self.sent, 'row')} confirmed as sent, up to line {self._last_line}.")
