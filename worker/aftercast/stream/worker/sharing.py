"""How many partitions each worker should hold.

Workers count each other in the roll, a hash of the live ones. It only advises: leases and fences decide.
"""

from aftercast.stream.connection.errors import StreamError
from aftercast.stream.connection.keys import Keys, roll_key
from aftercast.stream.connection.link import Link
from aftercast.stream.connection.scripts import ATTEND


def fair_share(partitions: int, workers: int, seniors: int) -> int:
    """How many partitions a worker should hold, if `seniors` of the workers came before it.

    The remainder goes to the earliest, so that a new worker makes as few partitions move as possible.
    """
    each, remainder = divmod(partitions, workers)
    return each + (seniors < remainder)


def attend(link: Link, first: Keys, name: str, seconds: float) -> tuple[int, int]:
    """Stay on the roll for `seconds`. Returns how many workers are on it, and how many came before us."""
    reply = ATTEND(link, (roll_key(first),), name, round(seconds * 1000))
    if isinstance(reply, bytes):
        raise StreamError(reply.decode(errors="replace"))
    return reply[0], reply[1]


def leave(link: Link, first: Keys, name: str) -> None:
    attend(link, first, name, 0)
