"""DNS queries, judged by Unbound's log, and against servers that answer wrongly."""
import itertools
import socket
from collections import Counter
from pathlib import Path

import pytest

import servers
from programs import UNHURRIED, freshet, wait_until
from servers import DNS, ask, scripted_tcp, scripted_udp

UNBOUND = f"--dns 127.0.0.1:{DNS}"
QUERIES = ("; as for dnsperf\nwww.lab.test A\nWWW.lab.test.\taaaa\nn{seq}.lab.test MX\n\n"
           "other.test TYPE65 ; refused\n")


@pytest.fixture(scope="module")
def resolver(tmp_path_factory):
    folder = tmp_path_factory.mktemp("resolver")
    with servers.unbound(folder):
        yield folder


@pytest.fixture
def log(resolver):
    return servers.unbound_log(resolver)


@pytest.mark.parametrize("encoding, newline, pace", [
    ("utf-8", "\n", "--model poisson --rate 2000 --sockets 3"), ("utf-16", "\r\n", "--topspeed")])
def test_the_report_agrees_with_the_log(log, encoding, newline, pace):
    Path("queries").write_text(QUERIES, encoding, newline=newline)
    done = ask("--packets 100 --request-file queries --max-failures 20%", UNBOUND, pace, status=3)
    lines = log.exactly(100)
    assert done.requests["status"] == Counter(code for _, _, code in lines) == {
        "NOERROR": 50, "NXDOMAIN": 25, "REFUSED": 25}
    assert done.requests["failures"] == {"status": 25}
    assert {(name, kind) for name, kind, _ in lines} == {
        ("www.lab.test.", "A"), ("WWW.lab.test.", "AAAA"), ("other.test.", "HTTPS"),
        *((f"n{n}.lab.test.", "MX") for n in range(2, 100, 4))}
    assert done.report["bytes"] == sum(12 + len(name) + 1 + 4 for name, _, _ in lines)


def test_a_truncated_answer_is_fetched_over_tcp(log):
    done = ask("--rate 1000 --packets 10 --query big.lab.test --type TXT --connections 2", UNBOUND)
    log.exactly(20)
    assert done.requests["retries"] == 10
    assert done.requests["status"] == {"NOERROR": 10} and done.requests["response_bytes"] > 10_000
    assert 1 <= done.report["outputs"][0]["connects"] <= 2


def test_a_burst_of_truncated_answers_shares_a_few_connections(log):
    done = ask("--rate 1000 --batch 100 --packets 100 --query big.lab.test --type TXT", UNBOUND)
    log.exactly(200)
    assert done.requests["completed"] == 100 and done.report["outputs"][0]["connects"] <= 4


def test_queries_that_are_dropped_time_out(log):
    done = ask("--rate 1000 --packets 5 --query {random}.drop.test --timeout 0.1", UNBOUND)
    assert done.requests["failures"] == {"timeout": 5}
    assert done.requests["response_time"]["p99"] is None


def reply(query, flags=0x8180):
    return query[:2] + flags.to_bytes(2, "big") + query[4:]


def against(replies, flags="--packets 5", **options):
    with scripted_udp(replies) as port:
        return ask(f"--rate 2000 --query a{{seq}}.test --dns 127.0.0.1:{port}", flags, **options)


def test_only_the_matching_reply_counts_and_only_once():
    ids = []

    def replies(query):
        ids.append(query[:2])
        wrong = reply(query, 0x8185)
        return [query, wrong[:5], reply(query, 0x8183)[:4] + bytes(8), reply(query, 0xa183),
                bytes([wrong[0] ^ 1]) + wrong[1:],
                wrong.replace(b"test", b"tset"), wrong[:-3] + b"\2\0\1",
                reply(query).replace(b"test", b"TEST"), wrong]
    assert against(replies, "--packets 50").requests["status"] == {"NOERROR": 50}
    assert len(set(ids)) == 50 and ids != sorted(ids)


@pytest.mark.parametrize("answer, status, cause", [
    (lambda query: reply(query, 0x8182), {"SERVFAIL": 5}, "status"),
    (lambda query: reply(query, 0x8184)[:4] + bytes(8), {"NOTIMP": 5}, "status"),
    (lambda query: reply(query)[:7] + b"\1" + query[8:], {}, "bad_response"),
    (lambda query: reply(query, 0x8380), {}, "refused"),
], ids=["servfail", "no question", "a missing record", "no TCP"])
def test_a_resolver_that_fails_every_query_fails_the_run(answer, status, cause):
    done = against(lambda query: [answer(query)], "--packets 5 --max-failures 0", status=3)
    assert (done.requests["status"], done.requests["failures"]) == (status, {cause: 5})


def test_replies_that_match_no_query_are_counted():
    with scripted_udp(lambda query: [reply(query).replace(b"test", b"tset"), reply(query)]) as port:
        done = freshet(f"run --rate 1000 --packets 3 --query a.test --dns 127.0.0.1:{port}",
                       UNHURRIED)
    assert "3 replies matched no query" in done.out


def queries_on(connection):
    """Each with its length in front."""
    incoming = connection.makefile("rb")
    while prefix := incoming.read(2):
        yield prefix + incoming.read(int.from_bytes(prefix, "big"))


@pytest.mark.parametrize("answered, connects", [(6, 1), (2, 3)])
def test_pipelined_queries_may_be_answered_in_any_order_or_cut_off(answered, connects):
    left = [6]

    def script(connection):
        queries = list(itertools.islice(queries_on(connection), left[0]))[::-1][:answered]
        left[0] -= answered
        connection.sendall(b"".join(query[:2] + reply(query[2:]) for query in queries))
    with scripted_udp(lambda query: [reply(query, 0x8380)]) as port, scripted_tcp(script, port):
        done = ask(f"--rate 1000 --packets 6 --query a{{seq}}.test --dns 127.0.0.1:{port}",
                   "--connections 1 --timeout 5")
    assert (done.requests["completed"], done.report["outputs"][0]["connects"]) == (6, connects)


def test_a_reply_over_tcp_may_come_in_pieces():
    def script(connection):
        for query in queries_on(connection):
            for byte in query[:2] + reply(query[2:], 0x8183):
                connection.sendall(bytes([byte]))
    with scripted_udp(lambda query: [reply(query, 0x8380)]) as port, scripted_tcp(script, port):
        done = ask(f"--rate 1000 --packets 4 --query a.test --dns 127.0.0.1:{port}")
    assert done.requests["status"] == {"NXDOMAIN": 4} and done.requests["failed"] == 0


def test_a_reply_that_is_truncated_over_tcp_too_is_no_answer():
    def script(connection):
        for query in queries_on(connection):
            connection.sendall(query[:2] + reply(query[2:], 0x8380))
    with scripted_udp(lambda query: [reply(query, 0x8380)]) as port, scripted_tcp(script, port):
        done = ask(f"--rate 1000 --packets 2 --query a.test --dns 127.0.0.1:{port}")
    assert done.requests["failures"] == {"bad_response": 2}
    assert "truncated" in done.report["outputs"][0]["last_error"]


@pytest.mark.parametrize("host", ["127.0.0.1", "[::1]"])
def test_a_closed_port_refuses_at_once(host):
    done = ask(f"--rate 100 --batch 10 --packets 20 --query a.test --dns {host}:9")
    assert done.requests["failures"] == {"refused": 20}


def test_more_queries_may_be_unanswered_than_there_are_ids(start_daemon):
    with socket.socket(type=socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", 0))
        daemon = start_daemon(f"--dns 127.0.0.1:{silent.getsockname()[1]} --backlog 70000")
        daemon.start({"name": "a", "arrivals": {"model": "cbr", "rate": 1e6}, "packets": 70_010,
                      "request": {"query": "a.test"}})
        wait_until(lambda: daemon.call("stats")["requests"]["failed"] == 10)
        requests = daemon.shutdown()["requests"]
    assert requests["failures"] == {"backlog": 10, "stopped": 70_000}
    assert requests["request_bytes"] == 70_000 * 24


@pytest.mark.parametrize("flags, words", [
    ("", "--query NAME"), ("--query a..test", "not a domain name"),
    (f"--query {'a' * 50}{{seq}}.test", "not a domain name"), ("--query é.test", "xn--"),
    (r"--query 'a\1{seq}.test'", "backslash"),
    ("--query a.test --type AAAAA", "not a DNS type"), ("--query a.test --body b", "for HTTP"),
    ("--request-file queries", "queries:2: this line has too many words"),
    ("--request-file /dev/null", "has no requests")])
def test_bad_input_is_refused(flags, words):
    Path("queries").write_text("a.test A\na.test IN A\n")
    assert words in freshet("run --rate 1 --packets 1 --dns 127.0.0.1:9", flags, status=2).err
