"""Combination rules, one a file. `base.py` gives the interface; a new kind needs one line below."""

KINDS = {
    "after": "after:After",
    "mean": "mean:Mean",
}
