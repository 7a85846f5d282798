"""Naming a series by its labels, as Prometheus writes them, and reading them from its name."""

import hashlib
import re
from collections.abc import Mapping

from aftercast.entries.fields import MAX_NAME_BYTES

_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "\n": "\\n"})
_DIGEST = 12

_KEY, _TEXT = r"[\w.:/-]++", r'(?:[^"\\]|\\.)*+'
_PAIR = rf' *({_KEY}) *= *"({_TEXT})" *'
#: The labels end a name. In one that was cut, the last of them breaks off.
_LABELS = re.compile(
    rf'\{{(?P<pairs>(?:{_PAIR}(?:,|(?=\}})))++)(?: *\}}|(?:{_KEY}(?:=(?:".*)?)?)?~[0-9a-f]{{{_DIGEST}}})\Z',
    re.S,
)
_UNESCAPED = {"\\\\": "\\", '\\"': '"', "\\n": "\n"}


def series_name(labels: Mapping[str, str], metric: str = "") -> str:
    """Such as `up{instance="a",job="b"}`. `metric` takes the place of the label `__name__`.

    A name that is too long is cut, and ends in a hash of the whole, so that it stays its series' own.
    """
    pairs = (f"{key}={quoted(text)}" for key, text in sorted(labels.items()) if key != "__name__")
    inside = ",".join(pairs)
    raw = ((metric or labels.get("__name__", "")) + f"{{{inside}}}" * bool(inside)).encode(errors="replace")
    if len(raw) > MAX_NAME_BYTES:
        raw = raw[: MAX_NAME_BYTES - _DIGEST - 1] + b"~" + hashlib.sha256(raw).hexdigest()[:_DIGEST].encode()
    return raw.decode(errors="ignore")


def labels_of(series: str) -> list[tuple[str, str]]:
    """The labels at the end of a name such as `up{job="b"}`. Of a name that was cut, those that are whole."""
    found = _LABELS.search(series)
    pairs = re.findall(_PAIR, found["pairs"], re.S) if found else []
    return [(key, _unescaped(text) if "\\" in text else text) for key, text in pairs]


def _unescaped(text: str) -> str:
    return re.sub(r'\\[\\"n]', lambda escape: _UNESCAPED[escape[0]], text)


def quoted(text: str) -> str:
    """A label's value, as Prometheus writes it."""
    return f'"{text.translate(_ESCAPES)}"'
