"""Summaries of rejected entries in the log, at a bounded rate for the whole process.

Like the metrics, they can miss a commit whose reply was lost. The stream of rejections misses none.
"""

import logging
import threading
import time
from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from aftercast.stream.worker.ingest import Ingested
    from aftercast.stream.worker.input_reader import Delivery

log = logging.getLogger("aftercast.stream.rejections")

#: The least time between two summaries, except for the one when the worker stops.
INTERVAL_SECONDS = 60.0
#: This many of the commonest reasons get an example.
EXAMPLES = 3
#: The most characters that an example quotes of a series' name, and of a message.
NAME_CHARACTERS, MESSAGE_CHARACTERS = 80, 200


class RejectionLog:
    """Partitions add to it, each from its own thread, and the supervisor writes the summaries."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._counts: Counter[str] = Counter()
        self._examples: dict[str, str] = {}
        self._due = float("-inf")

    def add(self, counts: Mapping[str, int], examples: dict[str, str]) -> None:
        """Take in a commit's rejections. Both arguments are by reason."""
        if counts:
            with self._lock:
                self._counts.update(counts)
                self._examples = examples | self._examples

    def write_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self.write()

    def write(self) -> None:
        """Log what was rejected since the last summary, if anything was."""
        with self._lock:
            counts, self._counts = self._counts, Counter()
            examples, self._examples = self._examples, {}
        if not counts:
            return
        self._due = time.monotonic() + INTERVAL_SECONDS
        reasons = [
            f"{count} {reason}" + (f" (such as {examples[reason]})" if rank < EXAMPLES else "")
            for rank, (reason, count) in enumerate(counts.most_common())
        ]
        total = counts.total()
        log.warning("Rejected %d %s: %s", total, "entry" if total == 1 else "entries", ", ".join(reasons))


def examples_of(delivery: "Delivery", ingested: "Ingested") -> dict[str, str]:
    """One of a batch's rejections for each reason, as text that is safe to log."""
    examples: dict[str, str] = {}
    # What reached the engine has a name, even if it was mapped from other fields.
    for row, (reason, message) in ingested.results.refused.items():
        if reason not in examples:
            examples[reason] = _example(ingested.batch.series[row], message)
    for index, (reason, message) in ingested.refused.items():
        if reason in examples:
            continue
        entry = delivery.entries[index]
        if name := dict(zip(entry[0::2], entry[1::2], strict=False)).get(b"series"):
            examples[reason] = _example(name.decode(errors="replace"), message)
        else:
            examples[reason] = f"entry {delivery.ids[index].decode()}: {_quoted(message, MESSAGE_CHARACTERS)}"
    return examples


def _example(series: str, message: str) -> str:
    return f"series {_quoted(series, NAME_CHARACTERS)}: {_quoted(message, MESSAGE_CHARACTERS)}"


def _quoted(text: str, most: int) -> str:
    return repr(text[:most]) + "..." * (len(text) > most)
