"""One flow on several threads: one thread's packets, and no blame for their order."""
import socket
from collections import Counter
from signal import SIGCONT, SIGSTOP
from time import sleep

import pytest

import captures
from devices import OUT, Device
from handmade import save
from measuring import BRIEF, counts, listening
from network import FAR_MAC, udp_listener
from programs import PATIENCE, UNHURRIED, freshet, run, scenario, source, spawn, wait_until
from spreading import ONE_CPU, SPREAD, tapped

WIRE = f"-i lab0 --dst-mac {FAR_MAC}"
TCP = {"protocol": "tcp"}  # whose sequence number shows each packet's place in the whole flow
SIZES = {"dist": "uniform", "low": 100, "high": 400}


def unstamped(frame):
    """Without the stamp, and the UDP or TCP checksum that covers it."""
    at = 50 if frame[23] == 6 else 40
    return frame[:at] + frame[at + 2:-captures.STAMP_BYTES]


def numbers_by_flow(frames):
    flows = captures.grouped(map(captures.stamp, frames), lambda stamp: stamp.copy)
    return {copy: [stamp.sequence for stamp in stamps] for copy, stamps in flows.items()}


def is_counted_from_zero(flows):
    return all(numbers == list(range(len(numbers))) for numbers in flows.values())


def send(lab, *arguments):
    with tapped(lab.far, "lab1") as frames:
        report = run(*arguments, WIRE, inside=lab.near)
    assert report["packets"] == len(frames)
    return report, frames


FLOWS = {
    "by duration": ([source("a", 20000, size=SIZES, packet=TCP)], "--duration 100ms", 3),
    "by the run's limit": ([source("a", 1000, "poisson", size=SIZES, packet=TCP)],
                           "--packets 2001 --topspeed", 3),
    "by its own limit": ([source("a", 20000, packets=1999, size=100, packet=TCP)], "", 3),
    "two copies": ([source("a", 10000, "poisson", count=2, size=SIZES)], "--duration 100ms", 6),
    "batches": ([source("a", 1000, batch={"dist": "uniform", "low": 0, "high": 90}, size=SIZES)],
                "--packets 3001 --topspeed", 3),
    "many copies under a limit": ([source("a", 2000, count=9, packets=2000, size=SIZES)], "", 9),
    "many copies": ([source("a", 2000, count=3, size=SIZES)], "--duration 100ms", 3),
}


@pytest.mark.parametrize("name", FLOWS)
def test_three_threads_send_the_packets_of_one(lab, name):
    sources, flags, flow_count = FLOWS[name]
    path = scenario(sources, seed=5)
    _, alone = send(lab, path, flags, UNHURRIED)
    _, spread = send(lab, path, flags, UNHURRIED, "--threads 3 --spread")
    assert len(alone) >= 500
    assert Counter(map(unstamped, spread)) == Counter(map(unstamped, alone))
    flows = numbers_by_flow(spread)
    assert sorted(flows) == list(range(flow_count)) and is_counted_from_zero(flows)


def test_the_checksums_cover_the_new_stamps(lab):
    _, frames = send(lab, scenario([source("a", size=SIZES)]), "--packets 200 -t", SPREAD)
    assert len(captures.dissect(save(frames), "udp.srcport")) == 200


def test_a_lossy_channel_drops_the_same_packets(lab):
    path = scenario([source("a", size=100, packet=TCP, errors={"model": "bernoulli", "loss": 0.1})],
                    seed=5)
    (one, alone), (two, spread) = [send(lab, path, "--packets 3000 -t", flags)
                                   for flags in ("", SPREAD)]
    assert two["impaired"] == one["impaired"] > 200
    assert sorted(map(unstamped, spread)) == sorted(map(unstamped, alone))


def test_a_stall_skips_each_packet_once_and_leaves_no_gap(lab):
    path = scenario([source("a", 2000, size=100, packet=TCP)])
    with tapped(lab.far, "lab1") as frames:
        process = spawn("run --json --duration 1.5 --threads 2 --spread --max-lag 50ms "
                        "--timing relaxed", path, WIRE, inside=lab.near)
        wait_until(lab.arrived)
        process.signal(SIGSTOP)
        sleep(0.3)
        process.signal(SIGCONT)
        report = process.wait(3).report
    assert report["skipped"] > 0 and report["packets"] == len(frames)
    # A thread that leaps over its backlog estimates it.
    assert abs(report["scheduled"] - 3000) <= (32 if report.get("skipped_is_estimate") else 0)
    assert len(set(map(unstamped, frames))) == len(frames)
    assert is_counted_from_zero(numbers_by_flow(frames))


def test_shards_with_different_threads_share_no_flow(lab):
    path = scenario([source("a", 10000, count=2, size=SIZES)], seed=5, duration=0.05)
    _, whole = send(lab, path, UNHURRIED)
    frames = [frame for shard, threads in ((0, 3), (1, 2)) for frame in
              send(lab, path, UNHURRIED, f"--shard {shard}/2 --threads {threads} --spread")[1]]
    assert sorted(map(unstamped, frames)) == sorted(map(unstamped, whole))
    flows = numbers_by_flow(frames)
    assert len(flows) == 5 and is_counted_from_zero(flows)


def test_threads_that_drift_apart_leave_a_router_blameless(router):
    router.pin_neighbours()
    with tapped(router.device, "dut0") as frames:
        found = router.freshet(
            "run --json --flows --packets 30000 -t --max-loss 0 --max-outage 0 --linger 20s",
            scenario([source("a", size=100, packet=TCP)]), SPREAD,
            wrapper=ONE_CPU).report["received"]
    places = [int.from_bytes(frame[38:42], "big") // 46 for frame in frames if len(frame) == 100]
    assert max(before - after for before, after in zip(places, places[1:])) > 100
    assert counts(found) == (30000, 0, 0, 0) and found["outages"] == []
    assert [(flow["copy"], flow["packets"]) for flow in found["flows"]] == [(0, 15008), (1, 14992)]


def test_a_separate_receiver_sees_nothing_wrong(lab):
    receiver = listening("-i lab1 --packets 30000", inside=lab.far)
    run("--rate 1kpps --packets 30000 -t", WIRE, SPREAD, inside=lab.near, wrapper=ONE_CPU)
    found = receiver.wait().json
    assert counts(found) == (30000, 0, 0, 0)
    assert (found["flow_count"], found["outages"]) == (2, [])


def test_loss_is_counted_to_the_end_of_each_thread_s_flow(router):
    router.rule("numgen inc mod 100000 >= 1500 counter drop")
    found = router.freshet("run --json --flows --rate 1kpps --packets 2048 -t --max-loss 1% "
                           "--linger 300ms", SPREAD, status=3).report["received"]
    assert found["lost"] == router.counted() == 548
    assert [flow["packets"] + flow["lost"] for flow in found["flows"]] == [1024, 1024]


@pytest.mark.parametrize("fault", ["lossy", "duplicating", "reordering"])
def test_a_faulty_device_is_caught(fault):
    with Device(fault) as device:
        # On several processors the veth could reorder packets before the device has seen them.
        found = device.freshet("run --json --rate 1kpps --packets 400 --linger 1s", SPREAD,
                               wrapper=ONE_CPU).report["received"]
        truth = device.counts(OUT)
    assert counts(found)[:3] == truth[:3]
    # A packet that falls behind another thread's goes unseen.
    assert truth.reordered / 2 <= found["reordered"] <= truth.reordered
    assert sum(truth[1:]) >= 30


@pytest.mark.parametrize("loses", [False, True])
def test_trials_blame_only_a_lossy_device(router, loses):
    if loses:
        router.rule("numgen inc mod 10 5 drop")
    report = router.freshet("rfc2544 --json --tests throughput --sizes 128 --max-rate 5kpps "
                            "--resolution 30% --settle 0 --flows --threads 2 --spread", BRIEF,
                            status=(0, 3)).json
    first = report["throughput"][0]["trials"][0]
    assert (first["passed"], first["lost"] > 0, first["reordered"]) == (not loses, loses, 0)
    assert loses or len(report["flows"]) == 2


def test_a_search_spreads_its_source(router):
    report = router.freshet("search --json --max-scale 2 --flows --threads 2 --spread", BRIEF,
                            scenario([source("a", 1000)])).json
    assert report["scale"] == 2 and len(report["flows"]) == 2


def test_a_daemon_s_source_may_pause_and_gain_copies(router, start_daemon):
    router.pin_neighbours()
    daemon = start_daemon(router.ports, "--threads 2 --spread --linger 20s", inside=router.tester)
    with tapped(router.device, "dut0") as frames:
        daemon.start(source("a", 300, size=100))
        daemon.await_more(64)
        daemon.call("pause", name="a")
        daemon.call("resume", name="a")
        daemon.call("rescale", name="a", count=4)
        daemon.await_more(400)
        assert "spread" in daemon.refused("rescale", name="a", count=2**23 + 1)["message"]
        report = daemon.shutdown()
    frames = [frame for frame in frames if len(frame) == 100]
    assert counts(report["received"]) == (len(frames), 0, 0, 0)
    flows = numbers_by_flow(frames)
    assert sorted(flows) == [0, 1, 2, 3, 4, 7] and is_counted_from_zero(flows)
    assert len({frame[34:36] for frame in frames}) == 4


def test_a_call_stays_whole_and_keeps_its_mos(router):
    process = router.freshet("run --json --model speech --packets 50 -t --linger 20s", SPREAD)
    found, = process.report["received"]["sources"]
    assert found["mos"] > 1 and found["flow_count"] == 1 and "MOS" in process.err


def test_each_thread_has_its_own_udp_socket():
    listener, address = udp_listener()
    with listener:
        run("--rate 1kpps --packets 64 -t --to", address, SPREAD)
        got = [listener.recvfrom(2048) for _ in range(64)]
    assert sorted(Counter(sender for _, sender in got).values()) == [32, 32]
    assert is_counted_from_zero(numbers_by_flow(payload for payload, _ in got))


def test_a_file_is_written_as_without_it():
    plain, spread = [freshet("run --rate 1kpps --packets 100 --seed 1 -w -", flags)
                     for flags in ("", SPREAD)]
    assert plain.raw == spread.raw
    assert "--spread does not apply" in spread.err and "a file" in spread.err


def test_one_thread_is_said_to_be_too_few():
    assert "add --threads" in freshet("run --rate 1kpps --packets 1 -w out.pcap --spread").err


def test_a_tcp_output_keeps_a_flow_on_one_connection():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(PATIENCE)
        process = spawn("run --rate 1kpps --packets 64 -t --size 100 --tcp",
                        f"127.0.0.1:{server.getsockname()[1]}", SPREAD)
        with server.accept()[0] as connection, connection.makefile("rb") as file:
            data = file.read()
    size = len(data) // 64
    assert numbers_by_flow(data[at:at + size] for at in range(0, len(data), size)) == {
        0: list(range(64))}
    assert "--spread does not apply" in process.wait().err and "TCP" in process.err


@pytest.mark.parametrize("shard", ["--count 2", "--count 4 --seed 1 --shard 1/2"])
def test_one_dead_flow_is_an_outage_of_the_whole_run(router, shard):
    router.rule("udp sport 1001 drop")
    report = router.freshet("run --json --threads 3 --spread --src-port 1000 --rate 400",
                            "--duration 0.6 --linger 50ms --max-outage 0.45", shard, UNHURRIED,
                            status=3).report
    assert report["received"]["longest_outage"] > 0.45
