"""Notifications: the `subscribe` method and `freshet ctl subscribe`."""
import json
import socket
from pathlib import Path

import pytest

import captures
from control import Client
from programs import freshet, run, source, spawn, wait_until


def subscriber(interval="1h"):
    client = Client()
    client.call("subscribe", interval=interval)
    return client


def next_of(client, method):
    while (message := client.receive()).get("method") != method:
        pass
    assert message["jsonrpc"] == "2.0" and "id" not in message
    return message["params"]


def next_states(client, count):
    return [(each["name"], each["state"])
            for each in (next_of(client, "state") for _ in range(count))]


def descriptors(daemon):
    return len(list(Path(f"/proc/{daemon.process.popen.pid}/fd").iterdir()))


def test_reports_follow_the_traffic_to_what_the_capture_holds(daemon):
    client = subscriber("10ms")
    daemon.start(source("web", packets=100))
    seen = [0]
    while seen[-1] < 100:
        seen.append(next_of(client, "stats")["packets"])
    daemon.shutdown()
    assert seen == sorted(seen) and seen[-1] == len(captures.read("out.pcap"))


def test_each_change_of_state_is_told_once_and_in_order(daemon):
    client = subscriber()
    at = daemon.start(source("brief", start="20ms", packets=1))["at"]
    told = [next_of(client, "state") for _ in range(3)]
    assert [each["state"] for each in told] == ["waiting", "running", "finished"]
    assert told[1]["at"] == pytest.approx(at + 0.02, abs=0.005) and told[2]["at"] >= told[1]["at"]
    daemon.start(source("web", start="20ms"))
    assert next_states(client, 2) == [("web", "waiting"), ("web", "running")]
    for method in ("pause", "pause", "resume", "stop", "stop"):
        daemon.call(method, name="web")
    daemon.start(source("web"))
    daemon.shutdown()
    assert [state for _, state in next_states(client, 5)] == [
        "paused", "running", "stopped", "running", "stopped"]
    assert client.receive_line() == b""


def test_a_full_disk_is_told_as_a_failure(small_disk, start_daemon):
    daemon = start_daemon("-w", small_disk / "out.pcap")
    client = subscriber()
    daemon.start(source("web", 5000, size=1500))
    assert next_states(client, 2) == [("web", "running"), ("web", "failed")]
    daemon.shutdown(status=1)


def test_what_a_subscriber_leaves_unread_is_coalesced(daemon):
    names = {f"{number:0200}" for number in range(200)}
    daemon.start(*(source(name, 0.001) for name in names))
    client = subscriber("10ms")
    for method in ["pause", "resume"] * 50 + ["stop"]:  # 5 MB of notifications
        daemon.call(method, name="*")
    stopped, size = set(), 0
    while stopped != names:
        line = client.receive_line()
        size += len(line)
        change = json.loads(line)["params"]
        if change.get("state") == "stopped":
            assert change["coalesced"]
            stopped.add(change["name"])
    assert size < 1_500_000
    assert {each["state"] for each in next_of(client, "stats")["sources"]} == {"stopped"}


def test_a_subscriber_may_stop_sending_and_leaves_no_timer_behind(daemon):
    daemon.call("version")
    before = descriptors(daemon)
    client = subscriber("10ms")
    client.socket.shutdown(socket.SHUT_WR)
    assert len({next_of(client, "stats")["elapsed"] for _ in range(5)}) == 5
    client.close()
    subscriber().close()
    wait_until(lambda: descriptors(daemon) == before)
    # The fourth argument of epoll_wait is its timeout, and -1 is none.
    call = Path(f"/proc/{daemon.process.popen.pid}/syscall")
    wait_until(lambda: "".join(call.read_text().split()[4:5]).endswith("ffffffff"))


@pytest.mark.parametrize("interval", [0, "2h", "soon"])
def test_a_bad_interval_is_refused(daemon, interval):
    assert daemon.refused("subscribe", interval=interval)["data"] == {"pointer": "/interval"}
    assert "interval" in freshet(f"ctl subscribe --interval {interval}", status=2).err


def test_ctl_prints_notifications_until_the_daemon_goes(daemon):
    text, lines = (spawn("ctl subscribe --interval 20ms", flag) for flag in ("", "--json"))
    wait_until(lambda: text.out and lines.out)
    daemon.start(source("web", packets=3))
    wait_until(lambda: "web is finished" in text.out and ": 3 packets" in text.out)
    daemon.shutdown()
    assert "has gone away" in text.wait(1).err
    messages = [json.loads(line) for line in lines.wait(1).out.splitlines()]
    assert [each["params"]["state"] for each in messages if each["method"] == "state"] == [
        "running", "finished"]


def test_a_source_has_its_own_lateness(daemon):
    daemon.start(source("one", packets=1), source("idle", start="1h"))
    daemon.await_state("one", "finished")
    stats = daemon.call("stats")
    one, idle = (each["lateness"] for each in stats["sources"])
    assert one["total"] == one["mean"] == pytest.approx(stats["lateness"]["max"])
    assert idle == {"mean": 0, "total": 0}
    daemon.start(source("one", start="1h"))
    assert daemon.call("stats")["sources"][0]["lateness"] == idle
    assert run("--rate 1kpps --packets 9 -w virtual.pcap")["sources"][0]["lateness"] == idle
