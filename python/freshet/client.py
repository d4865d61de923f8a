"""The methods of the daemon's socket."""
from __future__ import annotations

import json
import os
import time
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar, Union

from .connection import Connection
from .errors import BadRequest, RequestFailed

DEFAULT_SOCKET = "/run/freshet/control.sock"
_COULD_NOT_CARRY_OUT = -32000

Result = dict[str, Any]
Quantity = Union[float, str]  # 0.5, or with a unit: "500ms"
_Client = TypeVar("_Client", bound="Client")


class Notification(NamedTuple):
    """`method` is "stats" or "state"."""
    method: str
    params: Result


def _deadline(timeout: float | None) -> float | None:
    return None if timeout is None else time.monotonic() + timeout


class Client:
    """One connection to the daemon, for one thread at a time.

    `path` defaults to $FRESHET_SOCKET, and then to the service's socket. `timeout` bounds the
    seconds for each reply, but not for that to `wait`. A parameter that is None is left out.
    """

    def __init__(self, path: str | os.PathLike[str] | None = None, *,
                 timeout: float | None = 120) -> None:
        path = path or os.environ.get("FRESHET_SOCKET") or DEFAULT_SOCKET
        self._connection = Connection(os.fspath(path), timeout)
        self._timeout = timeout
        self._last_id = 0
        self._unread: deque[Notification] = deque()

    def __enter__(self: _Client) -> _Client:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Ends the connection. The sources go on."""
        self._connection.close()

    def call(self, method: str, /, **params: object) -> Result:
        """Any method by its name, such as one that is newer than this package."""
        self._last_id += 1
        self._connection.send({
            "jsonrpc": "2.0", "id": self._last_id, "method": method,
            "params": {key: value for key, value in params.items() if value is not None}})
        reply = self._await_reply(_deadline(None if method == "wait" else self._timeout))
        if "error" in reply:
            error = reply["error"]
            kind = RequestFailed if error["code"] == _COULD_NOT_CARRY_OUT else BadRequest
            raise kind(error["code"], error["message"], error.get("data", {}).get("pointer"))
        result: Result = reply["result"]
        return result

    def _await_reply(self, deadline: float | None) -> Result:
        while True:
            message = self._receive(deadline)
            # A request that could not be read gets no id back. Any other is of one that timed out.
            if "id" in message and message["id"] in (self._last_id, None):
                return message

    def _receive(self, deadline: float | None) -> Result:
        message: Result = json.loads(self._connection.receive_line(deadline))
        if "id" not in message:
            self._unread.append(Notification(message["method"], message["params"]))
        return message

    def start(self, *, sources: Sequence[Mapping[str, object]],
              outputs: Mapping[str, Mapping[str, object]] | None = None, seed: int | None = None,
              duration: Quantity | None = None, version: int | None = None,
              receive: str | Sequence[str] | None = None,
              serve: str | Sequence[str] | None = None,
              serve_address: Sequence[object] | None = None) -> Result:
        """Starts sources at one instant. `start(**dump)` restores a dump."""
        return self.call("start", sources=sources, outputs=outputs, seed=seed, duration=duration,
                         version=version, receive=receive, serve=serve,
                         serve_address=serve_address)

    def stop(self, name: str) -> Result:
        """Ends the sources with this name, or that match it as a glob."""
        return self.call("stop", name=name)

    def pause(self, name: str) -> Result:
        """Holds sources until `resume`."""
        return self.call("pause", name=name)

    def resume(self, name: str) -> Result:
        """Lets paused sources go on from where they stood."""
        return self.call("resume", name=name)

    def rescale(self, name: str, *, factor: Quantity | None = None, rate: Quantity | None = None,
                count: int | None = None, over: Quantity | None = None) -> Result:
        """Changes the load by one of `factor`, `rate` and `count`, at once or `over` a time."""
        return self.call("rescale", name=name, factor=factor, rate=rate, count=count, over=over)

    def clear(self, name: str | None = None) -> Result:
        """Starts counters, percentiles and rates again, and leaves the traffic alone."""
        return self.call("clear", name=name)

    def wait(self, name: str | None = None, *, timeout: Quantity | None = None) -> Result:
        """Returns when the sources have ended and their last packets have been waited for."""
        return self.call("wait", name=name, timeout=timeout)

    def stats(self, name: str | None = None) -> Result:
        """The report, as of now."""
        return self.call("stats", name=name)

    def list(self, name: str | None = None) -> Result:
        """Each source's state and intended load."""
        return self.call("list", name=name)

    def reload(self) -> Result:
        """Applies the changes in the daemon's config."""
        return self.call("reload")

    def dump(self) -> Result:
        """What runs now, as a scenario."""
        return self.call("dump")

    def shutdown(self) -> Result:
        """Ends the daemon, and returns when its files are complete."""
        return self.call("shutdown")

    def version(self) -> Result:
        """Of the release, the protocol and the scenario format."""
        return self.call("version")

    def subscribe(self, *, interval: Quantity | None = None) -> Result:
        """Asks for `stats` at each interval and for each change of `state`; see `notifications`."""
        return self.call("subscribe", interval=interval)

    def notifications(self, timeout: float | None = None) -> Iterator[Notification]:
        """Yields them in order, with those that came during other calls.

        It raises Timeout after that many seconds without one, and Disconnected when the daemon
        ends.
        """
        while True:
            deadline = _deadline(timeout)
            while not self._unread:
                self._receive(deadline)
            yield self._unread.popleft()
