"""Users' tables: reading them as entries, running the engine over them and writing the output."""


class FileError(Exception):
    """A file cannot be read or written. The message is for people."""
