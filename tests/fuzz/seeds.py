"""seeds.py FOLDER: writes the first inputs of each fuzz target to FOLDER/TARGET."""
import gzip
import json
import re
import socket
import struct
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
MACS = bytes.fromhex("020000000002 020000000001")
V4 = socket.inet_aton("198.19.0.1") + socket.inet_aton("198.18.0.1")
V6 = b"".join(socket.inet_pton(socket.AF_INET6, each) for each in ("2001:2:0:1::1", "2001:2::1"))
DATA = bytes(range(136))


def ethernet(kind, payload, tags=""):
    return MACS + bytes.fromhex(tags) + struct.pack("!H", kind) + payload


def ipv4(protocol, payload, fragment=0, options=b""):
    length = 20 + len(options)
    return struct.pack("!BBHHHBBH", 0x40 + length // 4, 0, length + len(payload), 7, fragment, 64,
                       protocol, 1) + V4 + options + payload


def ipv6(protocol, payload):
    return struct.pack("!IHBB", 6 << 28, len(payload), protocol, 255) + V6 + payload


def udp(payload):
    return struct.pack("!HHHH", 5004, 53, 8 + len(payload), 1) + payload


def tcp(payload, flags=0x18):
    return struct.pack("!HHIIBBHHH", 1024, 80, 1, 1, 0x50, flags, 512, 1, 0) + payload


def arp(operation):
    return struct.pack("!HHBBH", 1, 0x800, 6, 4, operation) + MACS[6:] + V4[:4] + MACS[:6] + V4[4:]


def neighbour(kind, target, option):
    return ipv6(58, bytes([kind]) + bytes(7) + target + bytes([option, 1]) + MACS[6:])


def tunnel(port, payload):
    return struct.pack("!4H", 50000, port, 8 + len(payload), 1) + payload


TUNNELS = [(4789, b"\x08" + bytes(7) + MACS + b"\x08\0"), (6081, b"\x01\0\x08\0" + bytes(8)),
           (2152, b"\x34\xff" + bytes(9) + b"\x85\x01\0\0\0"), (4754, b"\x80\0\x08\0" + bytes(4))]
DATAGRAM = ipv4(17, udp(b"\x80" + DATA[:31]))
DISCOVERY = [ethernet(0x806, arp(1)), ethernet(0x806, arp(1), "91000001"),
             ethernet(0x806, arp(2), "88a80001 81000002"),
             ethernet(0x86dd, neighbour(135, V6[16:], 1), "81000002"),
             ethernet(0x86dd, neighbour(136, V6[:16], 2))]
# Each list is of frames that belong together.
FRAMES = [
    DISCOVERY,
    [ethernet(0x800, DATAGRAM)] * 2,
    [ethernet(0x800, ipv4(6, tcp(b"", 2))), ethernet(0x800, ipv4(6, tcp(DATA)), "81000002")],
    [ethernet(0x86dd, ipv6(6, tcp(DATA)))],
    [ethernet(0x800, ipv4(17, udp(DATA), options=b"\x01\x83\x07\x04" + V4[:4]))],
    [ethernet(0x86dd, ipv6(0, b"\x2b" + bytes(7) + b"\x11\x02\x04\x01" + bytes(4) + V6[:16]
                           + udp(DATA)))],
    [ethernet(0x800, ipv4(17, udp(DATA)[:64], 0x2000)),
     ethernet(0x800, ipv4(17, udp(DATA)[64:], 8))],
    [ethernet(0x86dd, ipv6(44, struct.pack("!BBHI", 17, 0, place, 9) + part))
     for place, part in ((1, udp(DATA)[:64]), (64, udp(DATA)[64:]))],
    [ethernet(0x800, ipv4(1, b"\x03" + bytes(7) + DATAGRAM)),
     ethernet(0x86dd, ipv6(58, b"\x01" + bytes(7) + ipv6(6, tcp(b""))))],
    [ethernet(0x8847, b"\0\x01\x01\x40" + DATAGRAM),
     ethernet(0x8864, b"\x11\0\0\x01\0\xa6\0\x21" + ipv4(17, udp(DATA)))],
    [ethernet(0x800, ipv4(17, tunnel(port, header + DATAGRAM))) for port, header in TUNNELS],
    [ethernet(0x800, ipv4(47, b"\xb0\0\x88\x47" + bytes(12) + b"\0\x01\x01\x40" + DATAGRAM)),
     ethernet(0x86dd, ipv6(4, DATAGRAM)),
     ethernet(0x8847, b"\0\x01\x01\x40" + bytes(4) + ethernet(0x800, DATAGRAM))],
    [ethernet(0x800, ipv4(2, b"\x22" + bytes(6) + b"\x01\x01\0\0\x01" + V4)),
     ethernet(0x800, ipv4(112, b"\x31\x01\x64\x02" + bytes(4) + V4)),
     ethernet(0x800, ipv4(103, b"\x23\0\0\0\x01\0" + V4[:4] + b"\0\x01\0\0\x01\0\0\x20" + V4)),
     ethernet(0x86dd, ipv6(58, b"\x86" + bytes(15) + b"\x03\x04\x40" + bytes(13) + V6[:16])),
     ethernet(0x86dd, ipv6(43, b"\x3c\x01\x03\x01\xcc" + bytes(11) + b"\x11\x02\xc9\x10" + V6[:20]
                           + udp(b"")))],
]
WIFI = b"\x88\x01\0\0" + MACS + MACS[:6] + bytes(4) + b"\xaa\xaa\x03\0\0\0\x08\0"
LINK_HEADERS = {0: b"\x02\0\0\0", 101: b"", 105: WIFI, 108: b"\0\0\0\x02",
                113: b"\0\0\0\x01\0\x06" + MACS[:8] + b"\x08\0",
                127: b"\0\0\x09\0\x02\0\0\0\x10" + WIFI,
                276: b"\x08\0" + bytes(6) + b"\0\x01\0\x06" + MACS[:8],
                6: b"\x10\x40" + MACS + WIFI[-8:], 9: b"\xff\x03\0\x21",
                10: b"\x50" + MACS + WIFI[-8:],
                104: b"\x0f\0\x08\0", 107: b"\x18\x41\x03\xcc", 117: b"\x04\x02\0\0",
                119: b"\x44\0\0\0\x08\0\0\0" + WIFI, 129: b"\x01\x02\0\0\xd4\0\0\0",
                143: bytes(6) + MACS + b"\x08\0", 178: b"MGC\x80\0\0" + MACS + b"\x08\0",
                192: b"\0\0\x08\0\x69\0\0\0" + WIFI[:24] + b"\x80\0" + MACS + b"\0\x10" + WIFI[-8:],
                197: bytes(8) + b"\x02\0\0\x60\0\0\0\x4a\0\0" + MACS + b"\x08\0",
                239: b"\x02\0\0\0\x40\0\x09\0", 274: b"\x55\xd5" + MACS + b"\x08\0",
                284: MACS + b"\xe0\0\0\x07\x08\0"}


def pcap(frames, link=1, order="<", magic=0xa1b2c3d4, lost=0):
    return struct.pack(order + "IHHIIII", magic, 2, 4, 0, 0, 65535, link) + b"".join(
        struct.pack(order + "IIII", 1, index, len(frame), len(frame) + lost) + frame
        for index, frame in enumerate(frames))


def pcapng(frame, order):
    def block(kind, layout, *fields, data=b""):
        body = struct.pack(order + layout, *fields) + data + bytes(-len(data) % 4)
        length = struct.pack(order + "I", len(body) + 12)
        return struct.pack(order + "I", kind) + length + body + length
    size = len(frame)
    return (block(0x0a0d0d0a, "IHHq", 0x1a2b3c4d, 1, 0, -1)
            + block(1, "HHI HHB3x HHB3x HHq", 1, 0, 0, 9, 1, 9, 13, 1, 4, 14, 8, 5)
            + block(6, "5I", 0, 1, 2, size, size, data=frame) + block(3, "I", size, data=frame)
            + block(2, "HH4I", 0, 0, 1, 3, size, size, data=frame))


def zstd(data):
    """One frame with one block, which is not compressed."""
    return (b"\x28\xb5\x2f\xfd\0\0" + (len(data) << 3 | 1).to_bytes(3, "little")) + data


def captures():
    yield from (pcap(frames) for frames in FRAMES)
    yield from (pcap([header + DATAGRAM], link) for link, header in LINK_HEADERS.items())
    yield from (pcapng(FRAMES[1][0], order) for order in "<>")
    yield pcap([]) + b"".join(struct.pack("<4I", time, 0, 14, 14) + MACS + bytes(2)
                              for time in (50, 51, 9, 10, 54))
    yield pcap(FRAMES[1], order=">", magic=0xa1b23c4d, lost=100)
    yield from (gzip.compress(pcap(FRAMES[1]), mtime=0), zstd(pcap(FRAMES[1])))


def recordings():
    keys = [
        {"pnat": "198.18.0.0/15:10.0.0.0/15,[2001:2::/48]:[fd00::/48]", "portmap": "53:54,1-9:80"},
        {"inner": True, "pnat": "0.0.0.0/0:10.0.0.0/8", "portmap": "4789:53", "mtu": 90},
        {"enet_vlan": "add", "enet_vlan_tag": 5, "ttl": "-3", "dscp": "EF", "maxsleep": 10},
        {"enet_vlan": "del", "fixlen": "trunc", "mtu": 68, "split": "198.18.0.0/16", "tos": 1},
        {"enet_dmac": "02:00:00:00:00:01,02:00:00:00:00:02", "fixlen": "pad", "split": "auto"},
        {"fixcsum": True, "merge": True, "multiplier": 2, "srcipmap": ["0.0.0.0/0:10.0.0.0/8"]},
    ]
    for index, frames in enumerate(FRAMES):
        for turn, kind in enumerate("fiu"):
            line = kind + json.dumps(keys[(index + turn) % len(keys)]) + "\n"
            yield line.encode() + pcap(frames, lost=index % 2 * 9)


def captured_conversations():
    def sent(side, flags, sequence, ack, payload=b""):
        ports = (80, 1024) if side else (1024, 80)
        packet = ipv4(6, struct.pack("!HHIIBBHHH", *ports, sequence, ack, 0x50, flags, 512, 1, 0)
                      + payload)
        return ethernet(0x800, packet[:12] + (V4[4:] + V4[:4] if side else V4) + packet[20:])
    talk = [sent(0, 2, 9, 0), sent(1, 0x12, 2**32 - 3, 10), sent(0, 0x18, 10, 2**32 - 2, b"ask"),
            sent(1, 0x18, 6, 13, DATA[:8]), sent(1, 0x18, 2**32 - 2, 13, DATA[:10]),
            sent(0, 0x11, 13, 14), sent(1, 0x19, 20, 14, b"end"), sent(0, 4, 14, 0)]
    yield from (pcap(frames) for frames in (talk, talk * 2, talk[3:], talk[::-1], *FRAMES))
    yield pcap(talk, lost=9)


def meter_events():
    def stamps(*numbers):
        return b"".join(struct.pack("!cBBHBB", b"s", 1, 0, number, 0, 0) for number in numbers)
    yield stamps(0, 1, 5, 3, 3, 2000, 4) + b"t" + struct.pack("!Q", 10**13) + stamps(9) + b"e\x01"
    yield b"w\x02\0\x01\0" + b"\xff" * 10 + stamps(7, 2)
    yield from (b"f\0" + bytes([len(frames[0])]) + frames[0] for frames in FRAMES)


def written(target):
    """The inputs in TARGET.txt, which has a line of dashes between them."""
    return (HERE / f"{target}.txt").read_bytes().removesuffix(b"\n").split(b"\n----\n")


def scenarios():
    yield from written("scenario")
    yield from (path.read_bytes() for path in sorted(HERE.glob("../../conf/examples/*.json")))
    yield from (written("scenario")[0].decode().encode(name) for name in ("utf-16", "utf-8-sig"))


def tables():
    yield from written("table")
    yield b"\n" + gzip.compress(b"time,size\r1,60\r2,70\r", mtime=0)
    yield b"\n" + "time\tsize\r\n1\t60\r\n2\t70\r\n".encode("utf-16")


def conversations():
    def frame(packet, kind=0x800):
        return b"f" + bytes([len(packet) + 14]) + ethernet(kind, packet)

    def segment(payload=b"", flags=0x10, ahead=0):
        return b"s\0" + bytes([flags, ahead, 0, 0x10, 0x10, len(payload)]) + payload

    requests = [b"\xf5\x05\x80\x20\0", b"\xf6\x04\x64\x09",
                b"GET / HTTP/1.0\r\nResponse-Bytes: 9\r\n\r\n",
                b"POST / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n0\r\n\r\n" * 2]
    for request in requests:
        yield (frame(ipv4(6, tcp(b"", 2))) + segment(request[2:], ahead=2) + segment(request[:2])
               + b"t\x01\x01" + segment() + segment(flags=0x11) + segment())
        yield frame(ipv6(17, udp(request)), 0x86dd) + b"t\x01\x01"
    for kind, response in enumerate([bytes(20), b"HTTP/1.1 103 \r\n\r\nHTTP/1.1 200 OK\r\n"
                                     b"Content-Length: 2\r\n\r\nok", bytes(20)]):
        yield (b"c" + bytes([kind]) + segment(flags=0x12) + segment(response) * 2
               + segment(flags=0x11) + b"t\x20\x20")
    yield b"c\0" + frame(ipv4(1, b"\x03\x04" + bytes(4) + b"\x02\0" + ipv4(6, tcp(b""))))


SEEDS = {
    "capture": captures,
    "conversations": captured_conversations,
    "discovery": lambda: DISCOVERY,
    "log": lambda: written("log"),
    "meter": meter_events,
    "otg": lambda: written("otg"),
    "quantity": lambda: (HERE / "quantity.txt").read_bytes().splitlines(),
    "recorder": recordings,
    "request": lambda: written("request"),
    "rewriter": lambda: (b"\x14" + b"".join(struct.pack("!BH", 0, len(frame)) + frame
                                            for frame in frames) for frames in FRAMES),
    "scenario": scenarios,
    "table": tables,
    "tcp": conversations,
}


def dictionary():
    """Every key and fixed word of a scenario, in libFuzzer's format."""
    schema = (HERE / "../../conf/scenario.schema.json").read_text()
    keys = sorted(set(re.findall(r'"([a-z_0-9]+)": *[{]', schema)))
    words = sorted(set(re.findall(r'"(\w+)"[],]', schema, re.ASCII)))
    entries = [f'"{key}":1,' for key in keys] + [f'"{word}"' for word in keys + words]
    return "".join(json.dumps(entry) + "\n" for entry in entries)


def otg_dictionary():
    """The API's words, as the translator's tables and lists have them."""
    code = "".join(path.read_text() for path in HERE.glob("../../src/control/otg/*.c"))
    words = sorted(set(" ".join(re.findall(r'"([a-z_0-9 ]+)"', code)).split()))
    entries = [f'"{word}"{rest}' for word in words for rest in ("", ":{},")]
    return "".join(json.dumps(entry) + "\n" for entry in entries)


if __name__ == "__main__":
    for name, seeds in SEEDS.items():
        folder = Path(sys.argv[1], name)
        folder.mkdir(parents=True, exist_ok=True)
        for number, seed in enumerate(seeds()):
            (folder / str(number)).write_bytes(seed)
    for name in ("recorder", "request", "scenario"):
        Path(sys.argv[1], f"{name}.dict").write_text(dictionary())
    Path(sys.argv[1], "otg.dict").write_text(otg_dictionary())
