"""When flows send, and what their metrics say, against captures and the kernel's counters."""
import json
import re
import signal
import time

import pytest

import captures
import dpdk
from network import Namespace
from otg import ETHERNET, IPV4, MACS, PORTS, UDP, Server, flow, header
from programs import ROOT, run, wait_until

MEASURED = {"enable": True, "loss": True, "timestamps": True, "latency": {"enable": True}}
GIGABIT = [{"name": "speed", "port_names": ["a"], "speed": "speed_1_gbps"}]


def sent(server, name="f"):
    return server.metrics()[name]["frames_tx"]


def test_the_manuals_first_test_gives_what_it_shows(otg_server):
    page = (ROOT / "man/freshet-otg.1").read_text().replace(r"\-", "-").replace(r"\(aq", "'")
    _, config, session = re.findall(r"(?s)\.EX\n(.*?)\.EE", page)[:3]
    steps = re.findall(r"\$ curl [\d.:]+(\S+) -d '?(.*?)'?\n([^$]*)", session)
    assert len(steps) == 3
    for path, body, shown in steps:
        if "metrics" in path:
            otg_server.await_end()
        reply = json.dumps(otg_server.ask(path, config if body == "@config.json" else body))
        assert all(part in reply for part in " ".join(shown.split()).split(" ... "))


def test_rates_in_each_unit_fill_a_time_exactly(otg_server):
    rates = {"pps": ({"pps": 2000}, 12), "bps": ({"bps": "1600000"}, 12),
             "kbps": ({"kbps": 3200}, 12), "mbps": ({"mbps": 4}, 12),
             "share": ({"percentage": 0.48}, 12), "gap": ({"percentage": 1}, 142),
             "capped": ({"gbps": 1}, 124892)}
    warnings = otg_server.configure(*(
        flow(name, rate=rate, size={"fixed": 100},
             duration={"fixed_seconds": {"seconds": 0.02, "gap": gap}})
        for name, (rate, gap) in rates.items()), flow("counted", packets=1), layer1=GIGABIT)
    assert [each.split(":")[0] for each in warnings] == ["layer1[0].speed", "flows[6].rate.gbps"]
    assert {name: row["frames_rx"] for name, row in otg_server.play().items()} == {
        "pps": 40, "bps": 40, "kbps": 80, "mbps": 100, "share": 100, "gap": 100, "capped": 20,
        "counted": 1}
    assert otg_server.inside.received("lab1")[0] == 481


def test_bursts_and_delays_hold_frames_back(otg_server):
    burst = {"bursts": 3, "packets": 7, "inter_burst_gap": {"microseconds": 50000}}
    late = {"packets": 1, "delay": {"bytes": 12500000}}
    otg_server.configure(flow(pps=3000, duration={"burst": burst}),
                         flow("late", size={"fixed": 99}, duration={"fixed_packets": late}),
                         layer1=GIGABIT)
    otg_server.capture("start")
    began = time.time_ns()
    otg_server.transmit("start")
    otg_server.await_end()
    by_size = captures.grouped(captures.parse(otg_server.download()), lambda record: record.size)
    times = [(record.time - began) / 1e9 for record in by_size[64]]
    assert len(times) == 21 and (by_size[99][0].time - began) / 1e9 >= 0.1
    assert all(at >= n // 7 * 0.05 + n / 3000 for n, at in enumerate(times))


def test_each_burst_has_its_frames_and_no_more(otg_server):
    burst = {"bursts": 2, "packets": 7, "inter_burst_gap": {"nanoseconds": 1e12}}
    otg_server.configure(flow(pps=30000, duration={"burst": burst}))
    otg_server.transmit("start")
    wait_until(lambda: sent(otg_server) >= 7)
    otg_server.transmit("stop")
    assert otg_server.await_end()["f"]["frames_tx"] == otg_server.inside.received("lab1")[0] == 7


def test_only_start_clears_the_metrics(otg_server):
    otg_server.configure(flow(), flow("few", packets=5))
    assert [(row["transmit"], row["frames_tx"]) for row in otg_server.metrics().values()] == [
        ("stopped", 0)] * 2
    otg_server.transmit("start", "f")
    assert wait_until(lambda: otg_server.metrics("port")["a"]["bytes_tx_rate"]) > 0
    otg_server.transmit("pause")
    paused = otg_server.metrics()["f"]
    assert (paused["transmit"], paused["frames_tx_rate"]) == ("paused", 0)
    otg_server.transmit("resume")
    wait_until(lambda: sent(otg_server) > paused["frames_tx"] and sent(otg_server, "few") == 5)
    otg_server.transmit("stop")
    otg_server.transmit("resume", "few")
    flows, ports = otg_server.await_end(), otg_server.metrics("port")
    packets, octets = otg_server.inside.received("lab1")
    assert (flows["f"]["frames_rx"], flows["few"]["frames_rx"]) == (packets - 10, 10)
    assert ports["a"]["frames_tx"] == ports["b"]["frames_rx"] == packets
    assert ports["a"]["bytes_tx"] == ports["b"]["bytes_rx"] == octets + 4 * packets

    otg_server.transmit("start", "few")
    assert otg_server.await_end()["few"]["frames_rx"] == 5
    assert otg_server.metrics("port", port_names=["b"], column_names=["frames_rx", "link"]) == {
        "b": {"name": "b", "frames_rx": 5, "link": "up"}}


def test_an_update_keeps_the_counts_and_what_is_left(otg_server):
    timed = {"fixed_seconds": {"seconds": 1500}}
    otg_server.configure(flow("rate", packets=50, pps=0.001), flow("size", packets=50, pps=0.001),
                         flow("timed", pps=0.002, duration=timed), flow("idle", packets=1))
    otg_server.capture("start")
    otg_server.transmit("start", "rate", "size", "timed")
    wait_until(lambda: otg_server.metrics("port")["b"]["frames_rx"] == 3)
    otg_server.update("rate", rate={"pps": 1000})
    otg_server.update("size", rate={"pps": 1000}, size={"fixed": 200})
    otg_server.update("idle", size={"fixed": 300})
    otg_server.update("timed", rate={"pps": 0.001})
    flows = otg_server.await_end()
    assert {name: (row["frames_rx"], row["bytes_rx"]) for name, row in flows.items()} == {
        "rate": (50, 50 * 64), "size": (50, 64 + 49 * 200), "timed": (2, 128), "idle": (0, 0)}
    assert len(otg_server.frames()) == otg_server.inside.received("lab1")[0] == 102
    assert otg_server.ask("/config", method="GET")["flows"][3] == flow(
        "idle", packets=1, size={"fixed": 300})


def test_what_was_not_measured_is_left_out(otg_server):
    tcp = [ETHERNET, IPV4, header("tcp")]
    (warning,) = otg_server.configure(flow("tcp", tcp, 5))
    assert "flows[0].metrics" in warning and "at least 76" in warning
    assert otg_server.play()["tcp"].keys() & {"frames_tx", "frames_rx", "loss"} == {"frames_tx"}

    otg_server.configure(flow("astray", packets=5, rx=["a"], metrics=MEASURED),
                         flow("anywhere", packets=5, rx=[]))
    assert "loss" not in otg_server.metrics()["astray"]
    flows = otg_server.play()
    assert (flows["astray"]["frames_rx"], flows["astray"]["loss"]) == (0, 100)
    assert not flows["astray"].keys() & {"latency", "timestamps"}
    assert flows["anywhere"]["frames_rx"] == 5


def test_drops_from_before_a_start_excuse_none_of_its_loss(otg_server):
    otg_server.configure(flow("astray", packets=5, rx=["a"], metrics=MEASURED))
    otg_server.inside.ip("link set lab0 mtu 9000", "link set lab1 mtu 9000")
    otg_server.process.signal(signal.SIGSTOP)
    try:
        run("-i lab0 --backend packet --dst-mac", MACS[1], "--rate 1000 --size 9000 --topspeed",
            "--packets 20000", inside=otg_server.inside)
    finally:
        otg_server.process.signal(signal.SIGCONT)
    wait_until(lambda: "this host dropped frames" in otg_server.process.err)
    assert otg_server.play()["astray"]["loss"] == 100


def test_loss_is_given_only_over_what_can_be_judged(router):
    router.pin_neighbours()
    router.device.ip(f"link set dut0 address {MACS[1]}")
    router.queue("200kbit", 10**6)
    server = Server(router.tester)
    packet = [header("ethernet", src=MACS[0], dst=MACS[1]), IPV4, UDP]
    server.configure(flow(packet=packet, packets=100, metrics=MEASURED))
    server.transmit("start")
    slow = server.await_end(0)["f"]
    assert (slow["frames_rx"], slow["loss"]) == (100, 0)

    server.configure(flow(packet=packet, pps=200, rx=["a"], metrics=MEASURED))
    server.transmit("start")
    wait_until(lambda: "loss" in server.metrics()["f"])
    assert server.metrics()["f"]["loss"] == 100
    router.device.ip("link set dut0 down")
    wait_until(lambda: "loss" not in server.metrics()["f"])
    wait_until(lambda: "could not be sent" in server.process.err)
    server.close()


def test_fetching_a_capture_stops_it(otg_server):
    otg_server.configure(flow(packets=5))
    otg_server.play()
    assert len(otg_server.frames()) == 5
    assert otg_server.metrics("port")["b"]["capture"] == "stopped"


def test_loss_and_latency_through_a_router(router):
    router.pin_neighbours()
    router.device.ip(f"link set dut0 address {MACS[1]}")
    router.rule("numgen inc mod 4 == 3 counter drop")
    server = Server(router.tester)
    packet = [header("ethernet", src=MACS[0], dst=MACS[1]), IPV4, UDP]
    server.configure(flow(packet=packet, packets=200, metrics=MEASURED))
    server.capture("start")
    server.transmit("start")
    metrics = server.await_end(150)["f"]
    records = captures.parse(server.download())
    server.close()
    assert (metrics["frames_rx"], metrics["loss"], router.counted()) == (150, 25, 50)
    delays = [(record.time - captures.stamp(record.frame[:-4]).sent) % 2**40 for record in records]
    assert metrics["latency"] == pytest.approx(
        {"minimum_ns": min(delays), "maximum_ns": max(delays), "average_ns": sum(delays) / 150},
        abs=2)
    assert metrics["timestamps"] == {
        "first_timestamp_ns": records[0].time, "last_timestamp_ns": records[-1].time}


def test_a_new_config_stops_the_flows_and_a_wrong_one_does_not(otg_server):
    otg_server.configure(flow(pps=1000))
    otg_server.transmit("start")
    otg_server.refusal("/config", {"ports": PORTS, "flows": [flow(size={"fixed": 5})]})
    assert otg_server.metrics()["f"]["transmit"] == "started"
    otg_server.ask("/config", {})
    arrived = otg_server.inside.received("lab1")
    time.sleep(0.02)
    assert otg_server.inside.received("lab1") == arrived
    assert otg_server.metrics() == otg_server.metrics("port") == {}


def test_a_port_that_was_made_anew_sends_again(otg_server):
    otg_server.configure(flow(packets=5))
    otg_server.inside.ip("link delete lab0")
    start = {"traffic": {"flow_transmit": {"state": "start"}}}
    assert 'no interface "lab0"' in otg_server.refusal("/control/state", start)
    assert otg_server.metrics("port")["a"]["link"] == "down"
    otg_server.inside.ip("link add lab0 type veth peer name lab1", "link set lab0 up",
                         "link set lab1 up")
    otg_server.configure(flow(packets=5))
    assert otg_server.play()["f"]["frames_rx"] == otg_server.inside.received("lab1")[0] == 5


@pytest.mark.skipif(not dpdk.IS_AVAILABLE, reason="it needs DPDK")
def test_dpdk_ports_outlast_a_config():
    ends = [dpdk.port(0, "server", "cable"), dpdk.port(1, "client", "cable")]
    inside = Namespace()
    server = Server(inside, f"--allow {ends[0]} --allow {ends[1]}")
    for packets in (20, 30):
        server.configure(flow(packets=packets),
                         ports=[{**port, "location": end} for port, end in zip(PORTS, ends)])
        assert server.play()["f"]["frames_rx"] == packets
        assert [captures.stamp(frame).sequence for frame in server.frames()] == [*range(packets)]
    server.close()
    inside.close()
