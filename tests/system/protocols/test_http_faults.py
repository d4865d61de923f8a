"""Servers that stall, close early or never stop, and those that are only unusual."""
import contextlib
import itertools
import json
import os
import signal
import socket
import ssl
import struct
import subprocess
import time
from pathlib import Path

import pytest

from programs import UNHURRIED, freshet, scenario, source, wait_until
from servers import ask, make_certificate, scripted_http, scripted_tcp

OK = b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nhi"
CHUNKED = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"


def against(server, flags="--packets 3", **options):
    with server as port:
        return ask(f"--rate 1000 --http http://127.0.0.1:{port}", flags, **options)


def says(text, hangs_up=False):
    return lambda connection: connection.sendall(text) or hangs_up


def repeats(first, again):
    def answer(connection):
        connection.sendall(first)
        for _ in range(100_000):
            connection.sendall(again * (4096 // len(again) + 1))
            time.sleep(0.0001)
    return answer


def resets(connection):
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    socket.close(connection.detach())
    return True


@pytest.mark.parametrize("answer", [
    says(b"HTTP/1.0 200 OK\r\nContent-Length: 2\r\n\r\nhi", True),
    says(b"HTTP/1.1 200 OK\r\n\r\nuntil the end", True),
    says(CHUNKED + b"2;name=value\r\nhi\r\n0\r\nTrailer: 1\r\n\r\n"),
    says(b"HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n" + OK),
    says(OK + b"more than was promised"),
    lambda connection: any(connection.sendall(bytes([byte])) for byte in OK),
], ids=["1.0", "no length", "chunk extension", "interim", "excess", "byte by byte"])
def test_unusual_answers_count(answer):
    done = against(scripted_http(answer), "--packets 10 --connections 1")
    assert done.requests["status"] == {"200": 10}


@pytest.mark.parametrize("answer, cause", [
    (says(b"", True), "closed"), (says(OK[:-1], True), "closed"), (resets, "reset"),
    (says(b"SSH-2.0-OpenSSH\r\n"), "bad_response"),
    (says(b"HTTP/1.1 999 What\r\n\r\n"), "bad_response"),
    (repeats(b"HTTP/1.1 200 OK\r\n", b"A: b\r\n"), "bad_response"),
    (repeats(b"", b"HTTP/1.1 103 Early Hints\r\n\r\n"), "bad_response"),
    (repeats(b"", b"\r\n"), "bad_response"), (repeats(CHUNKED + b"1;", b"a"), "bad_response"),
    (repeats(CHUNKED + b"0\r\n", b"A: b\r\n"), "bad_response"),
    (repeats(CHUNKED, b"1\r\na\r\n"), "timeout"), (says(b""), "timeout"),
], ids=["hangs up", "cut short", "reset", "not HTTP", "no such status", "endless headers",
        "endless hints", "endless blanks", "endless extension", "endless trailers", "endless body",
        "silent"])
def test_broken_answers_fail(answer, cause):
    done = against(scripted_http(answer), "--packets 2 --max-failures 50%"
                   + " --timeout 0.2" * (cause == "timeout"), status=3)
    assert done.requests["failures"] == {cause: 2} and done.requests["answered"] == 0
    assert cause != "bad_response" or done.report["outputs"][0]["last_error"]


@pytest.mark.parametrize("flags, failures", [
    ("", {"bad_response": 2}), ("--header Upgrade:websocket", {})])
def test_a_switch_of_protocols_must_have_been_asked_for(flags, failures):
    server = scripted_http(says(b"HTTP/1.1 101 Switching Protocols\r\n\r\n"))
    assert against(server, f"--packets 2 {flags}").requests["failures"] == failures


@pytest.fixture
def context():
    make_certificate(Path.cwd())
    made = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    made.load_cert_chain("cert.pem", "key.pem")
    return made


def test_the_refusal_of_an_upload_is_read_to_its_end(context):
    Path("body").write_bytes(bytes(10_000_000))

    def script(connection):
        with context.wrap_socket(connection, server_side=True) as secure:
            secure.recv(1000)
            secure.sendall(b"HTTP/1.1 413 Too Large\r\nContent-Length: 2\r\n\r\n")
            secure.sendall(b"no")
    with scripted_tcp(script) as port:
        done = ask(f"--rate 200 --packets 5 --http https://127.0.0.1:{port}",
                   "--insecure --body-file body")
    assert done.requests["status"] == {"413": 5}


def test_a_hint_is_not_the_answer():
    def answer(connection):
        connection.sendall(b"HTTP/1.1 103 Early Hints\r\n\r\n")
        time.sleep(0.05)
        connection.sendall(OK)
    assert against(scripted_http(answer)).requests["response_time"]["p50"] > 0.049


def test_a_stall_shows_in_all_the_requests_that_fell_due_during_it():
    numbers = itertools.count()

    def answer(connection):
        time.sleep(0.5 * (next(numbers) == 0))
        connection.sendall(OK)
    report = against(scripted_http(answer), "--packets 200 --connections 1").report
    times = report["requests"]["response_time"]
    assert report["requests"]["completed"] == 200
    assert times["p50"] > 0.39 and times["max"] > 0.49
    assert report["wall_time"] > 0.5


@pytest.mark.parametrize("limit", ["failures", "latency"])
def test_a_long_timeout_hides_no_hung_server(start_daemon, limit):
    numbers = itertools.count()
    with scripted_http(lambda peer: peer.sendall(OK) if next(numbers) < 3 else None) as port:
        daemon = start_daemon(f"--http http://127.0.0.1:{port} --timeout 1h")
        daemon.start(source("web", 50, packets=9, expect={limit: 0.5}))
        wait_until(lambda: daemon.call("stats")["requests"]["overdue"] == 6)
        daemon.call("stop", name="web")
        report = daemon.shutdown()
    assert (report["requests"]["failures"], report["requests"]["overdue"]) == ({"stopped": 6}, 6)
    check = report["verdict"]["checks"][0]
    assert (check["passed"], check["value"]) == (False, {"failures": 6 / 9}.get(limit))


def test_error_pages_alone_meet_no_limit_on_latency():
    busy = scripted_http(says(b"HTTP/1.1 503 Busy\r\nContent-Length: 0\r\n\r\n"))
    report = against(busy, "--packets 12 --max-latency 30s", status=3).report
    assert report["verdict"]["checks"][0]["value"] is None
    assert report["warnings"][0].startswith("100% of the requests of")


def test_what_does_not_fit_in_the_backlog_fails():
    done = against(scripted_http(says(b"")),
                   "--batch 50 --packets 50 --connections 2 --backlog 8 --timeout 0.2")
    assert done.requests["failures"] == {"backlog": 40, "timeout": 10}


def test_a_request_that_the_server_read_is_not_made_again():
    numbers = itertools.count(1)
    done = against(scripted_http(lambda connection: next(numbers) % 4 == 0 or says(OK)(connection)),
                   "--packets 20 --connections 1")
    assert done.requests["failures"] == {"closed": 5} and next(numbers) == 21


def test_a_request_that_crosses_the_servers_close_is():
    def script(connection):
        connection.recv(1000)
        # The FIN leaves with the answer, so the next request is never acknowledged.
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, 1)
        connection.sendall(OK)
        connection.close()
    done = against(scripted_tcp(script), "--batch 10 --packets 10 --connections 1 --method POST")
    assert done.requests["status"] == {"200": 10}


@pytest.mark.parametrize("reads, method, failures", [
    (False, "GET", {}), (False, "POST", {"reset": 1}), (True, "GET", {"closed": 1})])
def test_a_close_of_tls_is_judged_as_one_of_tcp(context, reads, method, failures):
    def script(connection):
        incoming, outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        secure = context.wrap_bio(incoming, outgoing, server_side=True)
        while True:
            with contextlib.suppress(ssl.SSLWantReadError):
                secure.read(1000)
                break
            connection.sendall(outgoing.read())
            incoming.write(connection.recv(10_000))
        secure.write(OK)
        connection.sendall(outgoing.read())
        connection.recv(1000, 0 if reads else socket.MSG_PEEK)
        with contextlib.suppress(ssl.SSLWantReadError):
            secure.unwrap()
        connection.sendall(outgoing.read())
        connection.close()
    with scripted_tcp(script) as port:
        done = ask(f"--rate 1000 --packets 2 --http https://127.0.0.1:{port} --insecure",
                   f"--connections 1 --method {method}")
    assert done.requests["failures"] == failures


def stalling():
    """It stops its client, answers, and lets the client go on after its timeout."""
    numbers = itertools.count()

    def answer(connection):
        if next(numbers) != 2:
            return connection.sendall(OK)
        client = int(Path("pid").read_text())
        os.kill(client, signal.SIGSTOP)
        time.sleep(0.05)
        connection.sendall(OK)
        time.sleep(0.4)
        os.kill(client, signal.SIGCONT)
    return scripted_http(answer)


NOTING_PID = ["sh", "-c", 'echo $$ >pid; exec "$@"', "sh"]


def test_freshets_own_stall_is_not_the_servers_timeout():
    done = against(stalling(), "--packets 50 --connections 1 --timeout 0.3",
                   wrapper=NOTING_PID)
    assert done.requests["completed"] == 50 and done.report["bottleneck"]
    assert done.report["outputs"][0]["behind"]["longest"] > 0.3


def test_a_slow_server_is_not_put_down_to_the_client():
    done = against(scripted_http(lambda connection: time.sleep(1.5) or connection.sendall(OK)),
                   "--packets 1 --max-latency 50ms", status=3)
    assert [check.get("limited_by") for check in done.report["verdict"]["checks"]
            if not check["passed"]] == [None]


def costly_context():
    """Its chain, from 0.pem, takes a client far longer to check than the server takes to sign."""
    curves = ["brainpoolP512r1"] * 5 + ["P-256"]
    for level, curve in enumerate(curves):
        issuer = f"-CA {level - 1}.pem -CAkey {level - 1}.key" if level else ""
        subprocess.run(f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:{curve} -nodes "
                       f"-subj /CN=n{level} -keyout {level}.key -out {level}.pem {issuer}".split(),
                       check=True, capture_output=True)
    Path("chain").write_text("".join(Path(f"{level}.pem").read_text() for level in range(5, 0, -1)))
    made = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    made.load_cert_chain("chain", "5.key")
    return made


def test_a_client_thread_that_is_never_idle_is_the_bottleneck():
    context = costly_context()

    def script(connection):
        with context.wrap_socket(connection, server_side=True) as secure:
            secure.recv(1000)
            secure.sendall(OK)
    with scripted_tcp(script) as port:
        flags = (f"--rate 600 --http https://127.0.0.1:{port} --server-name n5 --ca 0.pem "
                 "--requests-per-connection 1 --max-latency 50ms")
        report = ask(flags, "--duration 0.1 --seed 1 --shard 0/1", status=3).report
        found = json.loads(freshet("search --json --by count --max-count 1 --trial 0.04", UNHURRIED,
                                   flags, status=3).out)
    assert report["bottleneck"] == "client" and "client thread" in report["warnings"][-1]
    assert found["limited_by"] == "generator"
    Path("part.json").write_text(json.dumps(report))
    for each in (report, freshet("merge --json part.json", status=3).json):
        assert [check.get("limited_by") for check in each["verdict"]["checks"]
                if not check["passed"]] == ["generator"]


def test_a_request_that_is_made_again_is_counted():
    numbers = itertools.count()

    def script(connection):
        connection.recv(1000)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 0)
        connection.sendall(OK)
        if connection.recv(1000):
            next(numbers)
            resets(connection)
    requests = against(scripted_tcp(script), "--batch 10 --packets 10 --connections 1").requests
    # A reset that follows an acknowledgement is a failure.
    assert requests["retries"] + requests["failed"] == next(numbers) >= 5


def test_at_top_speed_a_request_does_not_time_out_before_it_falls_due():
    numbers = itertools.count()

    def answer(connection):
        return next(numbers) != 500 and connection.sendall(OK)
    with scripted_http(answer) as port:
        done = ask(f"--topspeed --packets 600 --http http://127.0.0.1:{port}",
                   "--connections 1 --timeout 0.6")
    assert done.requests["failures"] == {"timeout": 1} and next(numbers) == 600


def test_a_body_leaves_only_as_the_server_takes_it():
    Path("body").write_bytes(bytes(8_000_000))
    with socket.create_server(("127.0.0.1", 0)) as deaf:
        done = ask(f"--rate 1000 --packets 2 --http http://127.0.0.1:{deaf.getsockname()[1]}",
                   "--body-file body --timeout 0.1")
    assert done.requests["failures"] == {"timeout": 2}
    assert done.requests["request_bytes"] < 16_000_000 <= done.report["bytes"]


@pytest.mark.parametrize("wrapper, cause", [((), "refused"), (("unshare", "-Urn"), "unreachable")])
def test_a_server_out_of_reach_is_named_once(wrapper, cause):
    done = ask("--rate 1000 --packets 5 --http http://127.0.0.1:9", wrapper=wrapper)
    assert done.requests["failures"] == {cause: 5} and done.err.count("cannot connect") == 1
    assert done.report["outputs"][0]["connect_failures"] == 5


def test_a_handshake_that_is_never_answered_times_out():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        done = ask(f"--rate 1000 --packets 2 --http https://127.0.0.1:{silent.getsockname()[1]}",
                   "--insecure --timeout 0.2")
    assert done.requests["failures"].keys() <= {"connect_timeout", "timeout"}
    assert done.requests["failed"] == 2 and done.requests["request_bytes"] == 0


def test_freshets_own_want_of_descriptors_is_not_the_servers_failure():
    numbers = itertools.count()

    def answer(connection):
        next(numbers)
        connection.sendall(OK)
    done = against(scripted_http(answer), "--batch 60 --packets 60 --max-failures 0", status=3,
                   wrapper=["prlimit", "--nofile=40"])
    assert done.requests["failures"] == {"no_ports": 60 - next(numbers)}
    check = done.report["verdict"]["checks"][0]
    assert (check["value"], check["limited_by"]) == (None, "generator")


def frame(kind, flags, stream, payload=b""):
    return struct.pack(">IBI", len(payload) << 8 | kind, flags, stream) + payload


DATA, HEADERS, RESET, SETTINGS, PING, GOAWAY = 0, 1, 3, 4, 6, 7
END_STREAM, END_HEADERS = 1, 4
STATUS_200 = b"\x88"


def scripted_http2(frames):
    """`frames(stream)` answers each request."""
    def script(connection):
        incoming = connection.makefile("rb")
        incoming.read(24)
        connection.sendall(frame(SETTINGS, 0, 0))
        while len(header := incoming.read(9)) == 9:
            sizes, _, stream = struct.unpack(">IBI", header)
            incoming.read(sizes >> 8)
            if sizes & 0xff == HEADERS:
                connection.sendall(frames(stream))
    return scripted_tcp(script)


@pytest.mark.parametrize("frames, failures", [
    (lambda stream: frame(HEADERS, END_HEADERS, stream, b"\x08\x03103")
     + frame(HEADERS, END_HEADERS | END_STREAM, stream, STATUS_200), {}),
    (lambda stream: frame(RESET, 0, stream, struct.pack(">I", 2)), {"reset": 3}),
    (lambda stream: frame(RESET, 0, stream, struct.pack(">I", 7)), {"refused": 3}),
    (lambda stream: frame(GOAWAY, 0, 0, bytes(8)), {"refused": 3}),
    (lambda stream: frame(HEADERS, END_HEADERS, stream, STATUS_200 + b"\x90" * 5000),
     {"bad_response": 3}),
    (lambda stream: frame(DATA, END_STREAM, stream, b"no headers"), {"bad_response": 3}),
    (lambda stream: frame(HEADERS, END_HEADERS, stream, STATUS_200), {"timeout": 3}),
], ids=["hint", "reset", "refused", "goaway", "endless headers", "no headers", "no end"])
def test_http2_faults(frames, failures):
    done = against(scripted_http2(frames), "--batch 3 --packets 3 --connections 1 --http-version 2"
                   + " --timeout 0.2" * ("timeout" in failures))
    assert done.requests["failures"] == failures
    assert bool(done.report["outputs"][0]["last_error"]) == ("bad_response" in failures)


def test_http2_does_not_wait_for_earlier_streams():
    def frames(stream):
        return b"".join(frame(HEADERS, END_HEADERS | END_STREAM, each, STATUS_200)
                        for each in range(1, 20, 2) if stream == 19)
    done = against(scripted_http2(frames), "--packets 10 --connections 1 --http-version 2")
    assert done.requests["completed"] == 10


def test_a_connection_that_only_pings_is_replaced():
    """Or the streams that it never takes would pile up."""
    with scripted_http2(lambda stream: frame(PING, 0, 0, bytes(8))) as port:
        done = ask(f"--topspeed --packets 2 --http http://127.0.0.1:{port}",
                   "--http-version 2 --connections 1 --timeout 0.1")
    assert done.requests["failed"] == done.report["outputs"][0]["connects"] == 2


def test_a_backlog_that_expires_brings_no_storm_of_connections():
    report = against(scripted_http2(lambda stream: b""), "--packets 200 --timeout 0.1"
                     " --http-version 2 --connections 1 --streams 1").report
    assert report["outputs"][0]["connects"] <= 1 + report["wall_time"] / 0.05


def test_a_server_without_http2_is_a_bad_response():
    done = against(scripted_http(says(OK)), "--packets 2 --http-version 2")
    assert done.requests["failures"] == {"bad_response": 2}


URL = "--http http://127.0.0.1:9"


@pytest.mark.parametrize("flags, words", [
    (f"{URL} --header 'A: b\r\nC: d'", "line break"), (f"{URL} --header 'A\nB: c'", "line break"),
    (f"{URL} --path '/a\nb'", "line break"), (f"'--http={URL[7:]}/a\nb'", "line break"),
    (f"{URL} --method 'GET /\r\n'", "one word"), (f"{URL} --method get", "capitals"),
    (f"{URL} --header Content-Length:3", "its own length"), (f"{URL} --header A", "NAME: VALUE"),
    ("--http ftp://u:p@127.0.0.1:9", "password"), ("--http http://u:p/q@127.0.0.1:9", "password"),
    ("--http 127.0.0.1:9", "not a web server's URL"), ("--http http://u:p@127.0.0.1:9", "password"),
    (f"{URL} --http-version 1.5", "1.1 or 2"), (f"{URL} --http-version 3", "1.1 or 2"),
    (f"{URL} --size 100", "makes requests"), (f"{URL} -w out.pcap", "no other output"),
    ("--path / -w out.pcap", "--http URL"), (f"{URL} --query a.test", "for DNS"),
    (f"{URL} --server-name a.test:443", "host's name"),
    (f"{URL} --server-name .test", "host's name"),
    (f"{URL} --max-loss 0", "--max-failures"), (f"{URL} --body-file .", "regular file"),
    ("--http https://127.0.0.1:9 --ca paths", "no certificate"),
    (f"{URL} --request-file paths", "paths:3: a path begins with")])
def test_bad_input_is_refused(flags, words):
    Path("paths").write_text("/\n\nhttp://127.0.0.1:9/\n")
    assert words in freshet("run --rate 1 --packets 1", flags, status=2).err


def test_a_flag_that_no_output_takes_gets_a_warning():
    flags = f"check --rate 1 {URL} --timeout 1s --timeout 5s"
    assert 'none takes "5s"' in freshet(flags).err
    assert "none takes" not in freshet(flags, URL, status=2).err


def test_a_line_break_in_a_scenario_is_refused_with_its_place():
    file = scenario([source("a", request={"headers": {"A": "b\nC: d"}})])
    error = freshet("check", file, URL, status=2).err
    assert "scenario.json:" in error and "request.headers.A" in error and "line break" in error


def test_a_replay_cannot_make_requests():
    freshet("run --rate 1 --packets 1 -w in.pcap")
    path = scenario([{"name": "old", "arrivals": {"model": "replay", "file": "in.pcap"}}])
    assert "cannot make requests" in freshet("run", path, URL, status=2).err
