"""The virtual machine: its cards and cables, QEMU's monitor, and commands in the guest."""
import base64
import json
import os
import socket
import subprocess
import time
from collections import namedtuple
from pathlib import Path

WORK = Path(os.environ["FRESHET_VM"])
PATIENCE = 120
BOOT_PATIENCE = 600

Card = namedtuple("Card", "name mac")
Cable = namedtuple("Cable", "driver model hub near far")


def _cable(hub, driver, model):
    near, far = (Card(f"{driver}-{end}", f"52:54:00:00:0{hub}:0{end}") for end in "ab")
    return Cable(driver, model, hub, near, far)


CABLES = [_cable(1, "virtio_net", "virtio-net-pci"), _cable(2, "e1000", "e1000"),
          _cable(3, "e1000e", "e1000e"), _cable(4, "vmxnet3", "vmxnet3")]

_QEMU = ["qemu-system-x86_64", "-nodefaults", "-display", "none", "-no-reboot",
         "-cpu", "qemu64,+ssse3,+sse4.1,+sse4.2,+popcnt",  # which DPDK needs
         "-smp", "2", "-m", "1536", "-kernel", WORK / "vmlinuz"]


def wait_until(condition, patience=30):
    deadline = time.monotonic() + patience
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return value


def _kvm_works():
    """Inside another virtual machine it may open, and then hang. With no disk, Linux soon quits."""
    try:
        probe = subprocess.run([*_QEMU, "-accel", "kvm", "-serial", "stdio", "-append",
                                "console=ttyS0 quiet panic=-1"], stdin=subprocess.DEVNULL,
                               capture_output=True, timeout=10)
    except subprocess.TimeoutExpired:
        return False
    return b"Unable to mount root" in probe.stdout


class _Channel:
    """The monitor and the guest's agent both take a line of JSON, and give one."""

    def __init__(self, path):
        self.socket = socket.socket(socket.AF_UNIX)
        wait_until(lambda: self.socket.connect_ex(str(path)) == 0)
        self.socket.settimeout(BOOT_PATIENCE)
        self.lines = self.socket.makefile("rb")

    def call(self, command, **arguments):
        self.socket.sendall(json.dumps({"execute": command, "arguments": arguments}).encode()
                            + b"\n")
        for line in self.lines:
            reply = json.loads(line)
            assert "error" not in reply, reply
            if "return" in reply:
                return reply["return"]
        raise AssertionError(f"the guest has stopped; see {WORK}/console.log and qemu.log")


class Job:
    """A bash script in the guest, which stops at its first failed command."""

    def __init__(self, agent, script):
        self.agent, self.script, self.began = agent, script, time.monotonic()
        self.pid = agent.call("guest-exec", path="/bin/bash", arg=["-ec", script],
                              **{"capture-output": True})["pid"]

    def _result(self):
        result = self.agent.call("guest-exec-status", pid=self.pid)
        return result["exited"] and result

    def wait(self, status=0):
        """`status` is the exit status that is expected, or None for any."""
        result = wait_until(self._result, PATIENCE)
        self.out, self.err = (base64.b64decode(result.get(key, "")).decode(errors="replace")
                              for key in ("out-data", "err-data"))
        self.status = result.get("exitcode", -1)
        print(f"[{self.status} after {time.monotonic() - self.began:.1f} s] {self.script}")
        assert status in (None, self.status), f"{self.script}\n{self.err}{self.out[:3000]}"
        return self

    @property
    def json(self):
        return json.loads(self.out)


class Machine:
    def __init__(self, folder):
        self.folder = folder
        self.accelerator = "kvm" if _kvm_works() else "tcg"
        words = [
            "-accel", self.accelerator, "-initrd", WORK / "initrd.img",
            # Emulation is much faster if each program always lies at the same address.
            "-append", "root=/dev/vda rw console=ttyS0 quiet panic=-1 net.ifnames=0 "
                       "ipv6.disable_ipv6=1 mitigations=off norandmaps",
            "-drive", f"file={WORK}/guest.img,format=raw,if=virtio,snapshot=on",
            "-virtfs", f"local,path={WORK}/share,mount_tag=share,security_model=none,readonly=on",
            "-serial", f"file:{WORK}/console.log", "-qmp", f"unix:{folder}/monitor,server,nowait",
            "-chardev", f"socket,id=agent,path={folder}/agent,server=on,wait=off",
            "-device", "virtio-serial",
            "-device", "virtserialport,chardev=agent,name=org.qemu.guest_agent.0"]
        for cable in CABLES:
            for card in (cable.near, cable.far):
                words += ["-netdev", f"hubport,id=to-{card.name},hubid={cable.hub}", "-device",
                          f"{cable.model},id={card.name},netdev=to-{card.name},mac={card.mac},"
                          "romfile="]
        with open(WORK / "qemu.log", "w") as log:
            self.qemu = subprocess.Popen(["setpriv", "--pdeathsig=KILL", *_QEMU, *words],
                                         stdin=subprocess.DEVNULL, stderr=log)

    def await_boot(self):
        self.monitor = _Channel(self.folder / "monitor")
        self.monitor.call("qmp_capabilities")
        self.agent = _Channel(self.folder / "agent")
        self.run("systemctl is-system-running --wait", None)

    def start(self, script):
        return Job(self.agent, script)

    def run(self, script, status=0):
        return self.start(script).wait(status)

    def holds(self, script):
        return self.run(script, None).status == 0

    def set_carrier(self, card, is_up):
        self.monitor.call("set_link", name=card.name, up=is_up)

    def plug(self, cable, card):
        """Adds a third card to the cable."""
        self.monitor.call("netdev_add", type="hubport", id=f"to-{card.name}", hubid=cable.hub)
        self.monitor.call("device_add", driver=cable.model, id=card.name, mac=card.mac,
                          netdev=f"to-{card.name}", romfile="")

    def unplug(self, card):
        self.monitor.call("device_del", id=card.name)
        wait_until(lambda: card.name not in [
            each["name"] for each in self.monitor.call("qom-list", path="/machine/peripheral")])
        self.monitor.call("netdev_del", id=f"to-{card.name}")

    def close(self):
        self.qemu.kill()
        self.qemu.wait()
