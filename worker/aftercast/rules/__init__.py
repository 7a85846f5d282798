"""Combination rules, one a file. `base.py` gives the interface; a new kind needs one line below."""

KINDS = {
    "after": "likelihood.after:After",
    "bates_granger": "least_squares.bates_granger:BatesGranger",
    "boa": "regret.boa:Boa",
    "ewa": "regret.ewa:Ewa",
    "fixed_share": "regret.fixed_share:FixedShare",
    "information": "likelihood.information:Information",
    "mean": "averages.mean:Mean",
    "median": "averages.median:Median",
    "mlpol": "regret.mlpol:MlPol",
    "regression": "least_squares.regression:Regression",
    "select": "likelihood.select:Select",
    "trimmed": "averages.trimmed:Trimmed",
    "winsorized": "averages.winsorized:Winsorized",
}
