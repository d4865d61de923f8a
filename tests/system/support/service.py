"""The systemd units as text, and the parts of a service manager that the daemon meets."""
import os
import socket
import subprocess
from pathlib import Path

import pytest

from programs import PATIENCE, ROOT

UNITS = ROOT / "systemd"

# Ids that no account has, so that nothing else counts against their locked memory.
USER, GROUP, OTHER_GROUP = 61001, 61002, 61003


def settings(name, unit="freshet.service"):
    """The value of each line that sets it."""
    pairs = [line.partition("=") for line in (UNITS / unit).read_text().splitlines()]
    return [value for key, _, value in pairs if key == name]


def _expand(name):
    if not name.startswith("@"):
        return {name}
    listing = subprocess.run(["systemd-analyze", "syscall-filter", name], check=True, text=True,
                             capture_output=True, timeout=PATIENCE).stdout
    members = [line.strip() for line in listing.splitlines()[1:]]
    return {call for each in members if each and each[0] != "#" for call in _expand(each)}


def allowed_calls():
    allowed = set()
    for line in settings("SystemCallFilter"):
        calls = {call for name in line.lstrip("~").split() for call in _expand(name)}
        allowed = allowed - calls if line.startswith("~") else allowed | calls
    return allowed


def require_root():
    if Path("/proc/self/uid_map").read_text().split() != ["0", "0", str(2**32 - 1)]:
        pytest.skip("changing to another user or group needs real root")


def as_unit_user(groups=()):
    """A wrapper that leaves a program only what the unit grants."""
    def only(setting):
        return "-all" + "".join(f",+{name[4:].lower()}" for name in settings(setting)[0].split())

    require_root()
    return ["setpriv", f"--reuid={USER}", f"--regid={GROUP}", "--no-new-privs",
            f"--groups={','.join(map(str, groups))}" if groups else "--clear-groups",
            f"--bounding-set={only('CapabilityBoundingSet')}",
            f"--inh-caps={only('AmbientCapabilities')}",
            f"--ambient-caps={only('AmbientCapabilities')}"]


class Manager:
    """The far end of $NOTIFY_SOCKET."""

    def __init__(self):
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.socket.bind(f"\0freshet-test-{os.getpid()}")
        self.environment = {"NOTIFY_SOCKET": f"@freshet-test-{os.getpid()}"}

    def receive(self, patience=PATIENCE / 2):
        """The next message's assignments, or None."""
        self.socket.settimeout(patience)
        try:
            return dict(line.split("=", 1) for line in self.socket.recv(4096).decode().splitlines())
        except (TimeoutError, BlockingIOError):
            return None

    def expect(self, key, text=""):
        for _ in range(200):
            message = self.receive()
            assert message, f"no {key} came"
            if key in message and text in message[key]:
                return message
        raise AssertionError(f"no {key} said {text}")

    def discard(self):
        while self.receive(0):
            pass
