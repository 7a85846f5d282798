"""Base models, one a file. `base.py` gives the interface; a new kind needs one line below."""

KINDS = {
    "default": "default:DefaultBank",
    "naive": "naive:Naive",
    "seasonal_naive": "seasonal_naive:SeasonalNaive",
    "drift": "drift:Drift",
    "stepwise_ar": "stepwise_ar:StepwiseAr",
    "bayesian_ar": "bayesian_ar:BayesianAr",
    "adaptive_arma": "adaptive_arma:AdaptiveArma",
    "ses": "ses:Ses",
    "holt_winters": "holt_winters:HoltWinters",
    "airline": "airline:Airline",
    "ar": "ar:Ar",
    "arma": "arma:Arma",
    "arima": "arima:Arima",
    "auto_arima": "auto_arima:AutoArima",
    "external": "external:External",
}
