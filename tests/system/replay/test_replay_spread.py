"""One replay on several threads: every frame once, and each connection in order."""
import subprocess
from pathlib import Path

import pytest

import captures
from devices import OUT, Device
from handmade import CLIENT, MS, SERVER, ether, filler, fragments, icmp, save, tcp, udp
from measuring import counts
from programs import UNHURRIED, freshet, scenario, source, spawn, wait_until
from router import BACK_GATEWAY, GATEWAY
from spreading import ONE_CPU, SPREAD, tapped

NEAR, FAR = "198.18.0.1", "198.19.0.1"


def conversations(count, size=60, client=CLIENT, server=SERVER, both_ways=True):
    """Seven connections between two hosts. No two frames are equal."""
    def frame(index):
        ends = [(client, 40000 + index % 7), (server, 80)]
        (src, sport), (dst, dport) = ends[::-1] if both_ways and index % 3 == 2 else ends
        return ether(tcp(filler(size), sport, dport, seq=index * size, src=src, dst=dst))
    return [frame(index) for index in range(count)]


def by_connection(frames):
    return captures.grouped(frames, lambda frame: frozenset(
        (frame[26:30] + frame[34:36], frame[30:34] + frame[36:38])))


def send(lab, *arguments, **options):
    with tapped(lab.far, "lab1") as frames:
        report = freshet(*arguments, "--json -i lab0", inside=lab.near, **options).report
    assert report["packets"] == len(frames)
    return report, frames


def written(*arguments):
    return [record.frame for record in captures.parse(freshet(*arguments, "-w -").raw)]


@pytest.fixture
def router(router):
    """While it waited for ARP it would hold several loops, whose packets are all alike."""
    router.pin_neighbours()
    return router


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    return save(conversations(7000, 1400), tmp_path_factory.mktemp("large") / "large.pcap",
                gap=MS // 50)


@pytest.mark.parametrize("flags", [
    "", "-K", "-l 4", "-l 2 --count 2 --unique-ip", "-l 0 --packets 17001",
    "-K -l 0 --count 3 --stagger 1ms --packets 9001", "--count 2 --address-step 0 --stagger 1ms"])
@pytest.mark.parametrize("pace", ["-t", ""])
def test_each_connection_is_as_one_thread_sends_it(lab, large, flags, pace):
    expected = written("replay", large, flags)
    report, frames = send(lab, "replay", large, flags, pace, UNHURRIED, "--threads 3 --spread",
                          wrapper=ONE_CPU)
    assert report["sources"][0]["streams"] == ("-K" not in flags)
    assert by_connection(frames) == by_connection(expected)
    assert frames != expected  # so it was not one thread that sent them


def test_a_limit_is_exact_when_the_threads_fall_behind(lab, large):
    flags = "-l 0 --count 3 --stagger 1ms --packets 20001 -x 1000"
    _, frames = send(lab, "replay", large, flags, "--threads 2 --spread --max-lag 1ms",
                     wrapper=ONE_CPU, status=(0, 3))
    assert by_connection(frames) == by_connection(written("replay", large, flags))


def test_a_limit_is_shared_with_another_source(lab):
    replayed = {"name": "a", "arrivals": {"model": "replay", "file": str(save(conversations(900)))}}
    path = scenario([replayed, source("b", 1000, packet={"dst_mac": "02:00:00:00:00:02"})], seed=1)
    report, frames = send(lab, "run -t --packets 1000", path, SPREAD)
    assert [each["packets"] for each in report["sources"]] == [500, 500]
    assert sorted(frame for frame in frames if frame[23] == 6) == sorted(conversations(500))


def test_a_pipe_is_spread(lab, large):
    with subprocess.Popen(["cat", large], stdout=subprocess.PIPE) as cat:
        _, frames = send(lab, "replay - -t", SPREAD, stdin=cat.stdout, wrapper=ONE_CPU)
    assert by_connection(frames) == by_connection(conversations(7000, 1400))


@pytest.mark.parametrize("error", [3, 4], ids=["unreachable", "source quench"])
def test_fragments_and_icmp_errors_stay_with_their_connection(lab, error):
    flows = {port: [] for port in range(40000, 40005)}
    capture = []
    for index in range(600):
        port = 40000 + index % 5
        packet = udp(index.to_bytes(2, "big") * 100, port, ident=index + 1)
        own = [ether(each) for each in (*fragments(packet, 96), udp(filler(30), port, ident=index),
                                        icmp(error, packet[:40], src=SERVER, dst=CLIENT))]
        flows[port] += own
        capture += own
    _, frames = send(lab, "replay -t -l 5", save(capture), SPREAD, wrapper=ONE_CPU)
    assert frames != capture * 5
    for own in flows.values():
        members = set(own)
        assert [frame for frame in frames if frame in members] == own * 5


def test_a_thread_with_nothing_to_send_does_not_fill_the_memory(lab):
    path = save([ether(udp(filler(1400)))] * 7000)
    process = spawn("replay -t -l 0 --duration 60 -i lab0", path, SPREAD, inside=lab.near)

    def peak():
        status = Path(f"/proc/{process.popen.pid}/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) << 10

    wait_until(lambda: lab.arrived() > 14000)
    before, goal = peak(), lab.arrived() + 100000
    wait_until(lambda: lab.arrived() > goal)
    assert peak() - before < 20e6


@pytest.mark.parametrize("loses", [False, True])
def test_two_ports_keep_a_connection_s_order_and_measure_it(router, loses):
    if loses:
        router.rule("numgen inc mod 10 5 counter drop")
    capture = conversations(2000, client=NEAR, server=FAR)
    replayed = {"model": "replay", "file": str(save(capture)), "split": "auto", "loop": 5}
    path = scenario([{"name": "a", "arrivals": replayed, "output": ["out", "back"]}],
                    receive=["lab0", "lab1"],
                    outputs={"out": {"interface": "lab0", "gateway": GATEWAY},
                             "back": {"interface": "lab1", "gateway": BACK_GATEWAY}})
    with tapped(router.device) as frames:
        found = freshet("run --json -t --linger 1s", path, SPREAD, inside=router.tester,
                        wrapper=ONE_CPU).report["received"]
    assert counts(found) == (10000 - router.counted(), 1000 * loses, 0, 0)
    assert found["flow_count"] == 4
    frames = [capture[0][:12] + frame[12:] for frame in frames if frame[12:14] == b"\x08\x00"]
    assert by_connection(frames) == by_connection(capture * 5)


def test_a_thread_that_waits_for_its_queue_makes_no_duplicates(router):
    router.tester.run("tc qdisc add dev lab0 root tbf rate 20mbit burst 2000 limit 3000")
    path = save(conversations(1400, client=NEAR, server=FAR, both_ways=False))
    report = router.freshet("replay --json -t -l 5 --qdisc --linger 5s", path, SPREAD,
                            wrapper=ONE_CPU).report
    assert counts(report["received"]) == (7000, 0, 0, 0)


def test_a_device_that_reorders_is_caught():
    path = save(conversations(400, client=NEAR, server=FAR, both_ways=False))
    with Device("reordering") as device:
        found = device.freshet("replay --json -t --linger 20s", path, SPREAD).report["received"]
        truth = device.counts(OUT)
    assert counts(found)[:3] == (400, 0, 0) and 0 < found["reordered"] <= truth.reordered


def test_a_daemon_adds_clones_and_starts_a_name_again(router, start_daemon):
    path = save(conversations(70, client=NEAR, server=FAR, both_ways=False))
    daemon = start_daemon(router.ports, "--threads 2 --spread --linger 20s", inside=router.tester)
    for _ in range(2):
        daemon.start({"name": "a", "arrivals": {"model": "replay", "loop": 0,
                                                "file": str(path.resolve())}})
        daemon.call("rescale", name="a", count=3)
        daemon.await_more(300)
        daemon.call("stop", name="a")
    report = daemon.shutdown()
    found, = report["received"]["sources"]
    assert counts(found) == (report["sources"][0]["packets"], 0, 0, 0) and found["flow_count"] == 6


def test_one_connection_is_said_to_stay_on_one_thread(lab):
    process = freshet("replay -t -i lab0", save([ether(udp())] * 9), SPREAD, inside=lab.near)
    assert "only one connection" in process.err and lab.arrived() == 9
