"""Naming a series by its labels, as Prometheus writes them."""

import hashlib
from collections.abc import Mapping

from aftercast.entries.fields import MAX_NAME_BYTES

_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "\n": "\\n"})
_DIGEST = 12


def series_name(labels: Mapping[str, str], metric: str = "") -> str:
    """Such as `up{instance="a",job="b"}`. `metric` takes the place of the label `__name__`.

    A name that is too long is cut, and ends in a hash of the whole, so that it stays its series' own.
    """
    pairs = (
        f'{key}="{text.translate(_ESCAPES)}"' for key, text in sorted(labels.items()) if key != "__name__"
    )
    inside = ",".join(pairs)
    raw = ((metric or labels.get("__name__", "")) + f"{{{inside}}}" * bool(inside)).encode(errors="replace")
    if len(raw) > MAX_NAME_BYTES:
        raw = raw[: MAX_NAME_BYTES - _DIGEST - 1] + b"~" + hashlib.sha256(raw).hexdigest()[:_DIGEST].encode()
    return raw.decode(errors="ignore")
