"""Captured conversations with true sequence numbers, and what tshark makes of a capture's."""
import re
from collections import Counter

import captures
from handmade import (ACK, CLIENT, DST_MAC, FIN, MS, PSH, SERVER, SRC_MAC, SYN, ether, save, tcp,
                      udp)

RST = 0x04
C, S = 0, 1


class Talk:
    """`packets` has (time, frame). Each packet comes `after` the one before."""

    def __init__(self, port=40000, to=80, start=0, client=CLIENT, server=SERVER, tags=b"",
                 numbers=(1000, 2**32 - 100), protocol="tcp"):
        self.ends = (client, port, SRC_MAC), (server, to, DST_MAC)
        self.time, self.tags, self.next, self.protocol = start, tags, list(numbers), protocol
        self.packets = []

    def send(self, side, payload=b"", flags=ACK | PSH, after=MS // 10):
        (src, sport, src_mac), (dst, dport, dst_mac) = self.ends[side], self.ends[1 - side]
        keys = {"src": src, "dst": dst}
        if self.protocol == "tcp":
            keys.update(flags=flags, seq=self.next[side] % 2**32, ack=self.next[1 - side] % 2**32)
        packet = (tcp if self.protocol == "tcp" else udp)(payload, sport, dport, **keys)
        self.next[side] += len(payload) + bool(flags & (SYN | FIN))
        self.time += after
        self.packets.append((self.time, ether(packet, self.tags, src=src_mac, dst=dst_mac)))
        return self

    def open(self):
        return self.send(C, flags=SYN).send(S, flags=SYN | ACK).send(C, flags=ACK)

    def close(self, first=C):
        self.send(first, flags=FIN | ACK).send(1 - first, flags=FIN | ACK)
        return self.send(first, flags=ACK)

    def exchange(self, *messages, first=C):
        """The sides take turns. A long message is cut into segments."""
        for index, message in enumerate(messages):
            for at in range(0, len(message), 1400):
                self.send((first + index) % 2, message[at:at + 1400])
        return self


def save_talks(*talks, file="in.pcap"):
    packets = sorted((each for talk in talks for each in talk.packets), key=lambda each: each[0])
    return save([frame for _, frame in packets], file, times=[time for time, _ in packets])


def followed(path, protocol="tcp", most=10):
    """Each stream's (side, bytes), as tshark reassembles it. The first to send is side 0."""
    text = captures.tshark(path, "-q", *[f"-zfollow,{protocol},raw,{n}" for n in range(most)])
    streams = {}
    pattern = r"(?s)stream eq (\d+)\nNode 0: (\S+)\nNode 1: \S+\n(.*?)=="
    for number, node, body in re.findall(pattern, text):
        if node != ":0":
            streams[int(number)] = [(int(line[0] == "\t"), bytes.fromhex(line))
                                    for line in body.splitlines() if line]
    return [streams[number] for number in sorted(streams)]


def merged(stream):
    """Without the boundaries of its segments."""
    runs = []
    for side, data in stream:
        if runs and runs[-1][0] == side:
            data = runs.pop()[1] + data
        runs.append((side, data))
    return tuple(runs)


def dialogues(path, **options):
    return Counter(map(merged, followed(path, **options)))
