"""Captures that move on to the next file."""
from pathlib import Path

import pytest

import captures
from programs import freshet, run, source, wait_until

TRAFFIC = "--model poisson --rate 20kpps --size imix --seed 1 --duration 1s"


def series():
    return sorted(Path().glob("out*.pcap"), key=lambda path: int(f"0{path.stem[4:]}"))


def joined():
    return [record for path in series() for record in captures.read(path)]


def whole():
    run(TRAFFIC, "-w whole.pcap")
    return captures.read("whole.pcap")


def test_rotation_by_size_fills_each_file_and_loses_nothing():
    report = run(TRAFFIC, "-w out.pcap --rotate 100kB")
    assert joined() == whole()
    assert all(100000 - 1530 < path.stat().st_size <= 100000 for path in series()[:-1])
    assert report["outputs"][0]["file"] == series()[-1].name


def test_rotation_by_time_keeps_to_its_grid():
    run("--rate 1000 --duration 1s -w out.pcap --rotate 250ms")
    assert [captures.read(path)[0].time for path in series()] == [0, 25e7, 5e8, 75e7]
    assert len(joined()) == 1000


def test_keep_deletes_only_the_oldest_of_its_own():
    Path("out.3.pcap").write_text("from an earlier run")
    run(TRAFFIC, "-w out.pcap --rotate 100ms --keep 3")
    assert [path.name for path in series()] == [f"out.{n}.pcap" for n in (3, 11, 12, 13)]
    assert Path("out.3.pcap").read_text() == "from an earlier run"
    Path("out.3.pcap").unlink()
    assert joined() == whole()[-len(joined()):]


@pytest.mark.parametrize("flags, advice", [
    ("-w out.pcap --rotate often", "100MB or 1h"), ("-w out.pcap --keep 2", "rotate"),
    ("-w /dev/null --rotate 1MB", "plain file"), ("-w out.pcap --rotate 10", "at least")])
def test_what_cannot_rotate_is_refused(flags, advice):
    assert advice in freshet("run", TRAFFIC, flags, status=2).err


def test_the_daemon_loses_no_packet_at_a_seam(daemon):
    daemon.start(source("a", 5000), outputs={"own": {"pcap": "out-own.pcap", "rotate": "20kB"}})
    wait_until(lambda: Path("out-own.5.pcap").exists())
    daemon.call("stop", name="a")
    numbers = sorted(captures.stamp(record.frame).sequence
                     for path in Path().glob("out-own*") for record in captures.read(path))
    assert numbers == list(range(daemon.packets("a")))


def test_a_trickle_reaches_the_file_without_a_command(daemon):
    daemon.start(source("a", 2, start="100ms"))
    wait_until(lambda: captures.has_records("out.pcap"))
    assert len(captures.read("out.pcap")) < 8
