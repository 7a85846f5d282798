"""Combination rules, one a file. `base.py` gives the interface; a new kind needs one line below."""

KINDS = {
    "after": "after:After",
    "bates_granger": "bates_granger:BatesGranger",
    "boa": "boa:Boa",
    "ewa": "ewa:Ewa",
    "fixed_share": "fixed_share:FixedShare",
    "information": "information:Information",
    "mean": "mean:Mean",
    "median": "median:Median",
    "mlpol": "mlpol:MlPol",
    "regression": "regression:Regression",
    "select": "select:Select",
    "trimmed": "trimmed:Trimmed",
    "winsorized": "winsorized:Winsorized",
}
