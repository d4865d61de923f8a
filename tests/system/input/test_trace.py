"""The trace model, and the reader of traces."""
import gzip
import itertools
import json
import os
import shutil
import subprocess
from decimal import Decimal
from pathlib import Path

import pytest

import captures
from programs import IS_SANITIZED, freshet, run, scenario
from workloads import public

PACKETS = [(0, 100), (250_000_001, 1500), (1_000_000_000, 64)]
CLEAN = "time,size\n5,100\n5.250000001,1500\n6,64\n"
FORMS = {
    "gaps": "gap,size\n0,100\n0.250000001,1500\n7.49999999e-1,64",
    "bare": "5.0 100\n 5.250000001   1500\n6 64\n",
    "gzip": gzip.compress(CLEAN.encode()),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "unmarked": ("Größe 𝄞\n" + CLEAN).encode("utf-16-be"),
    "sheet": "\ufeffLab;\n;\nSize;Time (ms)\n100;0\n# note\n1500;250,000001\n\n64;1000\n",
    "dates": "2024-02-29 23:59:59.5,100\n2024-02-29T23:59:59.750000001Z,1500\n"
             "2024-03-01T01:00:00.5+01:00,64\n",
    "spelled": "1 Mar 2024 10:00:00,100\n1 Mar 2024 10:00:00.250000001,1500\n"
               "1 Mar 2024 10:00:01,64\n",
    "wireshark": '"No.","Time","Length","Info"\n"1","0.0","100","a, ""b"""\n'
                 '"2","0.250000001","1500",""\n"3","1.0","64","c"\n',
    "tshark": "Jan  1, 2024 10:00:00.0 UTC\t100\nJan  1, 2024 10:00:00.250000001 UTC\t1500\n"
              "Jan  1, 2024 10:00:01.0 UTC\t64\n",
}


def traced(file="trace", arrivals=(), **keys):
    arrivals = {"model": "trace", "file": str(file), **dict(arrivals)}
    return {"name": "t", "arrivals": arrivals, **keys}


def play(source, *flags):
    """Times in nanoseconds since the run began, with sizes and copies."""
    clock = {"name": "clock", "arrivals": {"model": "trace", "file": "clock"}}
    Path("clock").write_text("time\n0\n1e-6\n")
    run(scenario([source, clock]), "--csv out.csv --seed 1", *flags)
    rows = captures.read_csv("out.csv")
    return [(int((Decimal(row["time"]) - Decimal(rows[0]["time"])) * 10**9), int(row["size"]),
             int(row["copy"])) for row in rows if row["source"] == "t"]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_packets(form):
    data = FORMS[form]
    Path("trace").write_bytes(data if isinstance(data, bytes) else data.encode())
    assert [packet[:2] for packet in play(traced())] == PACKETS


def test_tshark_s_fields_give_the_packets_of_their_capture():
    if not shutil.which("tshark"):
        pytest.skip("tshark is not installed")
    run("--model poisson --rate 1000 --size imix --packets 50 --seed 1 -w trace")
    packets = play(traced())
    names = ["frame.number", "frame.time", "frame.time_epoch", "frame.time_delta", "frame.len"]
    fields = subprocess.run(
        ["tshark", "-n", "-r", "trace", "-T", "fields", "-E", "header=y",
         *(f"-e{name}" for name in names)],
        env={**os.environ, "TZ": "CET-1"}, capture_output=True, text=True, check=True).stdout
    rows = [line.split("\t") for line in fields.splitlines()]
    for first_row, columns in [(1, (0, 1, 4)), (1, (2, 4)), (0, (4, 3))]:
        Path("table").write_text("".join(
            "\t".join(row[column] for column in columns) + "\n" for row in rows[first_row:]))
        assert play(traced("table")) == packets and len(packets) == 50


@pytest.mark.parametrize("flag", ["-w", "--csv"])
def test_own_output_comes_back_and_is_never_overwritten(flag):
    run("--model poisson --rate 1000 --size imix --packets 200 --seed 1", flag, "trace")
    run(scenario([traced()]), flag, "again")
    first, second = [
        [(each.time, each.size) for each in captures.read(name)] if flag == "-w" else
        [(Decimal(row["time"]), row["size"]) for row in captures.read_csv(name)]
        for name in ("trace", "again")]
    assert [(time - first[0][0], size) for time, size in first] == [
        (time - second[0][0], size) for time, size in second]
    before = Path("trace").read_bytes()
    freshet("run scenario.json", flag, "./trace", status=2)
    assert Path("trace").read_bytes() == before


@pytest.mark.parametrize("text, cause", [
    ("", "no row"), ("gap\n1\nx\n", "line 3"), ("gap\n1\n#N/A\n", "line 3"),
    ("1,5\n2,25\n", "one number or two"), ("time\n2\n1\n", "backwards"), ("gap\n0\n", "no time"),
    ("gap;size\n1;1.000\n", "decimals or thousands"), ("gap,size\n0,5,100\n", "3 cells"),
    ("time\n01/02/2024 10:00\n02/02/2024 10:00\n", "line 3"), ("value\n1\n", "values")])
def test_bad_tables_are_explained(text, cause):
    Path("trace").write_text(text)
    assert cause in freshet("check", scenario([traced()]), status=2).err


def test_a_spreadsheet_s_day_numbers_draw_a_warning():
    Path("trace").write_text("time\n45352.41667\n45352.41669\n")
    assert "days" in freshet("check", scenario([traced()])).err


def test_a_loop_under_a_factor_does_not_drift_and_the_source_s_size_wins():
    Path("trace").write_text("gap,size\n67.2e-9,100\n")
    packets = play(traced(arrivals={"loop": True}, size=200, scale=2, packets=10000))
    assert abs(packets[-1][0] - 336000) <= 1 and {size for _, size, _ in packets} == {200}


def test_copies_start_in_the_steady_state_and_each_plays_it_once():
    Path("trace").write_text("gap,size\n0.9,100\n0.1,200\n")
    copies = captures.grouped(play(traced(count=1000)), lambda packet: packet[2]).values()
    assert [sorted(size for _, size, _ in copy) for copy in copies] == [[100, 200]] * 1000
    assert 860 < sum(copy[0][1] == 100 for copy in copies) < 940


@pytest.mark.parametrize("count", [1, 5])
def test_it_finishes_in_the_daemon(start_daemon, count):
    Path("trace").write_text("gap\n0.001\n0.003\n0.002\n")
    daemon = start_daemon("-w out.pcap --max-lag 30s")
    daemon.start(traced(count=count, batch=2))
    daemon.await_state("t", "finished")
    assert daemon.packets() == 6 * count


def test_bellcore_is_played_gap_for_gap():
    path = public("traces/bc-paug89.iat.txt.gz")
    predicted = freshet("check --json", scenario([traced(path)])).json["pps"]
    assert 1 / predicted == pytest.approx(0.00314282, rel=1e-5)
    with gzip.open(path, "rt") as file:
        gaps = [int(Decimal(line) * 10**9) for line in itertools.islice(file, 20000)]
    assert [packet[0] for packet in play(traced(path, packets=20000))] == list(
        itertools.accumulate(gaps))


def test_the_published_fit_runs_at_the_predicted_rate():
    path = public("traces/bellcore-kpc16.json")
    predicted = freshet("check --json", path).json["pps"]
    assert run(path, "--packets 1000 -w /dev/null")["packets"] == 1000
    # One copy's mean settles only over hours, so many are averaged.
    source = {**json.loads(path.read_text())["sources"][0], "count": 4000}
    report = run(scenario([source]), "--duration 0.5s --seed 1 -w /dev/null")
    assert report["packets"] == pytest.approx(predicted * 2000, rel=0.05)


@pytest.mark.skipif(IS_SANITIZED, reason="a sanitizer needs all of the address space")
def test_a_trace_that_does_not_fit_in_memory_is_refused():
    Path("trace").write_bytes(gzip.compress(b"gap\n" + b"1\n" * 8_000_000, 1))
    process = freshet("check", scenario([traced()]), status=2,
                      wrapper=["prlimit", "--as=200000000"])
    assert "do not fit in the free memory" in process.err
