"""An operator's tasks: checking a server, and exporting, importing and resetting state."""
