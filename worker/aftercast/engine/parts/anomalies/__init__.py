"""Finding unusual values: each is judged against a band of what is usual at its time.

`seasons.py` says what is expected, `thresholds.py` how wide the band is, and `routine.py` what may leave it
and still be routine. `signals.py` measures a value against those, and `holding.py` keeps an episode from
changing them. `judge.py` takes these steps for one value, and `detect.py` writes what users see.
"""
