"""Publishing and reading, for the commands and the Python library."""
