"""Signals, and what a person at a terminal sees."""
import os
import re
import select
import signal
import time
from pathlib import Path

import pytest

import captures
from programs import PATIENCE, UNHURRIED, freshet, spawn, wait_until


@pytest.fixture
def terminal():
    ends = os.openpty()
    yield ends
    for end in ends:
        os.close(end)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("pace", ["--snaplen 20", f"--realtime {UNHURRIED}"])
def test_a_signal_leaves_a_whole_capture_and_a_report(number, pace):
    # Rare packets from busy periods make virtual time slow, and so keep its file small.
    process = spawn("run --json --model onoff --on 1us --off 1us --rate 2kpps --duration 100s",
                    "--seed 1 -w out.pcap", pace)
    wait_until(lambda: captures.has_records("out.pcap"))
    process.signal(number)
    report = process.wait().report
    assert len(captures.read("out.pcap")) == report["packets"] > 0


def test_ctrl_c_ends_the_wait_for_a_pipes_reader():
    os.mkfifo("pipe")
    process = spawn("run --rate 1 --packets 1 --csv first.csv -w pipe")
    wait_until(lambda: "waiting" in process.err)
    deadline = time.monotonic() + PATIENCE
    while process.popen.poll() is None and time.monotonic() < deadline:
        process.signal(signal.SIGINT)  # without a pause, so that one comes as it exits
    assert "nothing reads pipe" in process.wait((1, 128 + signal.SIGINT)).err
    assert not Path("first.csv").exists()


def test_a_terminal_shows_progress_and_then_the_report(terminal):
    process = spawn("run --rate 1kpps --duration 50s --realtime -w out.pcap", UNHURRIED,
                    stderr=terminal[1])
    shown = ""
    while not re.search(r"\r.*\d s \(\d+%, \d+ s left\) +[\d,]+ packets .*pps .*bit/s", shown):
        assert select.select([terminal[0]], [], [], PATIENCE)[0], shown
        shown += os.read(terminal[0], 4096).decode()
    process.signal(signal.SIGINT)
    assert "\n" not in shown
    process.wait()
    assert f"Sent      {len(captures.read('out.pcap')):,} packets" in process.out


def test_there_is_no_progress_line_without_a_terminal():
    result = freshet("run --rate 1kpps --duration 0.6s --realtime --name web -w out.pcap",
                     UNHURRIED)
    assert result.err == ""
    assert re.search(r"^web +finished +1 +600 ", result.out, re.M)


def test_a_capture_is_not_written_to_a_terminal(terminal):
    assert "garble" in freshet("run --rate 1 --packets 1 -w -", stdout=terminal[1], status=2).err
