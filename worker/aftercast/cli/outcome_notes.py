"""What `publish` tells the user of the worker's judgement of its rows."""

import typer

from aftercast.cli.notes import note_rejections
from aftercast.cli.options import INTERRUPTED, note
from aftercast.cli.progress import progress
from aftercast.cli.text import counted
from aftercast.files.rejections import Group, Rejections
from aftercast.stream.client.outcomes import STALL_SECONDS, Ending, Outcomes, Tally

#: The message for each way that the wait can end. `{rows}` counts the rows whose outcome is unknown.
_ENDINGS = {
    Ending.NO_WORKER: "No worker is serving, so {rows} will wait in the stream.",
    Ending.WORKER_STOPPED: "warning: the worker stopped, with {rows} not yet judged and still in the stream.",
    Ending.STALLED: "warning: the worker made no progress for {seconds:g} s, with {rows} not yet judged.",
    Ending.DENIED: "The outcome of {rows} could not be read: this Redis user lacks the permissions.",
    Ending.UNREADABLE: "warning: the outcome of {rows} could not be read: {fault}",
}


def report_outcomes(outcomes: Outcomes, foreseen: Rejections) -> None:
    """Wait for the worker, and say what it did. `foreseen` has the rows that our own parser refused."""
    try:
        with progress() as say:
            ending = outcomes.wait(lambda: say(f"Waiting for the worker: {counted(outcomes.waiting, 'row')}"))
    except KeyboardInterrupt:
        _note_outcomes(outcomes, foreseen, "Stopped waiting, with {rows} not yet judged.")
        raise typer.Exit(INTERRUPTED) from None
    _note_outcomes(outcomes, foreseen, _ENDINGS.get(ending, ""))


def _note_outcomes(outcomes: Outcomes, foreseen: Rejections, ending: str) -> None:
    # Once the worker has judged any row, the foreseen ones are not listed, since they may be among them.
    if outcomes.tally.judged:
        _note_tally(outcomes.tally)
    else:
        note_rejections(foreseen, "will be rejected by the worker")
    if outcomes.waiting:
        note(
            ending.format(rows=counted(outcomes.waiting, "row"), seconds=STALL_SECONDS, fault=outcomes.fault)
        )
        if outcomes.tally.judged and (faulty := outcomes.waiting_faulty):
            note(f"warning: {faulty:,} of those will be rejected for a bad field.")
    if outcomes.tally.rejected["late"]:
        note("To put history under series that are already live, run this again with --backfill.")


def _note_tally(tally: Tally) -> None:
    least = "at least " if tally.unknown else ""
    accepted, rejected = counted(tally.accepted, "row"), tally.rejected.total()
    note(f"The worker accepted {least}{accepted} and rejected {least}{rejected:,}.")
    groups = {
        reason: Group(next(iter(examples.values())), tally.rejected[reason], list(examples))
        for reason, examples in sorted(tally.examples.items(), key=lambda item: (min(item[1]), item[0]))
    }
    note_rejections(Rejections(groups), "rejected", least)
    if tally.unknown:
        note(
            f"warning: the outcome of {counted(tally.unknown, 'row')} is unknown, because rejections were "
            "trimmed before they could be read. A higher streams.max_length keeps more."
        )
