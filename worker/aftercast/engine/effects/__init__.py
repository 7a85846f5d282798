"""Effects: what is explained by things known in advance. `stage.py` takes them out and puts them back."""
