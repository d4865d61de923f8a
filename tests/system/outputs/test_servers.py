"""Loading servers through --to and --tcp."""
import signal
import socket
import subprocess
from pathlib import Path

import pytest

from network import udp_listener
from programs import UNHURRIED, freshet, run, spawn, wait_until

QUERY = "1234 0100 0001 0000 0000 0000 03777777 0474657374 00 0001 0001"  # www.test, type A


@pytest.fixture
def server():
    """A TCP socket that does not listen yet, and its HOST:PORT."""
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        listener.settimeout(20)
        yield listener, f"127.0.0.1:{listener.getsockname()[1]}"


def accept(listener):
    connection, _ = listener.accept()
    connection.settimeout(20)
    with connection:
        return connection.makefile("rb")


@pytest.mark.parametrize("host", ["127.0.0.1", "::1"])
def test_replies_are_counted_and_echoed_stamps_are_timed(host):
    listener, target = udp_listener(host)
    with listener:
        process = spawn("run --json --rate 1kpps --count 3 --threads 2 --packets 30 --payload 50",
                        "--to", target, UNHURRIED, privileged=False)
        for _ in range(30):
            listener.sendto(*listener.recvfrom(2000))
        replies = process.wait().report["outputs"][0]["replies"]
    assert (replies["packets"], replies["bytes"], replies["overflow"]) == (30, 1500, 0)
    times = [replies["rtt"][key] for key in ("min", "p50", "p99", "max")]
    assert times == sorted(times) and times[0] > 0


def test_limits_judge_the_replies_of_every_server():
    (echo, first), (silent, second) = udp_listener(), udp_listener()
    with echo, silent:
        process = spawn("run --json --rate 1kpps --packets 10 --max-loss 0 --max-latency 1min",
                        "--to", first, "--to", second, UNHURRIED)
        for _ in range(10):
            echo.sendto(*echo.recvfrom(2000))
        checks = process.wait(3).report["verdict"]["checks"]
    values = {check["name"]: check["value"] for check in checks}
    assert values["loss"] >= 0.5 and values["latency"] is None


def test_replies_that_overflow_the_socket_are_counted_apart(start_daemon):
    listener, target = udp_listener()
    with listener:
        daemon = start_daemon("--to", target)
        daemon.start({"arrivals": {"model": "cbr", "rate": 1}, "packets": 1})
        _, client = listener.recvfrom(2000)
        daemon.process.signal(signal.SIGSTOP)
        for _ in range(1000):
            listener.sendto(bytes(60000), client)
        daemon.process.signal(signal.SIGCONT)

    def settled():
        replies = daemon.call("stats")["outputs"][0]["replies"]
        return replies["packets"] + replies["overflow"] == 1000 and replies

    replies = wait_until(settled)
    assert replies["overflow"] > 0 and replies["rtt"] is None


def test_dnsmasq_answers_over_udp_and_tcp(lab):
    log = Path("dnsmasq.log")
    with lab.far.entered(), log.open("w") as file:
        dnsmasq = subprocess.Popen(
            ["dnsmasq", "--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--no-hosts",
             "--log-queries", "--log-facility=-", "--address=/test/198.19.0.7"], stderr=file)
    try:
        wait_until(lambda: "started" in log.read_text())
        flags = f"--rate 200 --packets 20 {UNHURRIED}"
        text = freshet(f"run {flags} --hex '{QUERY}' --to 10.9.0.2:53", inside=lab.near).out
        report = run(f"{flags} --hex '001a {QUERY}' --tcp 10.9.0.2:53", inside=lab.near)
        wait_until(lambda: log.read_text().count("www.test is 198.19.0.7") == 40)
    finally:
        dnsmasq.kill()
        dnsmasq.wait()
    assert "20 replies" in text
    assert (report["packets"], report["outputs"][0]["reply_bytes"]) == (20, 20 * 44)


def test_copies_share_a_bounded_pool(server):
    listener, target = server
    listener.listen()
    report = run("--rate 1kpps --count 6 --packets 600 --text '{copy} {seq}\n' --connections 2",
                 "--tcp", target, UNHURRIED, privileged=False)
    lines = [line for _ in range(2) for line in accept(listener).read().splitlines()]
    assert sorted(lines) == sorted(b"%d %d" % (c, n) for c in range(6) for n in range(100))
    assert (report["packets"], report["outputs"][0]["connects"]) == (600, 2)


def test_a_closed_port_is_reported_and_the_run_goes_on(server):
    result = freshet("run --json --rate 1kpps --packets 100 --tcp", server[1], UNHURRIED, status=3)
    output = result.report["outputs"][0]
    assert (result.report["packets"], output["drops"]) == (0, {"no_connection": 100})
    assert output["connect_failures"] > 0 and "refused" in result.err


def test_it_connects_late_and_again_with_whole_lines(server):
    listener, target = server
    Path("lines.txt").write_text("first\nsecond\n")
    process = spawn("run --json --rate 1kpps --duration 1min --lines lines.txt --tcp", target,
                    UNHURRIED)
    wait_until(lambda: "cannot connect" in process.err)
    listener.listen()
    for _ in range(3):
        with accept(listener) as stream:
            assert {stream.readline() for _ in range(10)} == {b"first\n", b"second\n"}
    process.signal(signal.SIGINT)
    assert process.wait(3).report["outputs"][0]["reconnects"] >= 2


def test_a_stalled_server_gets_whole_messages_and_true_counts(server):
    listener, target = server
    listener.listen()
    text = "x" * 9999
    result = freshet(f"run --json --topspeed --packets 2000 --text '{text}\n' --tcp", target,
                     status=3)
    output = result.report["outputs"][0]
    whole = 0
    with accept(listener) as stream, pytest.raises(ConnectionResetError):
        for line in stream:
            assert line == text.encode() + b"\n"
            whole += 1
    assert output["packets"] == whole > 0 and output["drops"] == {"queue_full": 2000 - whole}
    assert output["backpressure"]["stalls"] > 0
