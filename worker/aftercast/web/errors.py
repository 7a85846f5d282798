"""How the JSON API refuses a request."""

from http import HTTPStatus


class ApiError(Exception):
    """The message is for people. `retry_after` is in seconds, or 0 if asking again will not help."""

    def __init__(self, status: HTTPStatus, message: str, retry_after: int = 0) -> None:
        super().__init__(message)
        self.status, self.retry_after = status, retry_after


def no_such_series() -> ApiError:
    return ApiError(HTTPStatus.NOT_FOUND, "No series has this name.")
