"""Trials that are too short or too small to prove what they seem to, and the flows they use."""
import re
import statistics
import struct
from pathlib import Path
from xml.etree import ElementTree

import pytest

from measuring import BRIEF
from network import Tap
from programs import UNHURRIED, scenario, source
from router import BACK_GATEWAY

THROUGHPUT = "rfc2544 --tests throughput --sizes 64"
FILES = "--html out.html --junit out.xml"
PATIENT = f"--trial 300ms --linger 5s --tolerance 0.5 {UNHURRIED}"


def deep_queue(router):
    """It carries 1,000 frames of 60 bytes a second, and can hold all of a trial's."""
    router.queue("480kbit", 1_000_000)


def check_warned(process, words):
    """In every form of report that the command wrote."""
    assert re.search(f"warning: .*{words}.*--trial", process.err)
    if process.out.startswith("{"):
        assert any(words in each for each in process.json["warnings"])
    else:
        assert re.search(f"^Warning .*{words}", process.out, re.M)
    assert words in Path("out.html").read_text()
    suite, = ElementTree.parse("out.xml").getroot()
    skipped = [each.get("message") for each in suite.iter("skipped")]
    assert any(words in each for each in skipped)
    assert (suite.get("skipped"), suite.get("tests")) == (str(len(skipped)), str(len(suite)))


@pytest.mark.parametrize("both_ways", [False, True])
def test_a_rate_that_only_a_queue_absorbs_is_no_throughput(router, both_ways):
    deep_queue(router)
    process = router.freshet(THROUGHPUT, "--max-rate 2kpps --resolution 50% --expect 64:1.5kpps",
                             PATIENT, FILES, "--json", status=3,
                             after=f"--bidirectional --gateway {BACK_GATEWAY}" * both_ways)
    found, = process.json["throughput"]
    first = found["trials"][0]
    assert (first["lost"], first["limited_by"]) == (0, "device") and first["queued"] > 0.2
    assert found["pps"] < 1400
    check_warned(process, "queue")


@pytest.mark.parametrize("command", [
    "search --rate 2kpps --size 60 --max-scale 1 --json",
    "search --rate 2kpps --size 60 --max-scale 1",
    "rfc2544 --tests frame_loss --sizes 64 --max-rate 2kpps"])
def test_a_result_that_rests_on_a_growing_queue_says_so(router, command):
    deep_queue(router)
    check_warned(router.freshet(command, PATIENT, FILES), "queue")


def test_the_queue_of_a_source_that_is_not_judged_draws_no_warning(router):
    for line in ("qdisc add dev dut1 root handle 1: htb",
                 "class add dev dut1 parent 1: classid 1:1 htb rate 480kbit",
                 "qdisc add dev dut1 parent 1:1 tbf rate 480kbit burst 2000 limit 1000000",
                 "filter add dev dut1 parent 1: u32 match ip dport 7000 0xffff flowid 1:1"):
        router.device.run(f"tc {line}")
    plan = scenario([source("calls", 2000), source("bulk", 2000, size=60,
                                                   packet={"dst_port": 7000})])
    for judged, warnings in (("calls", 0), ("*", 1)):
        report = router.freshet("search --json --max-scale 1 --judge", judged, plan, PATIENT).json
        assert len(report["warnings"]) == warnings


def test_a_burst_may_fill_a_queue(router):
    deep_queue(router)
    report = router.freshet("rfc2544 --json --tests back_to_back --sizes 64 --max-rate 2kpps",
                            PATIENT).json
    assert report["back_to_back"][0]["frames"] == 600 and report["warnings"] == []


@pytest.mark.parametrize("command", [
    f"{THROUGHPUT} --max-rate 230pps --expect 64:100pps --max-loss 2% --json",
    f"{THROUGHPUT} --max-rate 230pps --expect 64:100pps",
    "search --rate 230pps --max-scale 1 --max-loss 2%"])
def test_a_pass_on_too_few_packets_says_so(router, command):
    """The device loses 3%, but none of the first 970."""
    router.rule("numgen inc mod 1000 ge 970 drop")
    check_warned(router.freshet(command, BRIEF, FILES), "too few packets")


def test_a_sources_own_limit_needs_enough_of_its_own_packets(router):
    plan = scenario([source("many", 5000), source("few", 100, expect={"loss": 0.02})])
    check_warned(router.freshet("search --max-scale 1", plan, BRIEF, FILES), "too few packets")


def test_a_failure_on_too_few_packets_says_so(router):
    """The device loses 1%, but one of them in the only trial."""
    router.rule("numgen inc mod 100 40 drop")
    check_warned(router.freshet("search --rate 230kpps --max-scale 0.001 --max-loss 2%", BRIEF,
                                FILES, status=3), "too few packets")


def test_a_small_trial_after_failures_must_pass_until_it_resolves_the_limit(router):
    """The device loses 3%, in runs that leave room for three trials of 46 packets."""
    router.rule("numgen inc mod 250 { 50-57 } drop")
    report = router.freshet("search --json --rate 460pps --max-scale 1 --max-loss 2%",
                            "--resolution 1", BRIEF, status=(0, 3)).json
    assert [(each["scale"], each["passed"]) for each in report["trials"][:2]] == [
        (1, False), (0.5, False)]


def test_enough_packets_through_a_sound_device_draw_no_warning(router):
    process = router.freshet(THROUGHPUT, "--max-rate 5kpps --max-loss 2% --json", PATIENT)
    assert process.json["warnings"] == [] and process.json["flow_count"] == 1


def stamps_of(frames):
    """Each one's source, the time at which it was sent, and its copy."""
    words = [struct.unpack(">QQ", frame[-18:-2]) for frame in frames if len(frame) == 60
             and frame[12:14] == b"\x08\x00"]
    return [(first >> 40, first % 2**40, second >> 32 & 0xffffff) for first, second in words]


def test_the_flows_of_a_trial_take_even_turns(router):
    with router.device.entered():
        tap = Tap("dut0")
    found, = router.freshet(THROUGHPUT, "--max-rate 2kpps --receive-threads 3 --json",
                            PATIENT).json["throughput"]
    stamps = stamps_of(tap.frames())
    tap.close()
    trial = sorted(each[1:] for each in stamps if each[0] == stamps[-1][0])
    assert found["trials"][0]["sent"] == 600
    # Unlike the gaps, the order owes nothing to how busy the host is.
    assert statistics.mean((after[1] - before[1]) % 192 == 1
                           for before, after in zip(trial, trial[1:])) > 0.9


@pytest.mark.parametrize("flags, varied", [
    ("", "source port"),
    ("""--packet '{"src_port": {"from": 1, "to": 9}}'""", "source address"),
    ("""--packet '{"src_port": 65500}'""", "source port and address")])
def test_a_trial_says_what_its_flows_vary(router, flags, varied):
    process = router.freshet(THROUGHPUT, "--max-rate 2kpps --receive-threads 2", flags, BRIEF,
                             FILES)
    assert f"128 flows, which differ in {varied};" in process.err
    assert f"128 flows, which differ in {varied}." in process.out
    assert varied in Path("out.html").read_text()
