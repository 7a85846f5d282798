"""The two ways in which work on Redis can fail, beside redis-py's own errors."""


class StreamError(Exception):
    """A fault that trying again will not mend. The message is for people and holds no password."""


class Interrupted(Exception):
    """What is in memory may no longer match Redis, so the partition must be loaded again."""


class PermissionDenied(StreamError):
    """The Redis user may not run a command, or use a key."""
