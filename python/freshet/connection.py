"""Lines of JSON on the daemon's socket."""
from __future__ import annotations

import json
import socket
import time

from .errors import Disconnected, Timeout


class Connection:
    def __init__(self, path: str, timeout: float | None) -> None:
        self.path = path
        self.socket = socket.socket(socket.AF_UNIX)
        self._timeout = timeout
        self._input = bytearray()
        try:
            self.socket.settimeout(timeout)
            self.socket.connect(path)
        except OSError as error:
            self.close()
            remedy = ("run as its user, or join the socket's group"
                      if isinstance(error, PermissionError) else
                      "forward its socket with `ssh -L`, and give the local path"
                      if path.startswith("ssh://") else
                      "start freshetd, or give its socket's path")
            raise Disconnected(f"cannot reach the daemon at {path}: "
                               f"{error.strerror or error}; {remedy}") from error

    def close(self) -> None:
        self.socket.close()

    def send(self, message: object) -> None:
        line = json.dumps(message, allow_nan=False).encode() + b"\n"
        try:
            self.socket.settimeout(self._timeout)
            self.socket.sendall(line)
        except (BrokenPipeError, ConnectionResetError):
            pass  # A daemon that turns a client away says why, so there may be a reply to read.
        except OSError as error:
            self.close()  # Half a line would spoil the next request.
            raise Disconnected(f"cannot write to the daemon at {self.path}: {error}") from error

    def receive_line(self, deadline: float | None) -> bytes:
        """`deadline` is by time.monotonic(), and passing it loses nothing."""
        searched = 0
        while (end := self._input.find(b"\n", searched)) < 0:
            searched = len(self._input)
            self._input += self._read(deadline)
        line = bytes(self._input[:end + 1])
        del self._input[:end + 1]
        return line

    def _read(self, deadline: float | None) -> bytes:
        try:
            self.socket.settimeout(deadline and max(deadline - time.monotonic(), 0))
            data = self.socket.recv(1 << 16)
        except (socket.timeout, BlockingIOError):
            raise Timeout(f"the daemon at {self.path} said nothing in time") from None
        except OSError as error:
            raise Disconnected(f"cannot read from the daemon at {self.path}: {error}") from error
        if not data:
            raise Disconnected(f"the daemon at {self.path} has gone away")
        return data
