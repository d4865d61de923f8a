"""`clear` and `wait`, which give each step of a test its own figures, and a source's own rate."""
import os
import signal
import socket
import subprocess
import threading
from pathlib import Path

import pytest
from network import udp_listener
from programs import freshet, run, scenario, source, wait_until


def by_name(holder):
    return {each["name"]: each for each in holder["sources"]}


def finish(daemon, name="*"):
    daemon.call("stop", name=name)
    daemon.call("wait", name=name, timeout=30)
    return daemon.call("stats")


@pytest.fixture
def tester(router, start_daemon):
    router.pin_neighbours()
    return lambda flags="": start_daemon(router.ports, flags, inside=router.tester)


@pytest.mark.parametrize("flags, count", [("", 1), ("--threads 2", 5), ("--threads 2 --spread", 1)])
def test_packets_in_flight_at_a_clear_are_neither_received_nor_lost(router, tester, flags, count):
    router.queue("2mbit", 10**6)
    daemon = tester(flags)
    daemon.start(source("web", 4000 / count, count=count, size=100))
    wait_until(lambda: (daemon.call("stats")["received"]["latency"]["max"] or 0) > 0.15)
    daemon.call("clear")
    daemon.await_more(100)
    stats = finish(daemon)
    received = stats["received"]
    assert stats["packets"] == stats["outputs"][0]["packets"] == received["packets"]
    assert (received["lost"], received["duplicates"], received["outages"]) == (0, 0, [])
    assert received["ports"][0]["packets"] == stats["packets"]
    assert received["latency"]["min"] > 0.005, "the queue's first, fast packets are forgotten"
    assert stats["elapsed"] < stats["wall_time"] - 0.05


def test_a_clear_forgets_a_failure_and_later_loss_counts_exactly(router, tester):
    daemon = tester("--linger 0.1")
    router.rule("udp dport 1 counter drop")
    daemon.start(source("lossy", 1000, packet={"dst_port": {"values": [1, 2, 2, 2]}},
                        expect={"loss": 0}), source("other", 1000, packet={"dst_port": 2}))
    wait_until(lambda: daemon.call("stats")["verdict"]["outcome"] == "failed")
    daemon.call("pause", name="lossy")
    wait_until(lambda: router.counted() == (daemon.packets("lossy") + 3) // 4)
    before, other = router.counted(), daemon.packets("other")
    assert daemon.call("clear", name="lossy")["sources"] == ["lossy"]
    stats = daemon.call("stats")
    assert by_name(stats)["lossy"]["packets"] == stats["received"]["lost"] == 0
    assert by_name(stats)["other"]["packets"] >= other
    daemon.call("resume", name="lossy")
    daemon.await_more(100, "lossy")
    stats = finish(daemon)
    lossy = by_name(stats["received"])["lossy"]
    assert lossy["lost"] == router.counted() - before > 0
    assert lossy["lost"] + lossy["packets"] == by_name(stats)["lossy"]["packets"]
    assert by_name(stats["received"])["other"]["lost"] == 0


def test_a_clear_of_a_replay_and_of_names_that_were_used_before(tester):
    run("--rate 1000 --count 2 --packets 100 -w in.pcap")
    daemon = tester()
    for _ in range(2):
        daemon.start(source("short", 10000, packets=50))
        daemon.call("wait", name="short")
    daemon.start({"name": "replay", "arrivals": {"model": "replay", "file": "in.pcap", "loop": 0}})
    daemon.await_more(20, "replay")
    daemon.call("clear")
    daemon.await_more(20, "replay")
    stats = finish(daemon)
    assert by_name(stats)["short"]["packets"] == by_name(stats["received"])["short"]["packets"] == 0
    assert by_name(stats)["short"]["pps"] is None
    assert stats["packets"] == by_name(stats)["replay"]["packets"] == stats["received"]["packets"]
    assert stats["received"]["lost"] == 0


def test_a_clear_leaves_the_traffic_as_it_was(daemon):
    keys = {"count": 3, "packets": 300, "size": "imix"}
    daemon.start(source("a", 1000, "poisson", **keys), seed=7, outputs={"o": {"csv": "a.csv"}})
    while daemon.states()["a"] != "finished":
        daemon.call("clear")
    daemon.call("wait")
    run(scenario([source("a", 1000, "poisson", **keys)], seed=7), "--csv b.csv")
    first, second = ([line.split(",", 1)[1] for line in open(name)] for name in ("a.csv", "b.csv"))
    assert first == second and len(first) == 301


def test_replies_of_a_server_start_again_too(start_daemon):
    server, address = udp_listener()

    def echo():
        for _ in range(50):
            server.sendto(*server.recvfrom(2000))

    thread = threading.Thread(target=echo)
    thread.start()
    daemon = start_daemon("--to", address)
    for packets in (30, 20):
        daemon.call("clear")
        replies = daemon.call("stats")["outputs"][0]["replies"]
        assert (replies["packets"], replies["rtt"]) == (0, None)
        daemon.start(source("a", 2000, packets=packets))
        daemon.call("wait")
        output, = daemon.call("stats")["outputs"]
        assert output["packets"] == packets
        wait_until(lambda: daemon.call("stats")["outputs"][0]["replies"]["packets"] == packets)
    assert sorted(daemon.call("stats")["outputs"][0]["replies"]["rtt"]) == [
        "max", "min", "p50", "p99"]
    thread.join()
    server.close()


def test_a_wait_times_out_and_holds_up_no_other_client(daemon):
    daemon.start(source("endless"), source("short", packets=20))
    assert freshet("ctl wait short --timeout 30s").out == "Done: short\n"
    assert daemon.packets("short") == 20
    assert '"endless" has not ended' in freshet("ctl wait --timeout 20ms", status=1).err
    assert daemon.refused("wait", timeout="soon")["data"] == {"pointer": "/timeout"}
    with socket.socket(socket.AF_UNIX) as script:
        script.connect("control.sock")
        script.sendall(b'{"method": "wait"}\n{"method": "clear"}\n')
    daemon.await_more(50)
    assert daemon.packets("short") == 20, "what follows a wait must not be carried out early"
    daemon.call("stop", name="endless")
    wait_until(lambda: daemon.packets() == 0)


def test_a_wait_ends_when_its_client_leaves(daemon):
    daemon.start(source("endless"))

    def descriptors():
        return len(os.listdir(f"/proc/{daemon.process.popen.pid}/fd"))

    before = descriptors()
    with socket.socket(socket.AF_UNIX) as client:
        client.connect("control.sock")
        client.sendall(b'{"method": "wait"}\n')
        wait_until(lambda: descriptors() > before)
    wait_until(lambda: descriptors() == before)


def test_a_source_has_a_rate_over_its_own_life(daemon):
    report = run(scenario([source("late", 2000, start=3, duration=1, size=100),
                           source("few", 10, packets=5), source("long", 100),
                           source("never", start=9)]), "--duration 8 -w x.pcap")
    assert {name: (each["elapsed"], each["pps"]) for name, each in by_name(report).items()} == {
        "late": (1, 2000), "few": pytest.approx((0.5, 10)), "long": (8, 100), "never": (0, None)}
    assert by_name(report)["late"]["bps"] == 1.6e6

    daemon.start(source("new", 2000, paused=True))
    wait_until(lambda: daemon.call("stats")["elapsed"] > 0.2)
    daemon.call("resume", name="new")
    daemon.await_more(200)
    assert finish(daemon)["sources"][0]["pps"] == pytest.approx(2000, rel=0.02)


def test_a_source_that_ended_before_a_clear_is_judged_no_more(tester):
    daemon = tester("--serve lab1")
    daemon.start(source("old", 2000, packets=5, expect={"loss": 0, "latency": 60}),
                 source("web", 2000, packets=5, connection={}, expect={"failures": 0}))
    daemon.call("wait")
    assert daemon.call("stats")["verdict"]["outcome"] == "passed"
    daemon.call("clear")
    assert daemon.call("stats")["verdict"]["outcome"] == "unjudged"
    daemon.start(source("new", 2000, packets=5, connection={}, expect={"failures": 0}))
    daemon.call("wait")
    checks = daemon.call("stats")["verdict"]["checks"]
    assert [each["name"] for each in checks] == ["new failures", "missed"]


def test_the_receivers_drops_excuse_no_source_that_started_later(router, tester):
    router.rule("numgen inc mod 10 == 5 drop")
    router.tester.ip("link set lab1 mtu 9000")
    router.device.ip("link set dut1 mtu 9000")
    daemon = tester("--linger 0.1")
    daemon.process.signal(signal.SIGSTOP)
    try:
        run("-i dut1 --backend packet --dst-mac 02:00:00:00:0b:01 --size 9000 --topspeed",
            "--packets 20000 --rate 1000", inside=router.device)
    finally:
        daemon.process.signal(signal.SIGCONT)
    wait_until(lambda: (found := daemon.call("stats")["received"])["capture_drops"] > 10 and
               found["capture_drops"] + found["packets"] >= 20000)  # and the ring has room again
    daemon.start(source("web", 10000, packets=100, expect={"loss": 0}))
    daemon.call("wait")
    for stats in (daemon.call("stats"), daemon.call("stats", name="web")):
        assert stats["received"]["sources"][0]["lost"] == 10
        assert stats["verdict"]["checks"][0]["value"] == 0.1


def test_wait_allows_for_a_receiver_that_is_behind(tester):
    daemon = tester("--linger 0.1")
    thread, = [each.name for each in Path(f"/proc/{daemon.process.popen.pid}/task").iterdir()
               if (each / "comm").read_text() == "receiver\n"]
    hold_up = "strace -q -o calls -e trace=poll -e inject=poll:delay_exit=1500ms:when=1 -p"
    with subprocess.Popen([*hold_up.split(), thread]) as strace:
        try:
            wait_until(lambda: Path("calls").exists() and "DELAYED" in Path("calls").read_text())
            daemon.start(source("web", 10000, packets=100))
            daemon.call("wait")
            assert daemon.call("stats")["received"]["packets"] == 100
        finally:
            strace.terminate()


def test_limits_that_nothing_can_check_are_told_of(daemon):
    started = freshet("ctl start", scenario([source("web", expect={"loss": 0})], receive="lab1"))
    assert '"receive" is left out' in started.err
    for text in (started.err, daemon.process.err, freshet("ctl stats --check", status=3).err,
                 daemon.call("stats")["warnings"][0]):
        assert '"expect" is not checked' in text


def test_ctl_gives_ci_a_status_and_files(router, tester):
    daemon = tester("--linger 0.1")
    router.rule("udp dport 1 numgen inc mod 2 == 0 drop")
    daemon.start(source("sound", packets=10, expect={"loss": 0}),
                 source("lossy", packet={"dst_port": 1}, expect={"loss": 0}))
    daemon.call("wait", name="sound")
    wait_until(lambda: daemon.call("stats")["received"]["lost"])
    freshet("ctl stats sound --check")
    freshet("ctl stats --check --json", status=3)
    freshet("ctl stats --html page.html --junit ci.xml --title Soak --note Overnight")
    assert all(word in Path("page.html").read_text() for word in ("Soak", "Overnight", "lab1"))
    assert 'failures="1"' in Path("ci.xml").read_text()
    freshet("ctl -s absent.sock stats --junit ci.xml", status=1)
    assert 'errors="1"' in Path("ci.xml").read_text()


def test_ctl_shows_no_rate_that_idle_time_has_lowered(daemon):
    freshet("ctl start --name few --rate 2kpps --packets 20")
    freshet("ctl start --name brief --rate 100 --duration 50ms")
    freshet("ctl wait")
    assert "in 10 ms: 2 kpps" in freshet("ctl stats few").out.splitlines()[0]
    assert "pps" not in freshet("ctl stats").out.splitlines()[0]
    assert freshet("ctl stats few --json").report["elapsed"] > 0.05
