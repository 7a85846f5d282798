"""`aftercast publish`."""

import gc
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from aftercast.cli.notes import note_skipped, note_unlisted
from aftercast.cli.options import (
    INTERRUPTED,
    ConfigOption,
    FileArgument,
    RedisOption,
    RegressorsOption,
    fail,
    note,
    read_settings,
    with_flags,
)
from aftercast.cli.progress import progress
from aftercast.cli.reading import open_table, rows_done, with_file_flags
from aftercast.cli.text import counted, printable
from aftercast.files.hints import Hints

if TYPE_CHECKING:
    from aftercast.files.entry_blocks import Entry
    from aftercast.files.table import Table
    from aftercast.settings import Settings
    from aftercast.stream.client.outcomes import Outcomes
    from aftercast.stream.client.stream_client import Added, StreamClient

_BATCH_SIZE = 1000


@with_file_flags
def publish(
    file: FileArgument,
    hints: Hints,
    backfill: Annotated[
        bool,
        typer.Option("--backfill", help="Put the rows under series that are already live, as their history."),
    ] = False,
    regressors: RegressorsOption = None,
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

    settings = with_flags(read_settings(config, redis=redis), regressors=regressors)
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
            sender.send(file, hints, regressors)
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
        from aftercast.files.rejections import Rejections

        self.sent = 0
        self.rejections = Rejections()
        self._streams, self._outcomes, self._settings = streams, outcomes, settings
        self._parser = settings.parser()
        #: Each entry, and whether it is only to be sent ahead, as a plan.
        self._held: list[tuple[Entry, bool]] = []
        self._last_line = 0

    def send(self, file: Path, hints: Hints, regressors: str | None) -> None:
        try:
            # Rows from a slow pipe go out as they come, without waiting for a full batch.
            table = open_table(
                file, hints, self._settings, before_wait=self._flush, sending=True, regressors=regressors
            )
            with progress() as say:
                for entry in self._foreseen(table):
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

    def _foreseen(self, table: "Table") -> "Iterator[tuple[Entry, bool]]":
        """A live pipe's rows cannot wait for the next."""
        from aftercast.entries.foresight import foreseen
        from aftercast.files.arrays import encoded
        from aftercast.stream.client.served import served_if_readable

        served = self._settings.regressors and (served_if_readable(self._streams.servers) or self._settings)
        if served:
            note_unlisted(self._settings, served)
        if not served or table.size is None:
            return ((entry, False) for entry in table)
        wanted = {encoded(name) for name in table.sizes if served.wants_plans(name)}
        rows = foreseen(table, lambda entry: entry[1][1], served.foresight)
        return ((entry, ahead) for entry, ahead in rows if not ahead or entry[1][1] in wanted)

    def _flush(self) -> None:
        import numpy as np

        from aftercast.entries.foresight import as_plan

        self._outcomes.look()
        if not self._held:
            return
        fields, rows = list[dict[str, bytes]](), dict[int, int]()
        for (_, entry), ahead in self._held:
            named = {
                name.decode(errors="replace"): text
                for name, text in zip(entry[::2], entry[1::2], strict=True)
            }
            if not ahead:
                rows[len(fields)] = len(rows)
            fields += filter(None, [as_plan(named) if ahead else named])
        added = self._streams.publish_batch(fields)
        own = [entry for entry, ahead in self._held if not ahead]
        self._held.clear()
        if not own:
            return
        lines, entries = zip(*own, strict=True)
        if len(rows) < len(fields):  # Only the file's own rows are followed and counted.
            added = {number: _among(sent, rows) for number, sent in added.items()}
        self.sent += len(entries)
        self._last_line = lines[-1]
        refused = self._parser.parse(entries, np.full(len(entries), time.time() * 1000)).refused
        self.rejections.add((lines[index], refusal) for index, refusal in refused.items())
        self._outcomes.expect(added, lines, refused)

    def _note_progress(self) -> None:
        if self.sent:
            note(f"Stopped with {counted(self.sent, 'row')} confirmed as sent, up to line {self._last_line}.")


def _among(sent: "Added", rows: dict[int, int]) -> "Added":
    """Only these rows, under their new numbers."""
    kept = [(rows[row], entry_id) for row, entry_id in zip(sent.rows, sent.ids, strict=True) if row in rows]
    return sent._replace(rows=[row for row, _ in kept], ids=[entry_id for _, entry_id in kept])
