"""Routers with known faults. Each keeps its own record of what it did to every packet."""
import fcntl
import heapq
import os
import select
import struct
import threading
import time
from collections import namedtuple
from ipaddress import ip_address

import handmade
from router import Router

OUT, BACK = "out", "back"
DELAY = 0.6
ROUND, CUT = 400, range(80, 320)

# A packet that is held goes behind the next one, or after this long if there is none.
HELD = 0.1

_TUNSETIFF, _IFF_TUN, _IFF_NO_PI = 0x400454CA, 0x0001, 0x1000
_FAR_NETWORK = ip_address("198.19.0.0").packed[:2]

# The delay of each copy that leaves, for the nth packet in one direction. No fault but a dead
# path touches the first or last of a round, which a receiver alone could not miss.
FAULTS = {
    "sound": lambda way, n: [0],
    "dead": lambda way, n: [],
    "one_way": lambda way, n: [0] if way == OUT else [],
    "lossy": lambda way, n: [] if n % 10 == 5 else [0],
    "slow": lambda way, n: [DELAY],
    "duplicating": lambda way, n: [0, 0] if n % 10 == 2 else [0],
    "reordering": lambda way, n: [HELD] if n % 10 == 5 else [0],
    "cut_off": lambda way, n: [] if n % ROUND in CUT else [0],
    # As many packets leave as came, so a bare count would find nothing wrong.
    "lossy_duplicating": lambda way, n: {2: [0, 0], 5: []}.get(n % 10, [0]),
    # A bare count would stop waiting while the last packets are still inside.
    "slow_duplicating": lambda way, n: [DELAY, DELAY] if n % 10 == 2 else [DELAY],
}

Counts = namedtuple("Counts", "packets lost duplicates reordered")


class Device(Router):
    """The kernel routes, and hands each packet to a thread through a tun on the way."""

    def __init__(self, fault):
        super().__init__()
        self.pin_neighbours()
        self.fault = FAULTS[fault]
        self.taken, self.passed = {OUT: 0, BACK: 0}, {OUT: [], BACK: []}
        self._inside, self._log = [], []
        with self.device.entered():
            self._tun = os.open("/dev/net/tun", os.O_RDWR)
            fcntl.ioctl(self._tun, _TUNSETIFF, struct.pack("16sH22x", b"fault",
                                                           _IFF_TUN | _IFF_NO_PI))
        for name in ("all", "fault", "dut0", "dut1"):
            self.device.sysctl(f"net.ipv4.conf.{name}.rp_filter", 0)
        self.device.ip("link set fault txqueuelen 10000 up", "route add default dev fault table 9",
                       "rule add iif dut0 table 9", "rule add iif dut1 table 9")
        self.tester.ip("link set lo up")
        self._is_open = True
        self._thread = threading.Thread(target=self._forward)
        self._thread.start()

    def _forward(self):
        # A veth queues for each processor, so a thread that moves can reorder its own packets.
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
        while self._is_open:
            wait = self._inside[0][0] - time.monotonic() if self._inside else 0.05
            if select.select([self._tun], [], [], max(wait, 0))[0]:
                self._take(os.read(self._tun, 2048))
            while self._inside and self._inside[0][0] <= time.monotonic():
                self._pass(*heapq.heappop(self._inside)[1:])

    def _take(self, packet):
        way = OUT if packet[16:18] == _FAR_NETWORK else BACK
        now, number = time.monotonic(), self.taken[way]
        self.taken[way] += 1
        for delay in self.fault(way, number):
            heapq.heappush(self._inside, (now + delay, way, number, packet))
        if self.fault(way, number - 1) == [HELD]:
            self._inside = sorted((now + 1e-6, *rest) if rest[:2] == [way, number - 1]
                                  else (due, *rest) for due, *rest in self._inside)

    def _pass(self, way, number, packet):
        self.passed[way].append(number)
        self._log.append((time.time_ns(), packet))
        os.write(self._tun, packet)

    def counts(self, way):
        """What a perfect tester would report. Reordering is as in RFC 4737."""
        firsts = list(dict.fromkeys(self.passed[way]))
        late = sum(number < max(firsts[:at], default=0) for at, number in enumerate(firsts))
        return Counts(len(self.passed[way]), self.taken[way] - len(firsts),
                      len(self.passed[way]) - len(firsts), late)

    def capture(self, path):
        """Writes what has left the device."""
        return handmade.save([handmade.ether(packet) for _, packet in self._log], path,
                             times=[when - handmade.EPOCH for when, _ in self._log])

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._is_open = False
        self._thread.join()
        os.close(self._tun)
        self.close()
