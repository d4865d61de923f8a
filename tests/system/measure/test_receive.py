"""Receivers on live interfaces and sockets, mostly behind a router."""
import signal
import socket

import pytest

from measuring import counts, interrupt, is_asleep, listening, stamp
from network import FAR_MAC, udp_listener
from programs import UNHURRIED, freshet, run, scenario, source, wait_until

FAMILIES = pytest.mark.parametrize("ipv6", [False, True], ids=["ipv4", "ipv6"])


def through(router, *sources, flags="", **options):
    return router.freshet("run --json --linger 300ms", UNHURRIED, scenario(sources), flags,
                          **options).report


def flow(name="web", packets=500, ipv6=False, **keys):
    return source(name, 5000, packets=packets,
                  **{"packet": {"dst": "2001:2:0:1::1"} if ipv6 else {}, **keys})


def by_name(received):
    return {each["name"]: each for each in received["sources"]}


@FAMILIES
def test_a_router_needs_only_the_gateway(make_router, ipv6):
    received = through(make_router(ipv6), flow(packets=100, ipv6=ipv6))["received"]
    assert counts(received)[:3] == (100, 0, 0) and received["capture_drops"] == 0
    assert 0 < received["latency"]["min"] <= received["latency"]["p99"] < 2
    assert received["clock"] and list(by_name(received)) == ["web"]


@FAMILIES
def test_recv_answers_for_the_default_destination(make_router, ipv6):
    router = make_router(ipv6)
    receiver = listening("-i lab1 --packets 100 --duration 10", inside=router.tester)
    run(scenario([flow(packets=100, ipv6=ipv6)]), UNHURRIED, "-i lab0 --gateway", router.gateway,
        inside=router.tester)
    assert counts(receiver.wait().json)[:3] == (100, 0, 0)


def test_recv_answers_only_for_its_address(router):
    receiver = listening("-i lab1 --address 198.19.0.9", inside=router.tester)
    run(scenario([flow(f"to{host}", 10 * host, packet={"dst": f"198.19.0.{host}"})
                  for host in (8, 9)]), UNHURRIED, "-i lab0 --gateway", router.gateway,
        inside=router.tester)
    wait_until(lambda: router.tester.received("lab1")[0] > 90)
    assert counts(interrupt(receiver))[:3] == (90, 0, 0)


def test_a_range_of_destinations_is_answered(router):
    hosts = {"dst": {"from": "198.19.1.1", "to": "198.19.1.50"}}
    assert counts(through(router, flow(packets=200, packet=hosts))["received"])[:2] == (200, 0)


@FAMILIES
def test_loss_equals_the_devices_counter(make_router, ipv6):
    router = make_router(ipv6)
    router.rule("numgen random mod 10 < 3 counter drop")
    received = through(router, flow("web", 1000, ipv6, count=20), flow("mail", 200, ipv6),
                       flags="--flows")["received"]
    assert received["lost"] == router.counted() == 1200 - received["packets"] > 0
    assert sum(each["lost"] for each in received["sources"]) == received["lost"]
    assert sum(each["lost"] for each in received["flows"]) == received["lost"]


def test_a_flows_loss_includes_both_ends_and_a_flow_that_never_arrives(router):
    router.rule("udp sport 5000 numgen inc mod 1000 < 7 drop")
    router.rule("udp sport 5001 numgen inc mod 1000 >= 39 drop")
    router.rule("udp sport 5002 drop")
    calls = source("calls", 500, count=4, duration="100ms", packet={"src_port": 5000})
    flows = through(router, calls, flags="--flows --threads 2")["received"]["flows"]
    assert [counts(each)[:2] for each in flows] == [(43, 7), (39, 11), (0, 50), (50, 0)]
    assert flows[2]["latency"]["mean"] is None and flows[2]["loss"] == 1


@pytest.mark.parametrize("dropped, lost", [(">= 400", 100), ("< 50", 50), (">= 0", 500)],
                         ids=["tail", "head", "all"])
def test_loss_at_either_end_is_counted(router, dropped, lost):
    router.rule(f"numgen inc mod 1000 {dropped} counter drop")
    received = through(router, flow())["received"]
    assert received["lost"] == by_name(received)["web"]["lost"] == router.counted() == lost
    assert received["loss"] == lost / 500


def test_flows_are_known_behind_nat(router):
    router.rule("meta l4proto udp masquerade random", "postrouting", "nat")
    router.rule("numgen inc mod 7 == 3 counter drop")
    received = through(router, flow(count=5))["received"]
    assert received["lost"] == router.counted() == 500 - received["packets"] > 0
    assert by_name(received)["web"]["flow_count"] == 5


def test_remarking_shows_in_the_dscp(router):
    router.rule("numgen inc mod 5 == 0 ip dscp set cs1")
    assert through(router, flow(packet={"dscp": "EF"}))["received"]["dscp"] == {"46": 400, "8": 100}


def test_linger_waits_for_a_slow_queue(router):
    router.queue("1mbit", 100_000)
    received = through(router, flow(packets=40, size=1000), flags="--linger 5s")["received"]
    assert counts(received)[:2] == (40, 0) and received["latency"]["max"] > 0.15


def test_each_source_is_held_to_its_own_expectation(router):
    router.rule("udp dport 7000 numgen inc mod 10 == 0 drop")
    calls = {"name": "calls", "count": 20, "arrivals": {"model": "speech"}, "packets": 50,
             "expect": {"loss": 0, "latency": "5s", "jitter": "5s", "mos": 2}}
    verdict = through(router, calls, flow(packet={"dst_port": 7000}, expect={"loss": 0.05}),
                      status=3)["verdict"]
    assert not verdict["passed"]
    assert {each["metric"] for each in verdict["checks"]} >= set(calls["expect"])
    assert [(each["metric"], each["limit"], each["value"]) for each in verdict["checks"]
            if not each["passed"]] == [("loss", 0.05, 0.1)]


@pytest.mark.parametrize("limit, status", [
    ("--max-loss 0.11", 0), ("--max-loss 0.09", 3), ("--max-latency 5s", 0),
    ("--max-latency 1ns", 3)])
def test_a_limit_sets_the_exit_status(router, limit, status):
    router.rule("numgen inc mod 10 == 0 drop")
    report = through(router, flow(packets=100), flags=limit, status=status)
    assert report["verdict"]["passed"] == (status == 0)


def test_what_the_receiver_drops_is_not_loss(lab):
    receiver, sent = listening("-i lab1", inside=lab.far), 60_000
    sender = ("--rate 1000 --size 1514 --seed 1 --topspeed --backend packet -i lab0 --dst-mac",
              FAR_MAC)
    receiver.signal(signal.SIGSTOP)
    run(*sender, "--packets", sent, inside=lab.near)
    receiver.signal(signal.SIGCONT)
    wait_until(lambda: is_asleep(receiver))  # a stop allows only 2 s for the full ring
    report = interrupt(receiver)
    assert report["capture_drops"] == sent - report["packets"] > 0
    assert report["lost"] == 0


def test_a_gap_that_the_receiver_made_is_not_loss():
    sender, address = udp_listener()
    place = sender.getsockname()
    sender.close()
    receiver = listening("--listen", address)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        receiver.signal(signal.SIGSTOP)
        for sequence in range(3000):
            sender.sendto(bytes(60_000) + stamp(sequence), place)
        receiver.signal(signal.SIGCONT)
        wait_until(lambda: not unread(place[1]))
        sender.sendto(stamp(3000), place)
        wait_until(lambda: not unread(place[1]))
    report = interrupt(receiver)
    assert report["capture_drops"] == 3001 - report["packets"] > 0
    assert report["lost"] == report["sources"][0]["lost"] == 0


def unread(port):
    """The bytes that wait in a UDP socket."""
    with open("/proc/thread-self/net/udp") as table:
        return sum(int(row[4].split(":")[1], 16) for row in map(str.split, table)
                   if row[1].endswith(f":{port:04X}"))


@pytest.mark.parametrize("host", ["127.0.0.1", "::1"])
def test_listen_needs_no_privileges(host):
    placeholder, address = udp_listener(host)
    placeholder.close()
    receiver = listening("--packets 100 --duration 10 --listen", address, privileged=False)
    run(scenario([flow(packets=100, count=4, packet={"dscp": "EF"})]), UNHURRIED, "--to", address,
        privileged=False)
    report = receiver.wait().json
    assert (counts(report), report["dscp"]) == ((100, 0, 0, 0), {"46": 100})
    assert report["sources"][0]["flow_count"] == 4


def test_a_port_in_use_is_reported():
    holder, address = udp_listener()
    with holder:
        assert "in use" in freshet("recv --duration 1 --listen", address, status=(1, 2)).err


def test_duration_ends_a_silent_receiver(lab):
    report = freshet("recv --json -i lab1 --duration 50ms", inside=lab.far).json
    assert (counts(report), report["sources"]) == ((0, 0, 0, 0), [])


def test_the_daemon_reports_a_name_that_is_used_again(router, start_daemon):
    daemon = start_daemon(router.ports, inside=router.tester)

    def heard(packets):
        received = daemon.call("stats")["received"]
        return received["packets"] >= packets and received

    for total, packets in ((100, 100), (160, 60)):
        daemon.start(flow(packets=packets))
        daemon.await_state("web", "finished")
        received = wait_until(lambda: heard(total))
        assert counts(received)[:3] == (total, 0, 0)
    assert by_name(received)["web"]["lost"] == 0


def test_the_daemons_config_names_a_receiver(router, start_daemon):
    router.rule("numgen inc mod 10 == 5 counter drop")
    config = scenario([flow()], receive="lab1",
                      outputs={"lab": {"interface": "lab0", "gateway": router.gateway}})
    daemon = start_daemon("-c", config, inside=router.tester)
    wait_until(lambda: daemon.call("stats")["received"]["packets"] == 450)
    assert daemon.shutdown()["received"]["lost"] == router.counted() == 50
