"""`aftercast publish --backfill`."""

from contextlib import closing
from pathlib import Path

import typer

from aftercast.cli.notes import note_rejections, note_skipped, note_unlisted
from aftercast.cli.options import INTERRUPTED, fail, note
from aftercast.cli.progress import progress
from aftercast.cli.reading import open_table, rows_done
from aftercast.cli.text import counted
from aftercast.files import FileError
from aftercast.files.hints import Hints
from aftercast.files.histories import History, histories
from aftercast.files.rejections import Group, Rejections
from aftercast.files.source import label
from aftercast.settings import Settings
from aftercast.stream.admin.backfill import MAX_ROWS, backfill
from aftercast.stream.client.served import served_profiles
from aftercast.stream.client.servers import Servers
from aftercast.stream.connection.errors import StreamError
from aftercast.stream.storage.requests import Answer


class _Account:
    """What has become of a file's rows so far."""

    def __init__(self) -> None:
        self.rejections = Rejections()
        self.series = self.accepted = self.cut = 0
        self.forgetful: list[str] = []

    def add(self, history: History, answer: Answer) -> None:
        accepted = len(history.rows)
        for reason, message, count, rows in answer.refusals:
            self.rejections.add_group(reason, Group(message, count, [history.lines[row] for row in rows]))
            accepted -= count
        self.series += accepted > 0
        self.accepted += accepted
        self.cut += history.cut
        if answer.forgot:
            self.forgetful.append(history.rows.series[0])

    def warn(self) -> None:
        note_rejections(self.rejections, "rejected")
        if self.cut:
            note(f"warning: left out {counted(self.cut, 'row')}: a series takes only its last {MAX_ROWS:,}.")
        if self.forgetful:
            note(
                f"warning: {len(self.forgetful):,} series, such as {self.forgetful[0]!r}, had learned values "
                "that are neither in the file nor among the latest, which their state keeps. Those are now "
                "forgotten; a file that has them brings them back."
            )


def backfill_file(file: Path, hints: Hints, settings: Settings) -> None:
    account = _Account()
    try:
        servers = Servers(settings)
        servers.find_partitions()
        settings = settings.model_copy(update={"streams": servers.settings.streams})
        if served := served_profiles(servers):
            note_unlisted(settings, served)
            settings = settings.model_copy(update={"profile": served.profile})
        table = open_table(file, hints, settings, sending=True)
        with closing(servers.routes), progress() as say:
            found = histories(table, settings.parser(zoned=False), MAX_ROWS, account.rejections)
            for history, answer in backfill(servers, settings, found):
                account.add(history, answer)
                say(f"{rows_done(account.accepted, table)} backfilled")
    except (KeyboardInterrupt, FileError, StreamError) as error:
        if account.series or isinstance(error, KeyboardInterrupt):
            note(f"Stopped with {account.series:,} series confirmed. It is safe to run this again.")
        if isinstance(error, KeyboardInterrupt):
            raise typer.Exit(INTERRUPTED) from None
        fail(error)
    note_skipped(table)
    rejected = len(account.rejections)
    print(
        f"Backfilled {account.series:,} series: accepted {counted(account.accepted, 'row')} "
        f"and rejected {rejected:,}.",
        flush=True,
    )
    account.warn()
    if not account.accepted:
        fail(f"{label(file)} has no {'usable ' if rejected else ''}rows")
