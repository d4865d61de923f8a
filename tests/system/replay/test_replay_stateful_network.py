"""`replay --stateful` through stateful devices, and against the kernel's TCP as a real server."""
import random
import signal
import socket
import socketserver
import struct
import subprocess
import threading
import time
from collections import Counter
from pathlib import Path

import pytest

from handmade import ACK, MS
from network import FAR_IP, NEAR_IP
from programs import UNHURRIED, freshet, scenario, source, spawn, wait_until
from talks import RST, C, S, Talk, dialogues, save_talks

BODY = random.Random(2).randbytes(30000)
MAPS = "--pnat 10.1.0.0/16:198.18.0.0/16,10.2.0.0/16:198.19.0.0/16"


def replay(*arguments, **options):
    report = freshet("replay in.pcap --stateful --json", UNHURRIED, *arguments, **options).json
    connections = report["sources"][0]["connections"]
    assert connections["attempted"] == connections["completed"] + connections["failed"]
    return report, connections, report["sources"][0]["conversations"]


def make_strict_nat(router):
    router.device.sysctl("net.netfilter.nf_conntrack_tcp_loose", 0)
    router.rule("policy drop; ct state invalid counter drop; ct state established accept; "
                "iifname dut0 ct state new accept")
    router.rule("oifname dut1 masquerade fully-random", "postrouting", "nat")


def test_clones_and_loops_pass_a_strict_nat_on_two_threads(router):
    """Only the SYN's number tells the first two apart, or the next two."""
    make_strict_nat(router)
    talks = [Talk(40000).open().exchange(b"same", BODY).close(),
             Talk(40001).open().exchange(b"same", b"other", BODY, b"thanks").close(S),
             Talk(40002, 25).open().exchange(b"hello", b"hi", first=S).send(C, flags=RST | ACK),
             Talk(40003, 25).exchange(b"good day", b"hi", first=S),
             Talk(40004, 7000, protocol="udp").exchange(b"query", b"answer"),
             Talk(40005, 7000, protocol="udp").exchange(b"other", b"reply", b"more", b"end")]
    save_talks(*talks)
    flags = f"{MAPS} -i lab0 --gateway {router.gateway} --serve lab1 --max-failures 0"
    report, connections, conversations = replay(
        flags, "--count 5 -l 3 --loopdelay-ms 20 --threads 2 --spread", inside=router.tester)
    assert connections["completed"] == report["served"]["attempted"] == 90
    assert (conversations["differed"], report["served"]["failed"]) == (0, 0)
    assert connections["response_bytes"] == 15 * (len(BODY) + 11 + 5 + 8 + 6 + 8)
    assert router.counted() == 0

    replay(flags, "-w out.pcap", inside=router.tester)
    assert dialogues("out.pcap") == Counter([
        ((C, b"same"), (S, BODY)), ((C, b"same"), (S, b"other"), (C, BODY), (S, b"thanks")),
        ((S, b"hello"), (C, b"hi")), ((S, b"good day"), (C, b"hi"))])


def test_every_byte_arrives_in_spite_of_loss(router):
    router.rule("meta length > 100 numgen inc mod 13 == 0 counter drop")
    save_talks(Talk().open().exchange(BODY, BODY[::-1]).close())
    _, connections, conversations = replay(
        f"{MAPS} -i lab0 --gateway {router.gateway} --serve lab1 --count 3", inside=router.tester)
    assert (connections["completed"], conversations["differed"]) == (3, 0)
    assert connections["response_bytes"] == 3 * len(BODY) and router.counted() > 5


def through(router, *arguments, **options):
    return replay(f"{MAPS} -i lab0 --backend packet --gateway {router.gateway} --max-failures 0",
                  *arguments, inside=router.tester, **options)


def unanswered(port):
    return Talk(port, 7000, protocol="udp").send(C, b"one").send(C, b"two").send(C, b"end")


@pytest.mark.parametrize("rule, failed", [
    ("accept", 0), ("drop", 2), ("@th,64,24 0x74776f drop", 2)], ids=["sound", "dead", "lossy"])
def test_datagrams_that_nothing_answers_must_reach_the_server(router, rule, failed):
    router.pin_neighbours()
    router.rule(rule)
    router.rule("oifname dut1 masquerade fully-random", "postrouting", "nat")
    save_talks(unanswered(40000), Talk(40001, 7000, protocol="udp").exchange(b"query", b"answer")
               .send(C, b"two").send(C, b"end"))
    report, connections, _ = through(router, "--serve lab1 --threads 2 --peer-timeout",
                                     "200ms" if failed else "10s", status=3 if failed else 0)
    assert connections["failures"] == ({"timeout": failed} if failed else {})
    assert "warnings" not in report and "unconfirmed" not in connections


def test_a_conversation_is_known_behind_a_nat_without_its_first_datagram(router):
    router.rule("meta l4proto udp @th,64,32 0x61626364 drop")
    router.rule("oifname dut1 masquerade fully-random", "postrouting", "nat")
    save_talks(Talk(40000, 7000, protocol="udp").send(C, b"abcd").send(C, b"later"))
    report, _, _ = through(router, "--serve lab1 --peer-timeout 500ms", status=3)
    assert report["served"]["attempted"] == 1


def test_a_duplicate_does_not_stand_in_for_a_lost_datagram(router):
    router.pin_neighbours()
    router.device.run("nft -f -", """table netdev twice { chain in {
        type filter hook ingress device dut0 priority 0
        udp dport 7000 @th,64,24 0x656e64 drop
        udp dport 7000 dup to dut1; }; }""")
    save_talks(unanswered(40000))
    _, connections, _ = through(router, "--serve lab1 --peer-timeout 200ms", status=3)
    assert connections["failures"] == {"timeout": 1}


def test_without_a_server_unanswered_datagrams_prove_nothing(router):
    router.rule("drop")
    save_talks(unanswered(40000))
    report, connections, _ = through(router, status=3)
    assert (connections["completed"], connections["unconfirmed"]) == (1, 1)
    assert report["verdict"]["checks"][0]["value"] is None
    assert "not known to have arrived" in report["warnings"][0]


@pytest.mark.parametrize("translates", [False, True])
def test_changed_payload_fails_unless_the_device_may_rewrite_it(router, translates):
    """The device turns abcd into cdab, which has the same checksum."""
    router.rule("; ".join(f"meta l4proto {protocol} @th,{at},32 0x61626364 @th,{at},32 set "
                          "0x63646162" for protocol, at in (("tcp", 160), ("udp", 64))))
    router.pin_neighbours()
    if translates:
        router.rule("oifname dut1 masquerade", "postrouting", "nat")
    save_talks(Talk(40000).open().exchange(b"abcd", b"fine").close(),
               Talk(40001).open().exchange(b"fine", b"abcd").close(),
               Talk(40002).open().exchange(b"fine", b"fine").close(),
               Talk(40003, 7000, protocol="udp").send(C, b"fine").send(C, b"abcd"))
    report, connections, conversations = through(router, "--serve lab1 --html out.html",
                                                 status=0 if translates else 3)
    assert connections["failures"] == ({} if translates else {"corrupted": 3})
    assert (conversations["changed"], conversations["differed"]) == (3, 1)
    assert "payload of 3" in report["warnings"][0]
    assert "payload of 3" in Path("out.html").read_text()


def test_a_stall_of_the_tester_times_no_conversation_out(router):
    router.rule("udp sport 7000 counter")
    save_talks(Talk(to=7000, protocol="udp").exchange(b"query", b"wait")
               .send(S, b"answer", after=250 * MS))
    process = spawn("replay in.pcap --stateful --json --peer-timeout 250ms --max-failures 0", MAPS,
                    "-i lab0 --serve lab1 --gateway", router.gateway, UNHURRIED,
                    inside=router.tester)
    wait_until(router.counted)
    process.signal(signal.SIGSTOP)
    time.sleep(0.6)
    process.signal(signal.SIGCONT)
    assert process.wait().json["connections"]["completed"] == 1


def test_behind_a_proxy_the_server_goes_by_first_bytes_or_by_port(router):
    """A proxy changes the numbers and the ports. What is no conversation is served as ever."""
    Path("proxy.cfg").write_text("".join(
        f"listen p{port}\n bind {router.gateway}:{port}\n timeout connect 30s\n"
        f" timeout client 30s\n timeout server 30s\n server one 198.19.0.1:{port}\n"
        for port in (7000, 7001)))
    save_talks(Talk(40000, 7000).open().exchange(b"one", BODY).close(),
               Talk(40001, 7000).open().exchange(b"two", b"other").close(),
               Talk(40002, 7001).open().exchange(b"hello", b"hi", b"bye", first=S).close())
    tape = {"model": "replay", "file": "in.pcap", "stateful": True,
            "srcipmap": "10.1.0.0/16:198.18.0.0/16", "dstipmap": f"0.0.0.0/0:{router.gateway}/32"}
    sources = [{"name": "tape", "count": 4, "arrivals": tape},
               source("plain", packets=8, connection={},
                      packet={"src": "198.18.9.1", "dst": router.gateway, "dst_port": 7000})]
    with router.device.entered():
        proxy = subprocess.Popen(["haproxy", "-db", "-n", "100", "-f", "proxy.cfg"])
    try:
        wait_until(lambda: ":1B59 " in Path(f"/proc/{proxy.pid}/net/tcp").read_text())
        report = freshet("run --json -i lab0 --serve lab1", UNHURRIED, scenario(sources),
                         inside=router.tester).json
    finally:
        proxy.kill(), proxy.wait()
    sources = {each["name"]: each for each in report["sources"]}
    assert [sources[name]["connections"]["completed"] for name in ("tape", "plain")] == [12, 8]
    assert sources["tape"]["conversations"]["differed"] == 0


class Server(socketserver.ThreadingTCPServer):
    """It greets, and answers each line from a table. `log` has all that each client sent."""
    daemon_threads, request_queue_size = True, 128

    def __init__(self, address, answers):
        super().__init__((address, 0), None)
        self.answers, self.log, self.port = answers, [], self.server_address[1]
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def finish_request(self, request, _):
        heard = []
        with request.makefile("rb") as lines:
            try:
                request.sendall(self.answers[None])
                for line in lines:
                    heard.append(line)
                    if self.answers[line] == "close":
                        break
                    if self.answers[line] == "reset":
                        request.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER,
                                           struct.pack("ii", 1, 0))
                        lines.close(), request.close()
                        break
                    request.sendall(self.answers[line])
            except ConnectionError:
                heard.append("reset")
        self.log.append(tuple(heard))

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


ANSWERS = {None: b"hello\n", b"get\n": BODY, b"longer\n": b"1234567890", b"shorter\n": b"12",
           b"quit\n": b"bye\n", b"close\n": "close", b"reset\n": "reset", b"ignore\n": b""}


def asking(port, *messages):
    return Talk(port).open().exchange(b"hello\n", *messages, first=S)


@pytest.fixture(params=("sockets", "interface"))
def served(request, lab):
    """A server, and the flags and the namespace from which to reach a port of its host."""
    with lab.far.entered():
        server = Server(FAR_IP, ANSWERS)
    clients = FAR_IP.rsplit(".", 1)[0] + ".64/26"

    def flags(port=server.port):
        if request.param == "sockets":
            return f"--tcp {FAR_IP}:{port}"
        return (f"-i lab0 --srcipmap 0.0.0.0/0:{clients} --dstipmap 0.0.0.0/0:{FAR_IP}/32 "
                f"--portmap 80:{port}")
    with server:
        yield server, flags, lab.near


def test_a_real_server_gets_each_request_once(served):
    server, flags, inside = served
    save_talks(asking(40000, b"get\n", BODY, b"quit\n", b"bye\n").close(),
               asking(40001, b"longer\n", b"abc", b"quit\n", b"bye\n"),
               asking(40002, b"shorter\n", b"abc", b"quit\n", b"bye\n").close(),
               asking(40003, b"quit\n", b"bye\n").send(C, flags=RST | ACK),
               asking(40004, b"reset\n").send(S, flags=RST | ACK))
    _, connections, conversations = replay(flags(), "--count 2 --max-failures 0", inside=inside)
    assert (connections["completed"], conversations["differed"]) == (10, 4)
    assert connections["response_bytes"] == 2 * (5 * 6 + 4 * 4 + len(BODY) + 10 + 2)
    wait_until(lambda: len(server.log) == 10)
    assert Counter(server.log) == dict.fromkeys(
        [(b"get\n", b"quit\n"), (b"longer\n", b"quit\n"), (b"shorter\n", b"quit\n"),
         (b"quit\n", "reset"), (b"reset\n",)], 2)


def test_the_host_s_own_address_cannot_be_a_client_s(lab):
    save_talks(Talk(client=NEAR_IP).open())
    error = freshet("replay in.pcap --stateful -i lab0", inside=lab.near, status=2).err
    assert NEAR_IP in error and "--srcipmap" in error


def test_each_failure_has_its_cause(served):
    server, flags, inside = served
    save_talks(asking(40000, b"close\n", b"answer"), asking(40001, b"reset\n", b"answer"))
    _, connections, _ = replay(flags(), "--max-failures 0.5", inside=inside, status=3)
    assert connections["failures"] == {"closed": 1, "reset": 1}
    assert replay(flags(9), inside=inside)[1]["failures"] == {"refused": 2}
    save_talks(asking(40002, b"ignore\n", b"answer"))
    assert replay(flags(), "--peer-timeout 200ms", inside=inside)[1]["failures"] == {"timeout": 1}


def test_a_signal_resets_what_is_open(served):
    server, flags, inside = served
    save_talks(asking(40000).send(C, b"quit\n", after=50_000 * MS),
               Talk(40001, start=MS).open().send(S, b"hello\n").close())
    process = spawn("replay in.pcap --stateful --json", UNHURRIED, flags(), inside=inside)
    wait_until(lambda: server.log)
    process.signal(signal.SIGINT)
    assert process.wait().json["connections"]["failures"]["stopped"] >= 1
    wait_until(lambda: ("reset",) in server.log)


def test_top_speed_drops_the_pauses(served):
    server, flags, inside = served
    save_talks(asking(40000).send(C, b"quit\n", after=50_000 * MS).send(S, b"bye\n"))
    _, connections, _ = replay(flags(), "-t -l 50", inside=inside)
    assert connections["completed"] == 50
    wait_until(lambda: server.log == [(b"quit\n",)] * 50)
