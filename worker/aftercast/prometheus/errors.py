"""What a server's errors and warnings mean."""

import re
from collections.abc import Iterable
from enum import Enum, auto


class Trouble(Enum):
    #: Asking again may work.
    PASSING = auto()
    #: Asking for fewer steps may work.
    TIMEOUT = auto()
    #: The server will not answer this query for these steps. The query may be wrong or over a limit, but
    #: Thanos and a VictoriaMetrics cluster also report a store that is down in this way.
    DECLINED = auto()
    #: One of the steps will never have an answer.
    NO_ANSWER = auto()
    #: The address or the login is wrong.
    NO_ACCESS = auto()


class PrometheusError(Exception):
    """The message is for people, and holds no secret."""

    def __init__(self, message: str, trouble: Trouble = Trouble.NO_ACCESS, wait: float = 0) -> None:
        super().__init__(message)
        #: `wait` is how long the server asks to be left alone.
        self.trouble, self.wait = trouble, wait


_BY_ERROR_TYPE = {
    "bad_data": Trouble.DECLINED,
    "execution": Trouble.DECLINED,
    "timeout": Trouble.TIMEOUT,
    "canceled": Trouble.PASSING,
    "internal": Trouble.PASSING,
    "unavailable": Trouble.PASSING,
}
# A proxy gives no error type, and VictoriaMetrics only repeats the status in it.
_BY_STATUS = {
    400: Trouble.DECLINED,
    408: Trouble.PASSING,
    413: Trouble.DECLINED,
    422: Trouble.DECLINED,
    429: Trouble.PASSING,
    499: Trouble.PASSING,
    504: Trouble.TIMEOUT,
}
# Series that collide, and a time that is no longer stored. Only the message shows these.
_NEVER_ANSWERED = re.compile(
    r"many-to-many|duplicate (output )?(time ?)?series|same labelset|multiple matches|OutsideRetention"
)
# Prometheus lists ten warnings, and then counts the rest.
_HARMLESS_WARNING = re.compile(r"PromQL|\d+ more (\w+ )?annotations omitted")
_MESSAGE_HEAD, _MESSAGE_TAIL = 100, 400


def trouble_of(status: int, error_type: str, message: str) -> Trouble:
    if _NEVER_ANSWERED.search(message):
        return Trouble.NO_ANSWER
    otherwise = Trouble.PASSING if status >= 500 else Trouble.NO_ACCESS
    return _BY_ERROR_TYPE.get(error_type) or _BY_STATUS.get(status, otherwise)


def omissions(warnings: Iterable[str]) -> list[str]:
    """The warnings that may mean missing data. Those of PromQL itself, as of a rate of a gauge, do not."""
    return [text for text in warnings if not _HARMLESS_WARNING.match(text)]


def shortened(message: str) -> str:
    """The middle of a long message is cut, since VictoriaMetrics gives the query first and the cause last."""
    if len(message) <= _MESSAGE_HEAD + _MESSAGE_TAIL:
        return message
    return f"{message[:_MESSAGE_HEAD]} ... {message[-_MESSAGE_TAIL:]}"
