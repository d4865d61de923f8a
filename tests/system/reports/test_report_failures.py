"""A report that could not be made or written never ends in status 0."""
from pathlib import Path

import pytest

from handmade import ether, pcap, save, udp
from measuring import interrupt, listening, stamp, stamped
from programs import IS_SANITIZED, Process, freshet, scenario, source

LIMITS_MEMORY = pytest.mark.skipif(IS_SANITIZED, reason="a sanitizer needs all the address space")


def many_flows(count):
    """Each loses one packet of three. Checksums are not read, so one header serves for all."""
    header = ether(udp(bytes(18)))[:-18]
    Path("flows.pcap").write_bytes(pcap(
        [header + stamp(sequence, copy=copy) for sequence in (0, 2) for copy in range(count)],
        gap=1))
    return "flows.pcap"


@pytest.mark.parametrize("command", [
    "--help", "--version", "help recv", "recv --help", "recv -r in.pcap", "recv --json -r in.pcap",
    "run scenario.json -w /dev/null", "check scenario.json", "analyze in.pcap"])
def test_a_full_standard_output_is_a_failure(command):
    Path("in.pcap").write_bytes(pcap(stamped(range(100))))
    scenario([source("web", packets=10)])
    with open("/dev/full", "wb") as full:
        assert "cannot write" in freshet(command, stdout=full, status=1).err


def test_the_daemons_help_is_checked_too():
    with open("/dev/full", "wb") as full:
        assert "cannot write" in Process("freshetd", "--help", stdout=full).wait(1).err


def test_a_report_on_a_full_standard_error_is_a_failure():
    with open("/dev/full", "wb") as full:
        done = freshet("run --rate 10 --packets 5 -w -", stderr=full, status=1)
    assert len(done.raw) > 5 * 60


@pytest.mark.parametrize("flag", ["--html", "--junit"])
def test_a_full_report_file_is_a_failure(flag):
    assert "/dev/full" in freshet("recv -r", save(stamped([0])), flag, "/dev/full", status=1).err


def test_one_file_is_written_though_the_other_cannot_be():
    freshet("recv -r", save(stamped([0])), "--html /dev/full --junit out.xml", status=1)
    assert "<error" in Path("out.xml").read_text()


def test_a_run_that_is_killed_leaves_no_earlier_pass():
    freshet("recv --max-loss 0 --junit out.xml -r", save(stamped(range(10))))
    receiver = listening("--listen 127.0.0.1:9000 --junit out.xml")
    assert "has not finished" in Path("out.xml").read_text()
    interrupt(receiver)


def test_a_damaged_capture_passes_in_no_form():
    Path("in.pcap").write_bytes(pcap(stamped(range(10))) + b"\xff" * 99)
    done = freshet("recv -r in.pcap --max-loss 0 --html out.html --junit out.xml", status=2)
    assert "Outcome   failed" in done.out and "Failed: " in Path("out.html").read_text()
    assert "<error" in Path("out.xml").read_text()


@pytest.mark.parametrize("command", [
    "recv -i lab1", "run --rate 9 --packets 1 -i lab0 --receive lab1",
    "search --rate 9 -i lab0 --receive lab1", "rfc2544 --max-rate 9 -i lab0 --receive lab1"])
def test_a_run_that_cannot_start_leaves_no_earlier_pass(router, command):
    files = "--html out.html --junit out.xml"
    freshet("recv --max-loss 0 -r", save(stamped(range(10))), files)
    router.tester.ip("link set lab1 down")
    freshet(command, files, status=1, inside=router.tester)
    assert "Failed: " in Path("out.html").read_text() and "<error" in Path("out.xml").read_text()


@LIMITS_MEMORY
def test_too_little_memory_never_passes():
    header = ether(udp(bytes(18)))[:-18]
    path = save([header + stamp(sequence, source=each) for sequence in (0, 2)
                 for each in range(5000)])
    statuses = set()
    for megabytes in (*range(60, 240, 12), 1000):
        done = freshet("recv --flows --json --max-loss 1% --junit out.xml -r", path,
                       wrapper=["prlimit", f"--as={megabytes << 20}"], status=(1, 3, 127))
        statuses.add(done.popen.returncode)
        if done.popen.returncode == 3:
            assert len(done.json["flows"]) == len(done.json["sources"]) == 5000
            assert "<failure" in Path("out.xml").read_text()
    assert statuses >= {1, 3}


@LIMITS_MEMORY
def test_a_listed_flow_takes_under_450_bytes():
    count = 100_000
    flows = freshet("recv --flows --json --html out.html -r", many_flows(count),
                    wrapper=["prlimit", f"--data={(8 << 20) + 450 * count}"]).json["flows"]
    assert [(each["copy"], each["lost"]) for each in flows] == [(i, 1) for i in range(count)]
    assert "and 99,900 more" in Path("out.html").read_text()
