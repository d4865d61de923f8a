"""Whatever goes wrong, the counters stay true and the report says why."""
import signal
import time

import pytest

import captures
from captures import SECOND
from network import FAR_IP, FAR_MAC, NEAR_IP
from programs import UNHURRIED, freshet, run, spawn, wait_until

LINK = f"-i lab0 --dst-mac {FAR_MAC}"
WAYS = {"xdp": f"{LINK} --backend xdp", "packet": f"{LINK} --backend packet",
        "socket": f"--to {FAR_IP}:9"}


def drops(report):
    return report["outputs"][0]["drops"]


@pytest.mark.parametrize("way", WAYS)
def test_no_carrier_drops_everything(lab, way):
    lab.pin_neighbours()
    lab.far.ip("link set lab1 down")
    report = run("--rate 5kpps --packets 200", WAYS[way], UNHURRIED, inside=lab.near, status=3)
    assert report["packets"] == lab.arrived() == 0
    assert drops(report) == {"no_carrier": 200}


@pytest.mark.parametrize("way", WAYS)
def test_a_carrier_that_goes_and_returns_is_counted_exactly(lab, way):
    lab.pin_neighbours()
    lab.far.ip(f"route add blackhole {NEAR_IP}")  # an ICMP error would bring ARP into the count
    process = spawn("run --json --rate 20kpps --duration 30s", WAYS[way], UNHURRIED,
                    inside=lab.near)
    wait_until(lab.arrived)
    lab.far.ip("link set lab1 down")
    wait_until(lambda: "no carrier" in process.err)
    time.sleep(0.05)
    before = lab.arrived()
    lab.far.ip("link set lab1 up")
    wait_until(lambda: lab.arrived() > before + 100)
    process.signal(signal.SIGINT)
    report = process.wait((0, 3)).report
    assert drops(report)["no_carrier"] > 0
    assert report["packets"] == lab.arrived()


@pytest.mark.parametrize("way", [WAYS["socket"], f"{LINK} --qdisc"], ids=["socket", "qdisc"])
def test_a_full_queue_is_reported_as_such(lab, way):
    lab.pin_neighbours()
    lab.near.run("tc qdisc add dev lab0 root tbf rate 1mbit burst 5kb limit 10kb")
    report = run("--rate 2kpps --size 1000 --duration 0.5s --timing relaxed --max-lag 400ms", way,
                 inside=lab.near, status=3)
    assert list(drops(report)) == ["queue_full"]
    wait_until(lambda: lab.arrived() >= report["packets"])
    time.sleep(0.1)
    assert lab.arrived() == report["packets"]


def test_a_dead_neighbour_drops_everything(lab):
    result = freshet("run --json --rate 1kpps --packets 300 --to 10.9.0.99:9", UNHURRIED,
                     inside=lab.near, status=3)
    assert drops(result.report) == {"unreachable": 300}
    assert result.report["packets"] == 0 and "does not answer" in result.err


def test_a_generator_that_cannot_keep_up_says_so_and_ends(lab):
    command = ("run --rate 500Mpps --duration 0.3s --max-lag 20ms", LINK)
    report = freshet(*command, "--json", inside=lab.near, status=3).report
    assert report["packets"] == lab.arrived()
    assert report["scheduled"] == pytest.approx(150e6, rel=0.001)
    assert report["skipped"] > report["packets"] and report["dropped"] == 0
    assert "could not keep up" in freshet(*command, inside=lab.near, status=3).out


def test_tolerance_decides_the_exit_status(lab):
    lab.far.ip("link set lab1 down")
    result = freshet("run --rate 5kpps --packets 10 --tolerance 100%", LINK, UNHURRIED,
                     inside=lab.near, status=0)
    assert "dropped 10: the link had no carrier" in result.out


def test_a_stall_is_caught_up_only_to_the_max_lag(lab):
    tap = lab.tap()
    process = spawn("run --json --rate 500 --duration 30s --max-lag 50ms --timing relaxed", LINK,
                    "-w out.pcap", inside=lab.near)
    wait_until(lambda: lab.arrived() > 5)
    process.signal(signal.SIGSTOP)
    time.sleep(0.6)
    before = lab.arrived()
    process.signal(signal.SIGCONT)
    wait_until(lambda: lab.arrived() > before + 50)
    process.signal(signal.SIGINT)
    report = process.wait(3).report
    assert report["skipped"] >= 200 and report["bottleneck"] == "stall"
    assert report["packets"] == lab.arrived()
    stamps = [captures.stamp(frame) for frame in tap.frames()]
    assert [each.sequence for each in stamps] == list(range(report["packets"]))
    due = [record.time for record in captures.read("out.pcap")]
    assert max(after - before for before, after in zip(due, due[1:])) > 0.4 * SECOND


def test_a_stall_within_the_max_lag_loses_nothing(lab):
    process = spawn("run --json --rate 2kpps --packets 600", LINK, UNHURRIED, inside=lab.near)
    wait_until(lab.arrived)
    process.signal(signal.SIGSTOP)
    time.sleep(0.2)
    process.signal(signal.SIGCONT)
    assert process.wait().report["packets"] == lab.arrived() == 600


@pytest.mark.parametrize("way", ["xdp", "packet"])
def test_an_interface_that_vanishes_ends_the_run(lab, way):
    process = spawn("run --json --rate 1kpps --duration 20s", WAYS[way], UNHURRIED, inside=lab.near)
    wait_until(lab.arrived)
    lab.near.ip("link delete lab0")
    assert "lab0" in process.wait(1).err
    assert process.report["outputs"][0]["state"] == "failed"
