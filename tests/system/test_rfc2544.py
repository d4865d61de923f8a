"""`freshet rfc2544` against a router whose limit is known."""
import pytest

from measuring import BRIEF, NEEDS_SPEED, POLICED, skip_if_starved
from router import BACK_GATEWAY


def rfc2544(router, *flags, **options):
    return router.freshet("rfc2544 --json", *flags, **options).json


@NEEDS_SPEED
def test_throughput_is_found_within_two_percent(router):
    router.police(50_000, burst=250)
    found, = rfc2544(router, "--tests throughput --sizes 64 --trial 1s --linger 100ms",
                     "--max-rate 80kpps --resolution 1%")["throughput"]
    skip_if_starved(found)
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
    found, = router.freshet("rfc2544 --json --tests throughput --sizes 64 --max-rate 4kpps",
                            "--resolution 10% --bidirectional", POLICED,
                            after=f"--gateway {BACK_GATEWAY}").json["throughput"]
    skip_if_starved(found)
    assert found["limited_by"] == "device" and 900 < found["pps"] < 1600


def test_latency_is_measured_at_the_throughput(router):
    report = rfc2544(router, "--tests throughput,latency --sizes 64 --max-rate 2kpps --repeats 2",
                     BRIEF)
    found, = report["latency"]
    assert found["pps"] == report["throughput"][0]["pps"] == 2000
    assert 0 < found["min"] <= found["p50"] <= found["p99"] <= found["max"] < 1


def test_frame_loss_steps_down_until_two_trials_lose_nothing(router):
    router.police(3000, burst=100)
    rows = rfc2544(router, "--tests frame_loss --sizes 64 --max-rate 5kpps", POLICED)["frame_loss"]
    skip_if_starved(*rows)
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
