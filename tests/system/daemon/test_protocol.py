"""JSON-RPC on the socket, from careful clients and from rude ones."""
import contextlib
import os
import socket

import pytest

import captures
from control import Client
from programs import source, wait_until

VERSION = {"jsonrpc": "2.0", "id": 1, "method": "version"}


def rescale(**params):
    return {**VERSION, "method": "rescale", "params": {"name": "web", **params}}


WRONG = [
    (b"hello\n", -32700), (b'{"method": "stop"\n', -32700), (b"\xff\x00\n", -32700),
    (b"[" * 100000 + b"\n", -32700), (7, -32600), ([], -32600), ({"id": 1}, -32600),
    ({**VERSION, "jsonrpc": "1.0"}, -32600), ({**VERSION, "id": {}}, -32600),
    ({**VERSION, "method": "stop", "name": "web"}, -32600),
    ({**VERSION, "method": "é" * 99}, -32601), ({**VERSION, "method": "x" + "é" * 99}, -32601),
    ({**VERSION, "method": "stop"}, -32602), ({**VERSION, "method": "start"}, -32602),
    ({**VERSION, "method": "stop", "params": ["web"]}, -32602),
    (rescale(), -32602), (rescale(factor=-1), -32602), (rescale(factor=2, count=2), -32602),
    (rescale(count=1e12), -32602), (rescale(rate=1e300), -32602), (rescale(rate="5%"), -32602),
    (rescale(factor=2, over="soon"), -32602), (rescale(factor=2, name="absent"), -32602),
    (rescale(**{"x" + "é" * 400: 1}), -32602),
]


@pytest.fixture
def steady(daemon):
    """A daemon whose traffic must come through the test without a gap."""
    daemon.start(source("web", 1000, packet={"dst_port": 7}))
    yield daemon
    daemon.await_more(5, "web")
    report = daemon.shutdown()
    times = [each.time for each in captures.read("out.pcap") if captures.dst_port(each.frame) == 7]
    assert {after - before for before, after in zip(times, times[1:])} == {1000_000}
    assert report["scheduled"] == report["packets"]


def test_a_wrong_request_gets_its_code_and_changes_nothing(steady):
    before = steady.call("dump")
    for request, code in WRONG:
        error = steady.ask(request)["error"]
        assert error["code"] == code and error["message"], request
    assert steady.call("dump") == before


def test_a_notification_is_carried_out_in_silence(daemon):
    daemon.send({"jsonrpc": "2.0", "method": "start", "params": {"sources": [source("a")]}})
    daemon.send({"jsonrpc": "2.0", "method": "absent"})
    daemon.send([{"jsonrpc": "2.0", "method": "version"}])
    assert daemon.states() == {"a": "running"}


def test_a_request_without_the_jsonrpc_member_is_always_answered(daemon):
    reply = daemon.ask(b'\r\n{"method": "list"}\r\n')
    assert reply == {"jsonrpc": "2.0", "id": None, "result": {"sources": []}}


def test_a_batch_is_answered_in_order(daemon):
    replies = daemon.ask([VERSION, {"jsonrpc": "2.0", "method": "list"}, 5,
                          {**VERSION, "id": "b", "method": "absent"}])
    assert [(each["id"], each.get("error", {}).get("code")) for each in replies] == [
        (1, None), (None, -32600), ("b", -32601)]


def test_a_batch_cannot_make_the_daemon_hoard_replies(steady):
    steady.start(*[source(f"{i:0200}", start="1h") for i in range(500)])
    replies = steady.ask([{**VERSION, "method": "stats"}] * 1000)
    assert len(replies) == 1000 and "result" in replies[0]
    assert "smaller batches" in replies[-1]["error"]["message"]


def test_a_request_may_trickle_in_and_lack_its_line_end(steady):
    with contextlib.closing(Client()) as client:
        for byte in b'{"method": "version"}':
            client.send(bytes([byte]))
            steady.call("version")
        client.socket.shutdown(socket.SHUT_WR)
        assert "result" in client.receive()


def test_a_client_that_leaves_at_once_is_still_obeyed(steady):
    with contextlib.closing(Client()) as client:
        client.send(b'{"method": "stats"}\n' * 200)
        client.send({"method": "start", "params": {"sources": [source("new")]}})
    assert wait_until(lambda: steady.states().get("new")) == "running"


def test_a_client_that_never_reads_holds_up_nobody(steady):
    with contextlib.closing(Client()) as client:
        client.socket.settimeout(0.3)
        with pytest.raises(TimeoutError):
            client.send(b'{"method": "stats"}\n' * 500000)
        assert steady.states() == {"web": "running"}


def test_an_endless_line_is_refused_and_the_next_is_served(steady):
    steady.send(b"x" * (65 << 20) + b"\n")
    assert "limited" in steady.receive()["error"]["message"]
    assert "result" in steady.ask(VERSION)


def test_idle_and_half_spoken_connections_hold_up_nobody(steady):
    with contextlib.ExitStack() as stack:
        for _ in range(300):
            stack.enter_context(contextlib.closing(Client())).send(b'{"method": "shutd')
        assert "result" in stack.enter_context(contextlib.closing(Client())).ask(VERSION)


def test_a_pipe_that_is_never_read_does_not_hang_the_daemon(daemon):
    os.mkfifo("pipe")
    request = {"sources": [source("a", 5000, size=1000)], "outputs": {"own": {"pcap": "pipe"}}}
    assert "nothing reads" in daemon.refused("start", **request)["message"]
    with open(os.open("pipe", os.O_RDONLY | os.O_NONBLOCK), "rb"):
        daemon.call("start", **request)
        daemon.await_more(500)
        daemon.call("stop", name="a")
    assert daemon.call("stats")["dropped"] > 0
