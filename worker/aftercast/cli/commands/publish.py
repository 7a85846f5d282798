"""`aftercast publish`."""

import gc
import time
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from aftercast.cli.notes import note_skipped
from aftercast.cli.options import (
    INTERRUPTED,
    ConfigOption,
    FileArgument,
    RedisOption,
    fail,
    note,
    read_settings,
)
from aftercast.cli.progress import progress
from aftercast.cli.reading import open_table, rows_done, with_file_flags
from aftercast.cli.text import counted, printable
from aftercast.files.hints import Hints

if TYPE_CHECKING:
    from aftercast.files.entry_blocks import Entry
    from aftercast.settings import Settings
    from aftercast.stream.client.outcomes import Outcomes
    from aftercast.stream.client.stream_client import StreamClient

_BATCH_SIZE = 1000


@with_file_flags
def publish(
    file: FileArgument,
    hints: Hints,
    backfill: Annotated[
        bool,
        typer.Option("--backfill", help="Put the rows under series that are already live, as their history."),
    ] = False,
    redis: RedisOption = None,
    config: ConfigOption = None,
) -> None:
    """Send a file's rows to the input stream.

    Where a worker is serving, wait for it, and say how many rows it accepted and rejected.
    """
    from aftercast.cli.outcome_notes import report_outcomes
    from aftercast.files import FileError
    from aftercast.files.rejections import EXAMPLES
    from aftercast.files.source import label
    from aftercast.stream.client.outcomes import Outcomes
    from aftercast.stream.client.stream_client import StreamClient
    from aftercast.stream.connection.errors import StreamError

    settings = read_settings(config, redis=redis)
    if backfill:
        from aftercast.cli.backfilling import backfill_file

        backfill_file(file, hints, settings)
        return
    # Batches of rows and rejections set off many collections, which need not walk the loaded modules.
    gc.freeze()
    try:
        with (
            StreamClient(settings) as streams,
            closing(Outcomes(streams.servers.another(), EXAMPLES)) as outcomes,
        ):
            sender = _Sender(streams, outcomes, settings)
            sender.send(file, hints)
            if not sender.sent:
                fail(f"{label(file)} has no rows")
            print(f"Sent {counted(sender.sent, 'row')} to {printable(settings.streams.input)}.", flush=True)
            # Reached only once all is sent: a pipe gets its report when it closes, and a failure gets none.
            report_outcomes(outcomes, sender.rejections)
    except (FileError, StreamError) as error:
        fail(error)
    if len(sender.rejections) == sender.sent:
        fail(f"{label(file)} has no usable rows")


class _Sender:
    """Sends every row, sound or not. The worker judges them; `rejections` has those that it should refuse."""

    def __init__(self, streams: "StreamClient", outcomes: "Outcomes", settings: "Settings") -> None:
        from aftercast.entries.parser import Parser
        from aftercast.files.rejections import Rejections

        self.sent = 0
        self.rejections = Rejections()
        self._streams, self._outcomes, self._settings = streams, outcomes, settings
        self._parser = Parser(settings.entries, settings.counts, settings.zone_of)
        self._held: list[Entry] = []
        self._last_line = 0

    def send(self, file: Path, hints: Hints) -> None:
        try:
            # Rows from a slow pipe go out as they come, without waiting for a full batch.
            table = open_table(file, hints, self._settings, before_wait=self._flush, sending=True)
            with progress() as say:
                for entry in table:
                    self._held.append(entry)
                    if len(self._held) == _BATCH_SIZE:
                        self._flush()
                        say(f"{rows_done(self.sent, table)} sent")
            self._flush()
            note_skipped(table)
        except KeyboardInterrupt:
            self._note_progress()
            raise typer.Exit(INTERRUPTED) from None
        except Exception:
            self._note_progress()
            raise

    def _flush(self) -> None:
        import numpy as np

        self._outcomes.look()
        if not self._held:
            return
        lines, entries = zip(*self._held, strict=True)
        fields = [
            {
                name.decode(errors="replace"): value
                for name, value in zip(entry[::2], entry[1::2], strict=True)
            }
            for entry in entries
        ]
        added = self._streams.publish_batch(fields)
        self.sent += len(entries)
        self._held.clear()
        self._last_line = lines[-1]
        refused = self._parser.parse(entries, np.full(len(entries), time.time() * 1000)).refused
        self.rejections.add({lines[index]: refusal for index, refusal in refused.items()})
        self._outcomes.expect(added, lines, refused)

    def _note_progress(self) -> None:
        if self.sent:
            note(f"Stopped with {counted(self.sent, 'row')} confirmed as sent, up to line {self._last_line}.")
