"""`freshet rfc2544` against a router whose limit is known."""
import re

import pytest

from devices import Device
from measuring import BRIEF, NEEDS_SPEED, POLICED
from network import Namespace, Tap
from programs import freshet
from router import BACK_GATEWAY
from steady import with_steady_load


def rfc2544(router, *flags, **options):
    return router.freshet("rfc2544 --json", *flags, **options).json


@NEEDS_SPEED
def test_throughput_is_found_within_two_percent(router):
    router.police(50_000, burst=250)
    found, = with_steady_load(lambda: rfc2544(
        router, "--tests throughput --sizes 64 --trial 1s --linger 100ms",
        "--max-rate 80kpps --resolution 1%")["throughput"], max_lag=0.001, tolerance=0.01)
    assert (found["frame_size"], found["limited_by"]) == (64, "device")
    assert found["pps"] == pytest.approx(50_000, rel=0.02)


def test_with_no_limit_the_generator_is_blamed(router):
    found, = rfc2544(router, "--tests throughput --sizes 64 --resolution 50%",
                     "--trial 100ms --linger 100ms --max-lag 20ms")["throughput"]
    assert found["limited_by"] == "generator" and found["pps"] < found["max_pps"]


def test_sizes_count_the_fcs_and_stop_at_max_rate(router):
    router.rule("meta length != { 46, 576, 1500 } counter")
    found = rfc2544(router, "--tests throughput --sizes 64,1518,imix --max-rate 2kpps",
                    BRIEF)["throughput"]
    assert [each["frame_size"] for each in found][:2] == [64, 1518]
    assert [each["limited_by"] for each in found] == ["max_rate"] * 3
    assert [each["pps"] for each in found] == [2000] * 3
    assert router.counted() == 0


def test_ipv6_needs_only_the_gateway(make_router):
    found, = rfc2544(make_router(ipv6=True), "--tests throughput --sizes 128 --max-rate 2kpps",
                     BRIEF)["throughput"]
    assert found["limited_by"] == "max_rate"


def test_a_device_that_forwards_nothing_is_an_error(router):
    router.rule("drop")
    assert "nothing came back" in router.freshet("rfc2544", BRIEF, status=1).err


def test_both_ways_finds_a_limit_on_the_way_back(router):
    router.rule("iifname dut1 limit rate over 1000/second burst 100 packets drop")
    found, = with_steady_load(lambda: rfc2544(
        router, "--tests throughput --sizes 64 --max-rate 4kpps --resolution 10% --bidirectional",
        POLICED, after=f"--gateway {BACK_GATEWAY}")["throughput"])
    assert found["limited_by"] == "device" and 900 < found["pps"] < 1600


def test_latency_is_measured_at_the_throughput(router):
    report = rfc2544(router, "--tests throughput,latency --sizes 64 --max-rate 2kpps --repeats 2",
                     BRIEF)
    found, = report["latency"]
    assert found["pps"] == report["throughput"][0]["pps"] == 2000
    assert 0 < found["min"] <= found["p50"] <= found["p99"] <= found["max"] < 1


def test_frame_loss_steps_down_until_two_trials_lose_nothing(router):
    router.police(3000, burst=100)
    rows = with_steady_load(lambda: rfc2544(router, "--tests frame_loss --sizes 64",
                                            "--max-rate 5kpps", POLICED)["frame_loss"])
    assert [each["percent"] for each in rows] == pytest.approx(range(100, 0, -10)[:len(rows)])
    assert rows[0]["loss"] == pytest.approx(0.33, abs=0.08)
    assert [each["loss"] for each in rows[-2:]] == [0, 0] and len(rows) >= 5


def test_back_to_back_finds_the_devices_burst(router):
    router.police(1000, burst=100)
    found, = rfc2544(router, "--tests back_to_back --sizes 64 --max-rate 20kpps --repeats 1",
                     "--resolution 5% --trial 50ms --linger 150ms --settle 100ms")["back_to_back"]
    assert found["limited_by"] == "device" and 95 <= found["frames"] < 200


@pytest.mark.parametrize("rate, status", [("1kpps", 0), ("3kpps", 3)])
def test_expect_sets_the_exit_status(router, rate, status):
    report = rfc2544(router, f"--tests throughput --sizes 64 --max-rate 2kpps --expect 64:{rate}",
                     BRIEF, status=status)
    assert report["verdict"]["passed"] == (status == 0)


def test_throughput_is_what_was_offered_and_a_trial_keeps_what_was_intended(router):
    """No host sends 20 Mpps on a veth, but a trial that may miss 99.9% passes all the same."""
    report = rfc2544(router, "--tests throughput --sizes 64 --max-rate 20Mpps --tolerance 99.9%",
                     "--trial 100ms --linger 200ms --max-loss 50% --expect 64:10Mpps", status=3)
    found, = report["throughput"]
    best = max((each for each in found["trials"] if each["passed"]),
               key=lambda each: each["offered_pps"])
    assert found["trials"][0]["pps"] == 20e6
    assert found["pps"] == best["offered_pps"] <= best["sent"] / 0.1 * 1.001
    check, = report["verdict"]["checks"]
    assert check["value"] == found["pps"] and check["limited_by"] in ("generator", "receiver")


def test_a_generator_that_takes_longer_instead_of_skipping_is_blamed(router):
    found, = rfc2544(router, "--tests throughput --sizes 64 --max-rate 20Mpps --resolution 90%",
                     "--trial 10ms --linger 100ms --max-lag 30s")["throughput"]
    first = found["trials"][0]
    assert first["sent"] == 200_000 and first["offered_pps"] < 10e6
    assert first["limited_by"] == "generator"


def test_bursts_are_reported_at_the_rate_that_they_had(router):
    router.police(1000, burst=2000)
    found, = rfc2544(router, "--tests back_to_back --sizes 64 --max-rate 20Mpps --resolution 50%",
                     "--trial 20ms --linger 100ms --tolerance 99.9% --max-loss 0")["back_to_back"]
    assert 0 < found["pps"] < 10e6


@pytest.mark.parametrize("port, name", [("dut0", "forward"), ("dut1", "reverse")])
def test_a_dead_direction_is_named_before_any_trial(router, port, name):
    router.rule(f"iifname {port} drop")
    process = router.freshet("rfc2544 --json --bidirectional --max-rate 1kpps --expect 64:1pps",
                             BRIEF, after=f"--gateway {BACK_GATEWAY}", status=1)
    assert f"in the {name} direction" in process.err
    assert process.json["throughput"] == [] and process.json["verdict"]["outcome"] == "failed"


def test_the_log_gives_the_rate_of_each_direction(router):
    process = router.freshet("rfc2544 --json --bidirectional --max-rate 2kpps --tests throughput",
                             "--sizes 64", BRIEF, after=f"--gateway {BACK_GATEWAY}")
    rates = re.findall(r"([\d.]+) (k?)pps offered each way, \d+ lost in all", process.err)
    assert rates and all(float(rate) * (1000 if kilo else 1) < 2100 for rate, kilo in rates)


def test_each_direction_must_keep_the_limit(router):
    router.rule("iifname dut1 numgen inc mod 10 0 drop")
    found, = rfc2544(router, "--tests throughput --sizes 64 --max-rate 1kpps --bidirectional",
                     "--max-loss 7% --resolution 90%", BRIEF,
                     after=f"--gateway {BACK_GATEWAY}")["throughput"]
    assert found["trials"][0]["limited_by"] == "device"


@pytest.mark.parametrize("mac, frames", [("02:00:00:00:00:01", 0), ("02:00:00:00:00:99", 20)],
                         ids=["the port's", "another"])
@pytest.mark.parametrize("dst", ["198.19.0.1", "2001:2:0:1::1"])
def test_a_switch_learns_the_receiving_port_and_floods_no_trial(mac, frames, dst):
    tester, switch = Namespace(), Namespace()
    for side in (tester, switch):
        side.sysctl("net.ipv6.conf.default.disable_ipv6", 1)
    switch.ip("link add switch type bridge", "link set switch up")
    for port in range(3):
        tester.ip(f"link add lab{port} address 02:00:00:00:01:0{port} type veth peer name "
                  f"port{port} netns {switch.path}", f"link set lab{port} up")
        switch.ip(f"link set port{port} master switch up")
    tester.ip("link set lab1 address 02:00:00:00:00:01")
    with tester.entered():
        bystander = Tap("lab2")
    found, = freshet("rfc2544 --json -i lab0 --receive lab1 --tests throughput --sizes 128",
                     "--max-rate 2kpps --dst-mac", mac, "--dst", dst, BRIEF,
                     inside=tester).json["throughput"]
    assert found["limited_by"] == "max_rate"
    assert sum(len(frame) == 124 for frame in bystander.frames()) == frames
    for each in (bystander, tester, switch):
        each.close()


def test_a_router_that_forgets_its_neighbours_between_trials_loses_nothing(router):
    for key, value in (("base_reachable_time_ms", 50), ("gc_stale_time", 0),
                       ("delay_first_probe_time", 0), ("retrans_time_ms", 50),
                       ("unres_qlen_bytes", 0)):
        router.device.sysctl(f"net.ipv4.neigh.dut1.{key}", value)
    found = rfc2544(router, "--tests throughput --sizes 64,128 --max-rate 5kpps --settle 1s",
                    BRIEF)["throughput"]
    assert [[trial["lost"] for trial in each["trials"]] for each in found] == [[0], [0]]


@pytest.mark.parametrize("flags, least", [("--vlan 7", 68), ("--dst 2001:2:0:1::1", 84),
                                          ("--dst 2001:2:0:1::1 --vlan 7", 88)])
def test_the_standard_sizes_start_at_the_least_that_holds_the_headers(flags, least):
    host = Namespace()
    host.ip("link add lab0 mtu 1400 type veth peer name lab1", "link set lab0 up",
            "link set lab1 up")
    command = f"rfc2544 -i lab0 --receive lab1 --tests throughput --max-rate 500pps {flags} {BRIEF}"
    report = freshet(command, "--json --trial 20ms --expect 64:100pps", inside=host).json
    most = 1422 if "vlan" in flags else 1418
    assert [each["frame_size"] for each in report["throughput"]] == [
        least, 128, 256, 512, 1024, 1280, most]
    assert report["verdict"]["checks"][0]["name"] == f"{least} bytes throughput"
    assert f"at least {least}" in freshet(command, "--sizes 64", inside=host, status=2).err
    assert f"at most {most}" in freshet(command, "--sizes 1518", inside=host, status=2).err
    host.close()


def test_duplicates_are_among_the_warnings():
    with Device("duplicating") as device:
        report = device.freshet("rfc2544 --json --tests throughput --sizes 64 --max-rate 500pps",
                                BRIEF, "--linger 2s").json
    assert sum("the device duplicates packets" in each for each in report["warnings"]) == 1


def test_a_pass_warns_of_a_direction_of_which_nothing_arrived(router):
    router.rule("iifname dut1 meta length gt 500 drop")
    report = router.freshet("rfc2544 --json --bidirectional --tests throughput --sizes 64,1024",
                            "--max-rate 500pps --max-loss 100%", BRIEF).json
    assert report["warnings"] == ['throughput, 1024 bytes: nothing of the source "reverse" arrived']
