"""Tun interfaces, with this process as the program that reads and writes them."""
import fcntl
import os
import select
import struct
import threading

TUNSETIFF, TUNSETLINK = 0x400454CA, 0x400454CD
IFF_TUN = 1


class Tun:
    """`link_type` is an ARPHRD_ number for it to pass itself off as."""

    def __init__(self, namespace, name, mtu=1500, queue=20000, link_type=None):
        with namespace.entered():
            self.fd = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
        fcntl.ioctl(self.fd, TUNSETIFF, struct.pack("16sH22x", name.encode(), IFF_TUN))
        if link_type is not None:
            fcntl.ioctl(self.fd, TUNSETLINK, link_type)
        namespace.ip(f"link set {name} mtu {mtu} txqueuelen {queue} up")

    def read(self):
        """The (EtherType, packet) pairs that wait."""
        found = []
        while select.select([self.fd], [], [], 0)[0]:
            data = os.read(self.fd, 1 << 17)
            found.append((int.from_bytes(data[2:4], "big"), data[4:]))
        return found

    def packets(self):
        return [packet for _, packet in self.read()]

    def write(self, packet):
        os.write(self.fd, struct.pack(">HH", 0, 0x0800 if packet[0] >> 4 == 4 else 0x86DD) + packet)

    def close(self):
        if self.fd is not None:
            os.close(self.fd)
        self.fd = None


class Relay(threading.Thread):
    """Passes packets both ways between two tuns, as a VPN does, and notes their lengths."""

    def __init__(self, one, other, passes=lambda number: True):
        super().__init__(daemon=True)
        self.ends, self.passes, self.lengths = (one, other), passes, []
        self.stopping = threading.Event()
        self.start()

    def run(self):
        while not self.stopping.is_set():
            select.select([end.fd for end in self.ends], [], [], 0.05)
            for near, far in (self.ends, self.ends[::-1]):
                for packet in near.packets():
                    self.lengths.append(len(packet))
                    if self.passes(len(self.lengths)):
                        far.write(packet)

    def close(self):
        self.stopping.set()
        self.join()
