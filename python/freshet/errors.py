"""What can go wrong between a client and the daemon."""
from __future__ import annotations


class Error(Exception):
    """The base of this package's errors."""


class Disconnected(Error, ConnectionError):
    """The daemon cannot be reached, or has gone away."""


class Timeout(Error, TimeoutError):
    """The daemon said nothing in time. It may still carry out the request."""


class RequestError(Error):
    """The daemon's own error. `pointer` is the JSON Pointer of the value at fault, if one is."""

    def __init__(self, code: int, message: str, pointer: str | None = None) -> None:
        super().__init__(code, message, pointer)
        self.code = code
        self.message = message
        self.pointer = pointer

    def __str__(self) -> str:
        return self.message


class BadRequest(RequestError):
    """The method or its parameters are wrong, and nothing has changed."""


class RequestFailed(RequestError):
    """The request was valid, but could not be carried out. A `wait` that times out is one."""
