"""Reading users' tables as input entries."""


class FileError(Exception):
    """A file cannot be read or written. The message is for people."""
