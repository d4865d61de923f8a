"""A daemon under test, and a client for its socket."""
import json
import signal
import socket

from programs import PATIENCE, UNHURRIED, Process, wait_until


class Client:
    def __init__(self, path="control.sock"):
        self.socket = socket.socket(socket.AF_UNIX)
        self.socket.settimeout(PATIENCE)
        self.socket.connect(path)
        self.replies = self.socket.makefile("rb")

    def send(self, message):
        """Bytes go as they are; anything else as a line of JSON."""
        raw = message if isinstance(message, bytes) else json.dumps(message).encode() + b"\n"
        self.socket.sendall(raw)

    def receive(self):
        return json.loads(self.replies.readline())

    def ask(self, message):
        self.send(message)
        return self.receive()

    def request(self, method, **params):
        reply = self.ask({"jsonrpc": "2.0", "id": method, "method": method, "params": params})
        assert (reply["jsonrpc"], reply["id"]) == ("2.0", method)
        return reply

    def call(self, method, **params):
        reply = self.request(method, **params)
        assert "error" not in reply
        return reply["result"]

    def refused(self, method, **params):
        reply = self.request(method, **params)
        assert "result" not in reply
        return reply["error"]

    def close(self):
        self.replies.close()
        self.socket.close()


class Daemon(Client):
    def __init__(self, *arguments, path="control.sock", **options):
        self.process = Process("freshetd", "--json", UNHURRIED, *arguments, **options)
        wait_until(lambda: "listening" in self.process.err or self.process.popen.poll() is not None)
        assert self.process.popen.poll() is None, self.process.err
        self.has_ended = False
        super().__init__(path)

    def start(self, *sources, **params):
        return self.call("start", sources=sources, **params)

    def states(self):
        return {each["name"]: each["state"] for each in self.call("list")["sources"]}

    def packets(self, name="*"):
        return self.call("stats", name=name)["packets"]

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
        self.call("shutdown")
        return self.wait(status)

    def close(self):
        super().close()
        if not self.has_ended:
            self.process.signal(signal.SIGTERM)
            self.wait()
