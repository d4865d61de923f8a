"""Reads captures, by itself and through tshark."""
import csv
import struct
import subprocess
from collections import defaultdict, namedtuple
from pathlib import Path

Record = namedtuple("Record", "time size frame")  # the time is in nanoseconds
Stamp = namedtuple("Stamp", "source sent version copy sequence")

SECOND = 10**9
STAMP_BYTES = 18
HEADER_BYTES = 24


def parse(data, may_be_cut=False):
    """The records of a capture. Only the snapshot length may cut them, unless `may_be_cut`."""
    magic, major, minor, _, _, snaplen, link = struct.unpack_from("<IHHiIII", data)
    assert (magic, major, minor, link) == (0xA1B23C4D, 2, 4, 1)
    records, at = [], HEADER_BYTES
    while at < len(data):
        seconds, nanoseconds, kept, size = struct.unpack_from("<4I", data, at)
        at += 16 + kept
        assert at <= len(data) and nanoseconds < SECOND
        assert kept <= min(size, snaplen) if may_be_cut else kept == min(size, snaplen)
        records.append(Record(seconds * SECOND + nanoseconds, size, data[at - kept:at]))
    return records


def read(path, may_be_cut=False):
    return parse(Path(path).read_bytes(), may_be_cut)


def has_records(path):
    return Path(path).exists() and Path(path).stat().st_size > HEADER_BYTES


def read_csv(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def stamp(payload):
    """The stamp that ends a frame or a datagram, whose check value must be right."""
    first, second, check = struct.unpack(">QQH", payload[-STAMP_BYTES:])
    assert check == (first * 0x9E3779B97F4A7C15 + second * 0xBF58476D1CE4E5B9) % 2**64 >> 48
    return Stamp(first >> 40, first % 2**40, second >> 56, second >> 32 & 0xFFFFFF, second % 2**32)


def dst_port(frame):
    """Of an untagged IPv4 frame."""
    return int.from_bytes(frame[36:38], "big")


def grouped(items, key):
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def tshark(path, *arguments):
    checks = [f"-o{protocol}.check_checksum:TRUE" for protocol in ("ip", "udp", "tcp")]
    return subprocess.run(["tshark", "-n", "-r", path, *checks, *arguments], check=True,
                          capture_output=True, text=True, timeout=120).stdout


def dissect(path, fields, *arguments):
    """A dict for each packet. tshark must verify its checksums and find nothing wrong."""
    sums = [f"{protocol}.checksum.status" for protocol in ("ip", "udp", "tcp", "icmp", "icmpv6")]
    names = list(dict.fromkeys([*fields.split(), *sums, "_ws.malformed", "_ws.expert.severity"]))
    text = tshark(path, *arguments, "-Tfields", *[f"-e{name}" for name in names])
    packets = [dict(zip(names, line.split("\t"))) for line in text.splitlines()]
    error = str(0x800000)
    for packet in packets:
        assert packet[sums[0]] in ("", "1"), packet
        assert [packet[name] for name in sums[1:] if packet[name]] == ["1"], packet
        assert not packet["_ws.malformed"] and error not in packet["_ws.expert.severity"], packet
    return packets
