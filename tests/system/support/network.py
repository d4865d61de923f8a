"""Private network namespaces, and a lab of two that a veth joins."""
import contextlib
import ctypes
import mmap
import os
import socket
import struct
import subprocess
from pathlib import Path

CLONE_NEWNS = 0x00020000
CLONE_NEWUSER = 0x10000000
CLONE_NEWNET = 0x40000000

NEAR_MAC, FAR_MAC = "02:00:00:00:0a:01", "02:00:00:00:0a:02"
NEAR_IP, FAR_IP = "10.9.0.1", "10.9.0.2"
NEAR_IP6, FAR_IP6 = "fd00:9::1", "fd00:9::2"

_libc = ctypes.CDLL(None, use_errno=True)


def _call(name, *arguments):
    if getattr(_libc, name)(*arguments) != 0:
        raise OSError(ctypes.get_errno(), f"{name}: {os.strerror(ctypes.get_errno())}")


def isolate():
    """Leaves this process, and all that it starts, with loopback only and private mounts."""
    user, group = os.geteuid(), os.getegid()
    try:
        _call("unshare", CLONE_NEWNET | CLONE_NEWNS)
    except PermissionError:
        _call("unshare", CLONE_NEWUSER | CLONE_NEWNET | CLONE_NEWNS)
        Path("/proc/self/setgroups").write_text("deny")
        Path("/proc/self/uid_map").write_text(f"0 {user} 1")
        Path("/proc/self/gid_map").write_text(f"0 {group} 1")
    private_recursive = ctypes.c_ulong(1 << 18 | 1 << 14)
    _call("mount", b"none", b"/", None, private_recursive, None)
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)


def _open_current():
    return os.open("/proc/thread-self/ns/net", os.O_RDONLY)


@contextlib.contextmanager
def _returning():
    home = _open_current()
    try:
        yield
    finally:
        _call("setns", home, CLONE_NEWNET)
        os.close(home)


class Namespace:
    def __init__(self):
        with _returning():
            _call("unshare", CLONE_NEWNET)
            self.fd = _open_current()
        self.path = f"/proc/{os.getpid()}/fd/{self.fd}"

    @contextlib.contextmanager
    def entered(self):
        """Sockets and processes that are made meanwhile belong to this namespace."""
        with _returning():
            _call("setns", self.fd, CLONE_NEWNET)
            yield

    def run(self, command, text=None):
        with self.entered():
            subprocess.run(command.split(), input=text, text=True, check=True, timeout=60)

    def ip(self, *commands):
        self.run("ip -batch -", "\n".join(commands) + "\n")

    def sysctl(self, name, value):
        with self.entered():
            Path("/proc/sys", name.replace(".", "/")).write_text(str(value))

    def received(self, interface):
        """The kernel's count of (packets, bytes)."""
        with self.entered():
            lines = Path("/proc/thread-self/net/dev").read_text().splitlines()[2:]
        counters = {line.split(":")[0].strip(): line.split(":")[1].split() for line in lines}
        return int(counters[interface][1]), int(counters[interface][0])

    def close(self):
        os.close(self.fd)


class Tap:
    """Keeps the first frames that reach an interface. Unlike a socket's buffer, a ring needs
    neither privileges nor a reader to hold many."""
    SLOT, SLOTS, BLOCK = 2048, 4096, 1 << 16
    SOL_PACKET, RX_RING, VERSION, IGNORE_OUTGOING = 263, 5, 10, 23

    def __init__(self, interface):
        size = self.SLOT * self.SLOTS
        self.socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW,
                                    0 if interface else socket.htons(3))
        self.socket.setsockopt(self.SOL_PACKET, self.VERSION, 1)
        self.socket.setsockopt(self.SOL_PACKET, self.IGNORE_OUTGOING, 1)
        self.socket.setsockopt(self.SOL_PACKET, self.RX_RING, struct.pack(
            "4I", self.BLOCK, size // self.BLOCK, self.SLOT, self.SLOTS))
        self.ring = mmap.mmap(self.socket.fileno(), size)
        if interface:
            self.socket.bind((interface, 3))

    def frames(self):
        """Without their outer VLAN tags, which the kernel takes off."""
        found = []
        for slot in range(0, len(self.ring), self.SLOT):
            status, _, length, start = struct.unpack_from("IIIH", self.ring, slot)
            if not status & 1:
                break
            found.append(self.ring[slot + start:slot + start + length])
        return found

    def close(self):
        self.ring.close()
        self.socket.close()


class Lab:
    """`near` holds lab0 and `far` holds lab1. Without `ipv6`, the kernels send nothing unasked."""

    def __init__(self, ipv6=False, queues=2, mtu=1500):
        self.near, self.far = Namespace(), Namespace()
        self.taps = []
        for side in (self.near, self.far):
            side.sysctl("net.ipv6.conf.default.disable_ipv6", int(not ipv6))
            side.sysctl("net.ipv6.conf.default.accept_dad", 0)
        shape = f"mtu {mtu} numtxqueues {queues} numrxqueues {queues}"
        self.near.ip(f"link add lab0 address {NEAR_MAC} {shape} type veth "
                     f"peer name lab1 address {FAR_MAC} {shape} netns {self.far.path}")
        for side, name, ip, ip6 in ((self.far, "lab1", FAR_IP, FAR_IP6),
                                    (self.near, "lab0", NEAR_IP, NEAR_IP6)):
            side.ip("link set lo up", f"link set {name} up", f"address add {ip}/24 dev {name}",
                    *[f"address add {ip6}/64 dev {name} nodad"] * ipv6)

    def arrived(self):
        return self.far.received("lab1")[0]

    def tap(self):
        with self.far.entered():
            self.taps.append(Tap("lab1"))
        return self.taps[-1]

    def pin_neighbours(self):
        """So that no ARP joins the count."""
        self.near.ip(f"neighbour replace {FAR_IP} lladdr {FAR_MAC} dev lab0 nud permanent")
        self.far.ip(f"neighbour replace {NEAR_IP} lladdr {NEAR_MAC} dev lab1 nud permanent")

    def close(self):
        for each in (*self.taps, self.near, self.far):
            each.close()


def udp_listener(host="127.0.0.1"):
    """A socket on a free port, and its HOST:PORT."""
    ipv6 = ":" in host
    listener = socket.socket(socket.AF_INET6 if ipv6 else socket.AF_INET, socket.SOCK_DGRAM)
    listener.bind((host, 0))
    listener.settimeout(20)
    return listener, f"{f'[{host}]' if ipv6 else host}:{listener.getsockname()[1]}"
