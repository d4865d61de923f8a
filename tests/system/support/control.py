"""A daemon under test, and a client for its socket."""
import json
import signal
import time

import freshet
from programs import PATIENCE, UNHURRIED, Process, wait_until


class Client:
    """Calls go through the Python package. The rest is for tests of the protocol itself."""

    def __init__(self, path="control.sock"):
        self.api = freshet.Client(path, timeout=PATIENCE)
        self.call = self.api.call
        self._connection = self.api._connection
        self.socket = self._connection.socket

    def send(self, message):
        """Bytes go as they are; anything else as a line of JSON."""
        raw = message if isinstance(message, bytes) else json.dumps(message).encode() + b"\n"
        self.socket.sendall(raw)

    def receive_line(self):
        """Empty once the daemon has hung up."""
        try:
            return self._connection.receive_line(time.monotonic() + PATIENCE)
        except freshet.Disconnected:
            return b""

    def receive(self):
        return json.loads(self.receive_line())

    def ask(self, message):
        self.send(message)
        return self.receive()

    def request(self, method, **params):
        reply = self.ask({"jsonrpc": "2.0", "id": method, "method": method, "params": params})
        assert (reply["jsonrpc"], reply["id"]) == ("2.0", method)
        return reply

    def refused(self, method, **params):
        reply = self.request(method, **params)
        assert "result" not in reply
        return reply["error"]

    def close(self):
        self.api.close()


class Daemon(Client):
    def __init__(self, *arguments, path="control.sock", **options):
        self.process = Process("freshetd", "--json", UNHURRIED, *arguments, **options)
        wait_until(lambda: "listening" in self.process.err or self.process.popen.poll() is not None)
        assert self.process.popen.poll() is None, self.process.err
        self.has_ended = False
        super().__init__(path)

    def start(self, *sources, **params):
        return self.api.start(sources=sources, **params)

    def states(self):
        return {each["name"]: each["state"] for each in self.api.list()["sources"]}

    def packets(self, name="*"):
        return self.api.stats(name)["packets"]

    def await_more(self, count, name="*"):
        goal = self.packets(name) + count
        wait_until(lambda: self.packets(name) >= goal)

    def await_state(self, name, state):
        wait_until(lambda: self.states()[name] == state)

    def wait(self, status=0):
        """Returns its last report."""
        self.has_ended = True
        return self.process.wait(status).report

    def shutdown(self, status=0):
        self.api.shutdown()
        return self.wait(status)

    def close(self):
        super().close()
        if not self.has_ended:
            self.process.signal(signal.SIGTERM)
            self.wait()
