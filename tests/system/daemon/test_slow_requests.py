"""One client's slow request holds up neither the others nor a shutdown."""
import json
import os
import random
import resource
import select
import signal
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from control import Client
from network import FAR_IP
from programs import IS_SANITIZED, PATIENCE, Process, scenario, source, wait_until
from stalls import OWN_RESOLVER, silent_name_server, unread_pipe

FLOOD = source("flood", 20_000, size=1000)
SILENT = "10.9.0.77"


def ask_in_background(method, **params):
    client = Client()
    client.send({"method": method, "params": params})
    return client


def is_answered(client):
    return bool(select.select([client.socket], [], [], 0)[0])


def assert_obeys(daemon, **keys):
    daemon.start(source("other", **keys))
    daemon.await_more(5, "other")
    daemon.call("rescale", name="other", count=3)
    daemon.call("pause", name="other")
    daemon.call("stop", name="other")
    assert daemon.states()["other"] == "stopped"


@pytest.fixture
def wired(lab, start_daemon):
    config = scenario([], outputs={"wire": {"interface": "lab0"}})
    return start_daemon("-c", config, inside=lab.near)


class StuckStart:
    """A start of seven packets, whose next hop does not answer yet."""

    def __init__(self, lab, name="slow", output="wire", **params):
        self.lab = lab
        with lab.far.entered():
            listener = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(0x806))
        slow = source(name, packets=7, packet={"dst": SILENT}, output=output)
        self.client = ask_in_background("start", sources=[slow], **params)
        with listener:
            listener.settimeout(PATIENCE)
            wait_until(lambda: listener.recv(100)[24:28] == socket.inet_aton(SILENT))

    def finish(self):
        assert not is_answered(self.client)
        self.lab.far.ip(f"address add {SILENT}/24 dev lab1")
        return self.client.receive()


def test_others_are_obeyed_while_a_next_hop_is_silent(lab, wired):
    stuck = StuckStart(lab)
    stuck.client.send({"method": "list", "params": {"name": "slow"}})
    assert_obeys(wired, packet={"dst": FAR_IP})
    assert stuck.finish()["result"]["sources"] == ["slow"]
    assert stuck.client.receive()["result"]["sources"][0]["name"] == "slow"  # in order
    wired.await_state("slow", "finished")
    assert wired.packets("slow") == 7


def test_two_starts_wait_for_one_next_hop_and_neither_is_left_waiting(lab, wired):
    for stuck in [StuckStart(lab, name) for name in "ab"]:
        assert f"{SILENT}, does not answer ARP" in stuck.client.receive()["error"]["message"]
    assert wired.states() == {}
    assert "result" in StuckStart(lab).finish()


def test_the_first_to_be_ready_gets_a_name(lab, wired):
    stuck = StuckStart(lab)
    wired.start(source("slow", model="poisson", packet={"dst": FAR_IP}))
    assert "already running" in stuck.finish()["error"]["message"]
    assert wired.call("list")["sources"][0]["model"] == "poisson"


def test_two_starts_that_add_the_same_output_share_it(lab, wired):
    own = {"own": {"csv": "own.csv"}}
    stuck = StuckStart(lab, output=["wire", "own"], outputs=own)
    second = ask_in_background("start", sources=[source("b", packets=3, output="own")], outputs=own)
    assert "result" in stuck.finish() and "result" in second.receive()
    wait_until(lambda: len(wired.call("stats")["outputs"]) == 1)
    assert sum(len(file.read_text().splitlines()) - 1 for file in Path().glob("own*.csv")) == 7 + 3


def test_an_output_stays_open_for_a_start_that_is_under_way(lab, wired):
    wired.start(source("owner", packets=3, paused=True, output="own"),
                outputs={"own": {"csv": "own.csv"}})
    stuck = StuckStart(lab, output=["wire", "own"])
    wired.call("stop", name="owner")
    assert "result" in stuck.finish()
    wait_until(lambda: len(wired.call("stats")["outputs"]) == 1)
    assert len(Path("own.csv").read_text().splitlines()) == 1 + 7


def test_a_reload_spares_an_output_that_a_start_is_waiting_for(lab, wired):
    stuck = StuckStart(lab)
    scenario([], outputs={"wire": {"interface": "lab0", "backend": "packet"}})
    assert "a client is starting sources on it" in wired.refused("reload")["message"]
    assert "result" in stuck.finish()


@pytest.mark.parametrize("way", ["request", "signal"])
def test_a_shutdown_does_not_wait_for_a_start(lab, wired, way):
    stuck = StuckStart(lab)
    wired.call("shutdown") if way == "request" else wired.process.signal(signal.SIGTERM)
    assert wired.wait()["sources"] == []
    assert "shutting down" in stuck.client.receive()["error"]["message"]


@pytest.mark.parametrize("way", ["request", "signal"])
def test_a_start_that_a_shutdown_cuts_off_leaves_no_file(lab, wired, way):
    wired.start(source("early", packets=3, output="used"), outputs={"used": {"csv": "used.csv"}})
    StuckStart(lab, output=["wire", "own"], outputs={"own": {"csv": "own.csv"}})
    assert Path("own.csv").exists()
    wired.call("shutdown") if way == "request" else wired.process.signal(signal.SIGTERM)
    wired.wait()
    assert [file.name for file in Path().glob("*.csv")] == ["used.csv"]


def test_requests_that_a_shutdown_cuts_off_are_answered_by_their_ids(wired):
    def start(number, dst):
        sources = [source(f"s{number}", packet={"dst": dst})]
        return {"jsonrpc": "2.0", "id": number, "method": "start", "params": {"sources": sources}}

    client = Client()
    client.send(b"%s\n%s\n" % (json.dumps([start(1, FAR_IP), start(2, SILENT)]).encode(),
                               json.dumps(start(3, FAR_IP)).encode()))
    wait_until(lambda: "s1" in wired.states())
    wired.shutdown()
    replies = [*client.receive(), client.receive()]
    assert [(reply["id"], "result" in reply) for reply in replies] == [(1, 1), (2, 0), (3, 0)]
    assert wired.process.err.count('refused="the daemon is shutting down"') == 2


def test_a_request_that_waits_for_its_turn_at_a_shutdown_is_answered(daemon):
    daemon.start(source("endless", 1))
    slow = [{"jsonrpc": "2.0", "id": 1, "method": "wait", "params": {"timeout": 0.05}},
            {"jsonrpc": "2.0", "id": 2, "method": "shutdown"}]
    client = Client()
    client.send(b'%s\n{"jsonrpc": "2.0", "id": 3, "method": "stats"}\n' % json.dumps(slow).encode())
    assert [reply["id"] for reply in client.receive()] == [1, 2]
    assert "shutting down" in client.receive()["error"]["message"]
    daemon.process.wait()


def test_no_snapshot_follows_news_that_it_lacks(daemon):
    daemon.start(source("watched", 1), *[source(f"idle{i}", 0.001) for i in range(3000)])
    listener = Client()
    listener.call("subscribe", interval="10ms")
    for number in range(40):
        daemon.start(source(f"brief{number}", 1))
        message = listener.receive()
        while message["method"] != "state":
            message = listener.receive()
        while message["method"] != "stats":
            message = listener.receive()
        assert message["params"]["sources"][-1]["name"] == f"brief{number}"


def test_others_are_obeyed_while_a_reload_asks_a_silent_name_server(start_daemon):
    file = {"file": {"pcap": "out.pcap"}}
    with silent_name_server(30) as server:
        daemon = start_daemon("-c", scenario([], outputs=file), wrapper=OWN_RESOLVER)
        scenario([], outputs={**file, "far": {"udp": "far.invalid:9"}})
        reload = ask_in_background("reload")
        assert b"far" in server.recv(512)
        assert_obeys(daemon)
        assert not is_answered(reload)
        daemon.shutdown()


def test_a_source_may_stop_while_a_rescale_makes_its_copies(daemon):
    arrivals = {"model": "selfsimilar", "rate": 0.001, "hurst": 0.8}
    daemon.start({"name": "big", "arrivals": arrivals})
    rescale = ask_in_background("rescale", name="big", count=5000)
    time.sleep(0.05)  # by when it is making them
    daemon.call("stop", name="big")
    daemon.start(source("big", 0.001))
    reply = rescale.receive()
    [big] = daemon.call("list")["sources"]
    assert (big["model"], big["state"]) == ("cbr", "running")
    assert big["count"] in ((1, 5000) if "result" in reply else (1,))


def test_a_file_is_whole_when_a_subscriber_hears_that_its_source_has_ended(daemon):
    listener = Client()
    listener.call("subscribe", interval=3600)
    daemon.start(source("busy", 1000, "poisson", count=200, output="null"),
                 outputs={"null": {"pcap": "null.pcap"}})
    for name in map(str, range(10)):
        daemon.start(source(name, packets=5, output=name), outputs={name: {"csv": f"{name}.csv"}})
        while listener.receive()["params"].get("state") != "finished":
            pass
        assert len(Path(f"{name}.csv").read_text().splitlines()) == 1 + 5


@pytest.mark.skipif(IS_SANITIZED, reason="a sanitizer needs far more address space")
def test_starts_that_fit_only_one_at_a_time_do_not_end_the_daemon(start_daemon):
    daemon = start_daemon("-w /dev/null", environment={"MALLOC_ARENA_MAX": "1"})
    daemon.start(source("first", 1))
    pid = daemon.process.popen.pid
    size = int(Path(f"/proc/{pid}/statm").read_text().split()[0]) * 4096
    resource.prlimit(pid, resource.RLIMIT_AS, (size + 450_000_000,) * 2)
    clients = [ask_in_background("start", sources=[source(name, 1e-3, "poisson", count=1_500_000)])
               for name in "abcdef"]
    refusals = [reply["error"] for reply in map(Client.receive, clients) if "error" in reply]
    assert 0 < len(refusals) < 6 and all("memory" in each["message"] for each in refusals)
    assert len(daemon.states()) == 1 + 6 - len(refusals)


def await_full(reader):
    """Until far more has been sent than a pipe holds."""
    daemon = Client()
    wait_until(lambda: daemon.call("stats")["packets"] > 2000)
    assert select.select([reader], [], [], 0)[0]


@pytest.mark.parametrize("way", ["request", "signal"])
def test_a_shutdown_gives_up_on_pipes_that_are_not_read(start_daemon, way):
    names = ["a", "b", "c"]
    config = scenario([{**FLOOD, "output": names}], outputs={n: {"pcap": n} for n in names})
    with unread_pipe("a") as reader, unread_pipe("b"), unread_pipe("c"):
        daemon = start_daemon("-c", config)
        await_full(reader)
        daemon.call("shutdown") if way == "request" else daemon.process.signal(signal.SIGTERM)
        report = daemon.wait(1)
        whole_records = (len(reader.read(1 << 20)) - 24) // (16 + 1000)
    assert report["packets"] == whole_records
    assert all("stopped reading" in output["error"] for output in report["outputs"])


def test_a_shutdown_gives_up_on_standard_output():
    reading, writing = os.pipe()
    daemon = Process("freshetd", "-w - -c", scenario([FLOOD]), stdout=writing)
    wait_until(lambda: "listening" in daemon.err)
    await_full(reading)
    daemon.signal(signal.SIGTERM)
    assert "standard output" in daemon.wait(1).err and "stopped reading" in daemon.err
    assert os.get_blocking(writing)  # as it was found


def test_a_reader_that_is_only_late_gets_everything(start_daemon):
    with unread_pipe("late") as reader:
        daemon = start_daemon("-w late -c", scenario([FLOOD]))
        await_full(reader)
        daemon.send({"method": "shutdown"})
        time.sleep(1.5)
        os.set_blocking(reader.fileno(), True)
        size = len(reader.readall())
    report = daemon.wait()
    assert report["dropped"] == 0 and size == 24 + report["packets"] * (16 + 1000)


def test_a_reload_gives_up_on_a_pipe_that_is_not_read(start_daemon):
    with unread_pipe("old") as reader:
        daemon = start_daemon("-c", scenario([FLOOD], outputs={"out": {"pcap": "old"}}))
        await_full(reader)
        scenario([source("calm")], outputs={"out": {"pcap": "new.pcap"}})
        reload = ask_in_background("reload")
        wait_until(lambda: "calm" in daemon.states())
        assert_obeys(daemon)
        assert [output["target"] for output in daemon.call("stats")["outputs"]] == ["new.pcap"]
        assert not is_answered(reload)
        assert reload.receive()["result"]["stopped"] == ["flood"]
    assert "stopped reading" in daemon.process.err


def test_a_reload_gives_up_on_a_pipe_that_nothing_opens(start_daemon):
    daemon = start_daemon("-c", scenario([source("kept")], outputs={"out": {"pcap": "out.pcap"}}))
    os.mkfifo("pipe")
    scenario([source("kept")], outputs={"out": {"pcap": "pipe"}})
    assert "nothing reads" in daemon.refused("reload")["message"]
    daemon.await_more(5, "kept")


def test_others_are_obeyed_while_a_reload_waits_for_a_pipes_new_reader(start_daemon):
    config = scenario([{**FLOOD, "output": "pipe"}],
                      outputs={"pipe": {"pcap": "pipe"}, "file": {"pcap": "out.pcap"}})
    with unread_pipe("pipe"):
        daemon = start_daemon("-c", config)
    daemon.await_state("flood", "failed")
    reload = ask_in_background("reload")
    wait_until(lambda: "waiting for something to read" in daemon.process.err)
    assert_obeys(daemon, output="file")
    assert not is_answered(reload)
    assert daemon.shutdown(1)["outputs"][0]["state"] == "failed"


def test_a_shutdown_ends_even_if_the_last_report_cannot_be_printed():
    ours, theirs = socket.socketpair()
    theirs.setblocking(False)
    with pytest.raises(BlockingIOError):
        while theirs.send(bytes(4096)):
            pass
    theirs.setblocking(True)
    daemon = Process("freshetd", "-w out.pcap", stdout=theirs, stdin=subprocess.DEVNULL)
    wait_until(lambda: "listening" in daemon.err)
    daemon.signal(signal.SIGTERM)
    assert "could not stop in time" in daemon.wait(1).err


def test_counters_stay_exact_under_many_clients_at_once(start_daemon):
    """Each request is big enough to be interleaved with the others."""
    config = scenario([source("configured")], outputs={"file": {"csv": "out.csv"}})
    daemon = start_daemon("-c", config)

    def meddle(seed):
        draw, client = random.Random(seed), Client()
        for turn in range(40):
            group = f"g{draw.randrange(3)}"
            many = [source(f"{group}-{i}", 0.5, "poisson", output="file") for i in range(300)]
            own = [source(f"own{seed}", 100, output=f"own{seed}")]
            method, params = draw.choice([
                ("start", {"sources": many}),
                ("start", {"sources": own, "outputs": {f"own{seed}": {"csv": f"{seed}.csv"}}}),
                ("rescale", {"name": f"{group}-1?", "count": draw.randrange(1, 3000)}),
                ("stop", {"name": draw.choice([f"{group}-*", "own*"])}),
                ("pause", {"name": f"{group}*"}), ("resume", {"name": "*"}),
                ("stats", {}), ("list", {}), ("dump", {}), ("reload", {})])
            reply = client.request(method, **params)
            assert "result" in reply or method not in ("stats", "list", "dump", "reload")
        client.close()

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(meddle, range(4)))
    report = daemon.shutdown()
    rows = sum(len(file.read_text().splitlines()) - 1 for file in Path().glob("*.csv"))
    assert rows == report["packets"] > 0 and report["dropped"] == 0
