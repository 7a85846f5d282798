"""Base models, one a file. `base.py` gives the interface; a new kind needs one line below."""

KINDS = {
    "default": "default:DefaultBank",
    "naive": "simple.naive:Naive",
    "seasonal_naive": "simple.seasonal_naive:SeasonalNaive",
    "drift": "simple.drift:Drift",
    "stepwise_ar": "arima.stepwise_ar:StepwiseAr",
    "bayesian_ar": "arima.bayesian_ar:BayesianAr",
    "adaptive_arma": "arima.adaptive_arma:AdaptiveArma",
    "ses": "smoothing.ses:Ses",
    "holt_winters": "smoothing.holt_winters:HoltWinters",
    "croston": "smoothing.croston:Croston",
    "airline": "arima.airline:Airline",
    "ar": "arima.ar:Ar",
    "arma": "arima.arma:Arma",
    "arima": "arima.arima:Arima",
    "auto_arima": "arima.auto_arima:AutoArima",
    "external": "external:External",
}
