"""Input past a limit is refused under caps on memory and CPU time, and the manual states it."""
import gzip
import json
import re
import struct
from pathlib import Path

import pytest

from programs import IS_SANITIZED, ROOT, freshet, scenario, source

CAPS = ["prlimit", "--as=80000000", "--cpu=5"]
UNITS = {"": 1, "bytes": 1, "KiB": 1 << 10, "MiB": 1 << 20, "years": 365.25 * 86400}


def value_in_header(text):
    text = re.sub(r"\(size_t\)|[()U]", "", text)
    number, _, shift = text.partition("<<")
    return float(number) * 2 ** int(shift or 0)


def value_in_manual(text):
    number, power, less, unit = re.fullmatch(r"([\d,]+)\^?(\d*)( \\- 1)? ?(\w*)", text).groups()
    return float(int(number.replace(",", "")) ** int(power or 1) - bool(less)) * UNITS[unit]


LIMITS = {name: value_in_header(text) for name, text in re.findall(
    r"#define LIMIT_(\w+) ([^/\n]+)", (ROOT / "src/util/limits.h").read_text())}


def past(name):
    return int(LIMITS[name]) + 1


def test_the_manual_states_each_limit():
    page = (ROOT / "man/freshet-limits.7").read_text()
    stated = [value_in_manual(text) for text in re.findall(r"\t(\d.*)", page)]
    assert len(stated) == len(LIMITS) > 50
    assert dict(zip(LIMITS, stated)) == LIMITS


def file(data, name="input"):
    Path(name).write_bytes(data.encode() if isinstance(data, str) else data)
    return name


def hole(size):
    with open("input", "wb") as sparse:
        sparse.truncate(size)
    return "input"


def checking(copies=1, **keys):
    return f"check {scenario([source(f's{i}', **keys) for i in range(copies)])}"


def gaps(gap, copies=1):
    return checking(copies, arrivals={"model": "renewal", "gap": gap})


def users(count, **keys):
    states = {f"s{i}": {"packets": 1, "think": 1, "next": f"s{(i + 1) % count}", **keys}
              for i in range(count)}
    return checking(arrivals={"model": "users", "states": states})


def mixture(depth, width, part=1):
    for _ in range(depth):
        part = {"dist": "mixture", "parts": [part] * width, "weights": [1 / width] * width}
    return part


def pcap(length=60):
    return file(struct.pack("<IHH4I4I", 0xA1B2C3D4, 2, 4, 0, 0, 0, 1, 1, 0, length, length)
                + bytes(60))


def pcapng(rest):
    return file(struct.pack("<IIIHHqI", 0x0A0D0D0A, 28, 0x1A2B3C4D, 1, 0, -1, 28) + rest)


def table(rows, columns):
    return file("".join(",".join([str(row % 7 + 0.5)] * columns) + "\n" for row in range(rows)))


REPLAY = "replay -w /dev/null"
RUN = "run --rate 1 --packets 1 -w /dev/null"
NO_ROOM = "fill the free memory"
WIDE = {"dist": "poisson", "mean": 1e8}

# Each makes its files and gives a command, whose error must hold the text.
CASES = {
    "document": (lambda: f"check {hole(past('DOCUMENT_BYTES'))}", "limit of 256 MiB"),
    "nesting": (lambda: f"check {file('[' * 100_000)}", "nest it less deeply"),
    "json values": (lambda: f"check {file('[' + '{},' * 1_000_000 + '1]')}", "of memory"),
    "report values": (lambda: f"merge {file('[' + '{},' * 1_000_000 + '1]')}", "of memory"),
    "endless scenario": (lambda: "check /dev/zero", "free memory"),
    "endless table": (lambda: "analyze /dev/zero", "not text"),
    "endless capture": (lambda: f"{REPLAY} /dev/zero", "not a capture"),
    "bomb of empty lines": (
        lambda: "analyze " + file(gzip.compress(b"\n" * (1 << 20)) * 2000), "empty or comments"),
    "bomb of rows": (
        lambda: "analyze " + file(gzip.compress(b"1\n" * (1 << 19)) * 2000), "free memory"),
    "line": (lambda: "analyze " + file("1" * past("LINE_BYTES") + "\n"), "too long"),
    "outputs": (lambda: RUN + " --csv /dev/null" * (past("OUTPUTS") - 1), "256"),
    "name": (lambda: f"{RUN} --name {'n' * past('NAME_BYTES')}", "200"),
    "copies": (lambda: checking(count=past("COPIES")), "16777217 copies"),
    "far more copies": (lambda: checking(count=10 ** 15), 'lower "count"'),
    "batch": (lambda: checking(batch=past("BATCH")), "at most 1000000"),
    "tags": (lambda: checking(packet={"vlan": [1] * past("VLAN_TAGS")}), "at most 8"),
    "factor": (lambda: checking(scale=past("FACTOR")), "at most 1000000"),
    "time": (lambda: checking(start=past("SECONDS")), "at most 3155760000 s"),
    "rate": (lambda: checking(rate=past("RATE")), "limit"),
    "states": (lambda: users(past("STATES")), "1 to 1024 states"),
    "objects": (lambda: users(1, popularity={"objects": past("OBJECTS")}), "at most 1000000"),
    "parts": (lambda: gaps(mixture(1, past("PARTS"))), "at most 64"),
    "mixtures": (lambda: gaps(mixture(past("MIXTURE_DEPTH"), 1)), "more than 8 deep"),
    "tabulated": (lambda: gaps({"dist": "poisson", "mean": 1e12}), "too many whole numbers"),
    "values": (lambda: gaps({"dist": "empirical", "file": file("1\n" * 2_000_000)}), "a sample"),
    "lines": (lambda: f"{RUN} --lines " + file("a\n" * 5_000_000), "a sample"),
    "sources times tables": (lambda: gaps(WIDE, 1000), NO_ROOM),
    "parts times tables": (lambda: gaps(mixture(2, 64, WIDE)), NO_ROOM),
    "states times objects": (
        lambda: users(1000, packets={"dist": "exponential", "mean": 5},
                      popularity={"objects": 20_000}), NO_ROOM),
    "sources times lines": (
        lambda: checking(1000, content={"lines": file("a\n" * 200_000)}), NO_ROOM),
    "sources times captures": (
        lambda: checking(2000, arrivals={"model": "replay", "file": pcap()}), NO_ROOM),
    "frame": (lambda: f"{REPLAY} {pcap(past('FRAME_BYTES'))}", "262144"),
    "block": (lambda: f"{REPLAY} " + pcapng(struct.pack("<3I", 6, 0xFFFFFFF0, 0)), "block"),
    "interfaces": (
        lambda: f"{REPLAY} " + pcapng(struct.pack("<5I", 1, 20, 1, 0, 20)
                                      * past("CAPTURE_INTERFACES")), "too many"),
    "map": (lambda: f"{REPLAY} {pcap()} --pnat "
            + ",".join(["10.0.0.1:10.0.0.2"] * past("NETWORKS")), "limit of 4096"),
    "filter": (lambda: f"{REPLAY} {pcap()} --filter {'a' * past('FILTER_BYTES')}", "16384"),
    "threads": (lambda: f"{RUN} --threads {past('THREADS')}", "at most 64"),
    "shards": (
        lambda: f"run --rate 1 --duration 1 -w /dev/null --shard 0/{past('SHARDS')}", "65536"),
    "bins": (lambda: f"analyze {table(1000, 1)} --columns gap --bin 1ns", "16,777,216"),
    "columns": (lambda: f"cluster {table(9, past('CLUSTER_COLUMNS'))}", "256"),
    "hierarchy": (lambda: f"cluster {table(past('TREE_ROWS'), 2)} --method single", "50,000"),
}


@pytest.mark.skipif(IS_SANITIZED, reason="the sanitizers need more address space than the cap")
@pytest.mark.parametrize("case", CASES)
def test_input_past_a_limit_is_refused_within_the_caps(case):
    make_command, reason = CASES[case]
    assert reason in freshet(make_command(), wrapper=CAPS, status=2).err


@pytest.mark.skipif(IS_SANITIZED, reason="the sanitizers need more address space than the cap")
def test_the_daemon_refuses_a_request_that_would_not_fit_in_memory(start_daemon):
    daemon = start_daemon("-w", "out.pcap", wrapper=["prlimit", "--as=600000000"])
    daemon.send(b"[" + b"{}," * 3_000_000 + b"1]\n")
    assert "of memory" in json.dumps(daemon.receive())
    assert daemon.call("version")
