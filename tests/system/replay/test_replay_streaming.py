"""Captures that are not held in memory: large files and pipes."""
import gzip
import signal
import subprocess
import time
from pathlib import Path

import pytest

import captures
from handmade import MS, numbered, pcap, save
from programs import freshet, spawn, wait_until
from replaying import replay

FRAMES = numbered(9000, size=1400)


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    return save(FRAMES, tmp_path_factory.mktemp("large") / "large.pcap")


def test_a_large_capture_loops_exactly(large):
    Path("in.gz").write_bytes(gzip.compress(large.read_bytes(), 1))
    result = replay("in.gz -l 2")
    assert result.times == [index * MS for index in range(18000)]
    assert result.frames == FRAMES * 2


@pytest.mark.parametrize("flags", ["--count 3 -l 2 --unique-ip", "--count 2 --stagger 8s",
                                   "--count 2 -M 100 --mtu 1000 --split auto"])
def test_streaming_gives_what_preloading_gives(large, flags):
    streamed, held = [freshet("replay -w - --snaplen 64", large, flags, more).raw
                      for more in ("", "-K")]
    assert len(captures.parse(streamed)) >= 18000
    assert streamed == held


def test_a_limit_ends_the_reading(large):
    assert replay(large, "-l 0 -L 10").frames == FRAMES[:10]


def test_damage_late_in_a_large_capture_is_named(large):
    Path("in.pcap").write_bytes(large.read_bytes() + b"\xff" * 100)
    result = replay("in.pcap", status=2)
    assert len(result.frames) == 9000
    assert str(large.stat().st_size) in result.err.replace(",", "")


@pytest.mark.parametrize("flags, count", [("", 5), ("-l 2", 10), ("--count 2", 10)])
def test_a_slow_pipe_loses_nothing(flags, count):
    process = spawn("replay - -w out.pcap", flags, stdin=subprocess.PIPE, bufsize=0)
    data = pcap(numbered(5))
    for at in range(0, len(data), 3):
        process.popen.stdin.write(data[at:at + 3])
        time.sleep(0.001)
    process.popen.stdin.close()
    process.wait()
    records = captures.read("out.pcap")
    assert len(records) == count and records[0].frame == numbered(1)[0]


def test_a_pipe_that_stays_open_is_replayed_as_it_comes_and_can_be_interrupted():
    process = spawn("replay - --json --realtime --timing relaxed -w out.pcap",
                    stdin=subprocess.PIPE, bufsize=0)
    with process.popen.stdin as pipe:
        pipe.write(pcap(numbered(5)))
        wait_until(lambda: captures.has_records("out.pcap")
                   and Path("out.pcap").stat().st_size == 24 + 5 * 76)
        process.signal(signal.SIGINT)
        assert process.wait().report["packets"] == 5


@pytest.mark.parametrize("flags", ["-L 3", "--realtime --duration 200ms"])
def test_a_limit_does_not_wait_for_a_silent_pipe(flags):
    process = spawn("replay - --json -w out.pcap", flags, stdin=subprocess.PIPE, bufsize=0)
    with process.popen.stdin as pipe:
        pipe.write(pcap(numbered(3)))
        assert process.wait().report["packets"] == 3
