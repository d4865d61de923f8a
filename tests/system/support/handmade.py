"""Packets and capture files, built by hand. Checksums are right unless a test spoils them."""
import struct
from ipaddress import ip_address
from pathlib import Path

import workloads
from captures import SECOND

MS = SECOND // 1000
EPOCH = 1_600_000_000 * SECOND
CLIENT, SERVER = "10.1.0.1", "10.2.0.1"
CLIENT6, SERVER6 = "fd00:1::1", "fd00:2::1"
SRC_MAC, DST_MAC = "02:00:00:00:00:01", "02:00:00:00:00:02"
ICMP, TCP, UDP, ICMP6 = 1, 6, 17, 58
HOP_BY_HOP, ROUTING, FRAGMENT, DESTINATION = 0, 43, 44, 60
FIN, SYN, PSH, ACK, CWR = 0x01, 0x02, 0x08, 0x10, 0x80


def mac(text):
    return bytes.fromhex(text.replace(":", ""))


def packed(address):
    return ip_address(address).packed


def filler(size):
    return (bytes(range(251)) * (size // 251 + 1))[:size]


def patched(data, at, new):
    return data[:at] + new + data[at + len(new):]


def checksum(data):
    total = int.from_bytes(data + bytes(len(data) % 2), "big")
    return struct.pack(">H", -total % 0xFFFF)


def pseudo_header(src, dst, protocol, length):
    return packed(src) + packed(dst) + struct.pack(">HI", protocol, length)


def ip(protocol, body, src=CLIENT, dst=SERVER, ttl=64, tos=0, ident=1, offset=0, options=b""):
    if ":" in src:
        return (struct.pack(">IHBB", 6 << 28 | tos << 20, len(body), protocol, ttl)
                + packed(src) + packed(dst) + body)
    length = 20 + len(options)
    header = struct.pack(">BBHHHBBH", 0x40 | length // 4, tos, length + len(body), ident, offset,
                         ttl, protocol, 0) + packed(src) + packed(dst) + options
    return patched(header, 10, checksum(header)) + body


def _transport(protocol, body, sum_at, src=CLIENT, dst=SERVER, headers=(), final=None, **keys):
    """`headers` are IPv6 extensions, as (type, all but the first byte). `final` ends a route."""
    pseudo = b"" if protocol == ICMP else pseudo_header(src, final or dst, protocol, len(body))
    value = checksum(pseudo + body)
    body = patched(body, sum_at, b"\xff\xff" if protocol == UDP and value == b"\0\0" else value)
    for kind, rest in reversed(headers):
        protocol, body = kind, bytes([protocol]) + rest + body
    return ip(protocol, body, src, dst, **keys)


def udp(payload=filler(30), sport=40000, dport=7000, **keys):
    return _transport(UDP, struct.pack(">4H", sport, dport, 8 + len(payload), 0) + payload, 6,
                      **keys)


def tcp(payload=filler(30), sport=40000, dport=7000, flags=ACK, seq=1000, ack=1, **keys):
    header = struct.pack(">HHIIBBHHH", sport, dport, seq, ack, 0x50, flags, 8192, 0, 0)
    return _transport(TCP, header + payload, 16, **keys)


def icmp(kind, payload, **keys):
    protocol = ICMP6 if ":" in keys.get("src", "") else ICMP
    return _transport(protocol, bytes([kind]) + bytes(7) + payload, 2, **keys)


def padding_header(kind):
    return kind, bytes([0, 1, 4, 0, 0, 0, 0])


def routing_header(kind, left, *addresses):
    last = len(addresses) - 1 if kind == 4 else 0
    return ROUTING, (bytes([2 * len(addresses), kind, left, last, 0, 0, 0])
                     + b"".join(map(packed, addresses)))


def fragments(packet, size):
    """Of a packet with no options or extensions."""
    is_ipv6 = packet[0] >> 4 == 6
    body, pieces = packet[40 if is_ipv6 else 20:], []
    for at in range(0, len(body), size):
        piece, more = body[at:at + size], at + size < len(body)
        if is_ipv6:
            header = struct.pack(">BBHI", packet[6], 0, at | more, 77)
            pieces.append(ip(FRAGMENT, header + piece, *addresses(packet)))
        else:
            pieces.append(ip(packet[9], piece, *addresses(packet), offset=more << 13 | at // 8,
                             ident=int.from_bytes(packet[4:6], "big")))
    return pieces


def addresses(packet):
    at, size = (8, 16) if packet[0] >> 4 == 6 else (12, 4)
    return tuple(str(ip_address(packet[start:start + size])) for start in (at, at + size))


def ethertype(packet):
    return b"\x86\xdd" if packet[0] >> 4 == 6 else b"\x08\x00"


def tag(control, kind=0x8100):
    return struct.pack(">HH", kind, control)


def ether(packet, tags=b"", kind=None, src=SRC_MAC, dst=DST_MAC):
    return mac(dst) + mac(src) + tags + (kind or ethertype(packet)) + packet


def opaque(size):
    """A frame that is not IP, so that nothing can split it."""
    return ether(filler(size - 14), kind=b"\x88\xb5")


def numbered(count, size=60, first=0):
    return [ether(udp(index.to_bytes(4, "big") + bytes(size - 46)))
            for index in range(first, first + count)]


def number(frame):
    return int.from_bytes(frame[42:46], "big")


def pcap(frames, times=None, gap=MS, link=1, order="<", nano=True, snaplen=262144):
    """A frame is bytes, or (bytes, its length on the wire). Times are in nanoseconds."""
    parts = [struct.pack(order + "IHHiIII", 0xA1B23C4D if nano else 0xA1B2C3D4, 2, 4, 0, 0,
                         snaplen, link)]
    for index, frame in enumerate(frames):
        data, size = frame if isinstance(frame, tuple) else (frame, len(frame))
        seconds, rest = divmod(EPOCH + (times[index] if times else index * gap), SECOND)
        parts += [struct.pack(order + "4I", seconds, rest if nano else rest // 1000, len(data),
                              size), data]
    return b"".join(parts)


def save(frames, file="in.pcap", **keys):
    Path(file).write_bytes(pcap(frames, **keys))
    return Path(file)


class Section:
    """Makes the blocks of a pcapng section."""

    def __init__(self, order="<"):
        self.order = order

    def block(self, kind, layout, *values, data=b""):
        body = struct.pack(self.order + layout, *values) + data + bytes(-len(data) % 4)
        length = struct.pack(self.order + "I", len(body) + 12)
        return struct.pack(self.order + "I", kind) + length + body + length

    def header(self):
        return self.block(0x0A0D0D0A, "IHHq", 0x1A2B3C4D, 1, 0, -1)

    def interface(self, link=1, resolution=6, offset=0, snaplen=0):
        return self.block(1, "HHI HHB3x HHq I", link, 0, snaplen, 9, 1, resolution, 14, 8, offset,
                          0)

    def packet(self, frame, ticks, interface=0):
        return self.block(6, "5I", interface, *divmod(ticks, 2**32), len(frame), len(frame),
                          data=frame)

    def simple(self, frame, size=None):
        return self.block(3, "I", size or len(frame), data=frame)


def pcapng(frames, order="<"):
    section = Section(order)
    return section.header() + section.interface() + b"".join(
        section.packet(frame, (EPOCH + index * MS) // 1000) for index, frame in enumerate(frames))


def public(name):
    return workloads.public(f"captures/{name}")
