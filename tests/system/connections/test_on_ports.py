"""Freshet's clients against its own server, through devices whose counters judge them."""
import html
import os
import signal
import time
from pathlib import Path
from xml.etree import ElementTree

import pytest

import captures
import dpdk
from connecting import clients, connections, make_strict_nat
from network import Namespace
from programs import UNHURRIED, freshet, run, scenario, source, spawn, wait_until
from tunnels import Relay, Tun


def command(router, *sources, flags=""):
    return ("run --json", scenario(sources), f"-i lab0 --gateway {router.gateway} --serve lab1",
            UNHURRIED, flags)


def through(router, *sources, flags="", status=0):
    return freshet(*command(router, *sources, flags=flags), inside=router.tester,
                   status=status).report


@pytest.fixture
def cable():
    """Both ends of a veth, with no addresses."""
    both = Namespace()
    both.sysctl("net.ipv6.conf.default.disable_ipv6", 1)
    shape = "numtxqueues 3 numrxqueues 3"
    both.ip(f"link add lab0 {shape} type veth peer name lab1 {shape}", "link set lab0 up",
            "link set lab1 up", "link set lo up")
    yield both
    both.close()


@pytest.mark.parametrize("ipv6", [False, True])
def test_a_strict_nat_finds_no_packet_invalid(make_router, ipv6):
    router = make_router(ipv6)
    make_strict_nat(router)
    packet = {"src": "2001:2::1-2001:2::4" if ipv6 else "198.18.0.1-198.18.0.4"}
    report = through(router, clients(100, name="a", packet=packet, exchanges=2, response=20_000),
                     clients(100, name="b", packet=packet, protocol="http", request=9000),
                     clients(100, name="c", packet=packet, protocol="udp", response=3000),
                     clients(100, name="d", packet=packet, exchanges=0, close="reset"),
                     flags="--max-failures 0 --threads 2 --backend packet")
    assert (connections(report)["completed"], router.counted()) == (400, 0)
    assert report["served"]["request_bytes"] == connections(report)["request_bytes"]


def test_every_byte_arrives_through_loss(router):
    make_strict_nat(router, "numgen inc mod 33 7 drop")
    report = through(router, clients(30, response=60_000), flags="--max-failures 0")
    assert connections(report)["response_bytes"] == 30 * 60_000
    assert report["served"]["retransmissions"] > 20


def test_a_load_balancer_reaches_servers_that_nobody_named(router):
    router.rule("ip daddr 192.0.2.1 counter dnat ip to numgen inc mod 2 map "
                "{ 0 : 198.19.7.1, 1 : 198.19.7.2 }", hook="prerouting", kind="nat")
    report = through(router, clients(50, packet={"dst": "192.0.2.1"}), flags="--max-failures 0")
    assert connections(report)["completed"] == router.counted() == 50


def test_a_smaller_mtu_on_the_path_is_found(router):
    router.device.ip("route replace 198.19.0.0/16 dev dut1 mtu 700",
                     "route replace 198.18.0.0/16 dev dut0 mtu 900")
    report = through(router, clients(3, request=20_000, response=20_000), flags="--max-failures 0")
    assert connections(report)["retransmissions"] > 0


@pytest.mark.parametrize("rule, keys, cause", [
    ("drop", {}, "connect_timeout"),
    ("reject with tcp reset", {}, "refused"),
    ("reject with icmp type admin-prohibited", {}, "refused"),
    ("reject with icmp type host-unreachable", {"protocol": "udp"}, "unreachable"),
    ("iifname dut1 ip length > 500 drop", {}, "timeout"),
    ("tcp flags fin drop", {}, "timeout"),
    ("iifname dut0 tcp flags fin reject with tcp reset", {}, "reset"),
    ("iifname dut0 tcp flags psh reject with tcp reset", {}, "reset"),
    ("iifname dut1 ip length > 500 @th,800,8 set 1 @th,128,16 set 1", {}, "timeout")])
def test_each_fault_has_its_cause_and_fails_the_verdict(router, rule, keys, cause):
    router.pin_neighbours()
    router.rule(rule)
    report = through(router, clients(4, timeout=1 if cause.endswith("timeout") else 20, **keys),
                     flags="--max-failures 10%", status=3)
    assert connections(report)["failures"] == {cause: 4}
    assert report["verdict"]["checks"][0]["value"] == 1


def test_a_table_of_known_size_holds_that_many_in_every_form_of_report(router):
    router.rule("ct state new ct count over 30 reject with tcp reset")
    done = freshet(*command(router, clients(40, hold=0.7, expect={"failures": 0.3}),
                            flags="--max-failures 20% --junit out.xml --html out.html"),
                   inside=router.tester, status=3)
    assert (connections(done.json)["completed"], connections(done.json)["failed"]) == (30, 10)
    cases = {case.get("name"): case.find("failure") is None
             for case in ElementTree.parse("out.xml").iter("testcase")}
    assert cases == {"web failures": True, "failures": False, "missed": True}
    page = html.unescape(Path("out.html").read_text())
    assert "refused the connection" in page and "sent to lab0 · received on lab1" in page
    assert '"serve": [' in page and '"serve lab1"' not in page


def test_a_slow_device_fails_a_limit_on_latency_and_failures_need_their_own(router):
    router.device.run("tc qdisc add dev dut0 root tbf rate 2mbit burst 2000 limit 1000000")
    through(router, clients(1, response=100_000), flags="--max-latency 200ms", status=3)
    router.rule("tcp flags syn numgen inc mod 3 0 reject with tcp reset")
    report = through(router, clients(10, 50), flags="--max-latency 20s")
    assert "add --max-failures" in report["warnings"][0]


def test_running_out_of_ports_is_not_the_devices_fault(router):
    report = through(router, clients(10, packet={"src_port": "5000-5003"}, hold=0.2),
                     flags="--max-failures 0 --topspeed", status=3)
    check = report["verdict"]["checks"][0]
    assert connections(report)["failures"] == {"no_ports": 6}
    assert (check["value"], check["limited_by"]) == (None, "generator")


@pytest.mark.parametrize("ports", [
    "-i lab0 --serve lab1", "-i lab0 --serve lab1 --threads 3 --spread",
    "-i lo --serve lo --threads 3 --backend packet"])
def test_top_speed_on_tagged_frames_and_many_threads(cable, ports):
    sources = [source("web", count=2, connection={"response": 5000}, packet={"vlan": "7-9"}),
               source("deep", count=3, connection={}, packet={"vlan": [5, 6], "dst": "2001:2::9"})]
    report = run(scenario(sources), "--topspeed --packets 3000 --max-failures 0", ports,
                 inside=cable)
    assert connections(report)["completed"] == report["served"]["established"] == 3000
    assert connections(report, 0)["peak_open"] <= 3 * 128


def test_stateless_sources_run_beside_and_a_file_gets_both_sides(router):
    router.pin_neighbours()
    plain = [source(protocol, packets=100, packet={"protocol": protocol}, size=100)
             for protocol in ("udp", "tcp")]
    report = through(router, clients(50), *plain,
                     flags="--receive lab1 --max-loss 0 --max-failures 0 -w out.pcap")
    assert (report["received"]["packets"], report["served"]["attempted"]) == (200, 50)
    assert "warnings" not in report and router.device.received("dut1")[0] < 50 * 3 + 30
    sources = [each.frame[26:30] for each in captures.read("out.pcap")]
    assert sources.count(bytes([198, 19, 0, 1])) >= 150


def test_a_signal_resets_what_is_open(router):
    router.rule("tcp flags rst counter; tcp flags psh iifname dut1 counter")
    process = spawn(*command(router, clients(20, hold=1000)), inside=router.tester)
    wait_until(lambda: router.counted() == 20)
    process.signal(signal.SIGINT)
    assert connections(process.wait().report)["failures"] == {"stopped": 20}
    assert router.counted() == 40


def test_a_stall_of_the_tester_times_no_client_out(router):
    router.rule("iifname dut1 ip length > 500 counter")
    slow = {"response": 4000, "request": 20, "pace": "50kbps", "timeout": 0.5}
    process = spawn(*command(router, clients(1, name="a", **slow),
                             clients(1, name="b", protocol="udp", **slow),
                             flags="--max-failures 0"), inside=router.tester)
    wait_until(lambda: router.counted() >= 2)  # so the server is holding the rest back
    process.signal(signal.SIGSTOP)
    time.sleep(0.6)
    process.signal(signal.SIGCONT)
    assert connections(process.wait().report)["completed"] == 2


def test_a_clear_starts_the_peaks_again(cable, start_daemon):
    daemon = start_daemon("-i lab0 --serve lab1", UNHURRIED, inside=cable)

    def await_served(count):
        wait_until(lambda: daemon.call("stats")["served"]["completed"] >= count)
        daemon.call("pause", name="web")
        wait_until(lambda: daemon.call("stats")["served"]["open"] == 0)
        report = daemon.call("stats")
        return [(each["peak_open"], each["attempted"])
                for each in (connections(report), report["served"])]

    daemon.start(source("web", 2000, connection={"hold": 0.1}))
    await_served(1)
    daemon.call("rescale", name="web", factor=0.01)
    daemon.call("clear")
    daemon.call("resume", name="web")
    assert all(0 < peak <= attempted for peak, attempted in await_served(1))


def test_the_daemon_starts_rescales_stops_and_remembers(router, start_daemon):
    daemon = start_daemon(f"-i lab0 --gateway {router.gateway} --serve lab1 --threads 2",
                          "--backend packet", UNHURRIED, inside=router.tester)

    def now(member):
        return connections(daemon.call("stats"), 0)[member]

    daemon.start(source("web", 200, connection={"hold": 1000}, duration=100))
    daemon.call("rescale", name="web", count=4)
    wait_until(lambda: now("established") > 100)
    daemon.call("pause", name="web")
    assert daemon.call("dump")["serve"] == ["lab1"] and len(daemon.call("dump")["outputs"]) == 1
    assert freshet("top --json --interval 10ms").json["open"] == now("attempted")
    daemon.call("stop", name="web")
    assert now("open") == 0
    wait_until(lambda: daemon.call("stats")["served"]["open"] == 0)
    router.rule("tcp dport 9 reject with tcp reset")
    for port in (9, 10):
        daemon.start(clients(5, packet={"dst_port": port}, hold=0.1, expect={"failures": 0}))
        daemon.await_state("web", "finished")
    report = daemon.shutdown()
    assert connections(report, 0)["completed"] == connections(report)["failures"]["refused"] == 5
    assert [each["name"] for each in report["verdict"]["checks"] if not each["passed"]] == [
        "web (before a restart) failures"]


def test_one_way_udp_does_not_pass_a_dead_device(router):
    web = clients(3, protocol="udp", response=0, timeout=0.5)
    router.rule("drop")
    assert connections(through(router, web, flags="--max-failures 0", status=3))["failed"] == 3


def test_the_server_follows_a_next_hop_that_changes_its_mac_address(router):
    router.rule("tcp flags psh iifname dut1 counter")
    process = spawn(*command(router, clients(5, exchanges=2, think=1, timeout=5),
                             flags="--max-failures 0"), inside=router.tester)
    wait_until(lambda: router.counted() >= 5)
    router.device.ip("link set dut1 address 02:00:00:00:77:77")
    assert connections(process.wait().report)["completed"] == 5


def test_frames_that_a_port_dropped_fail_the_verdict_as_they_do_the_status(router):
    router.rule("counter")
    process = spawn(*command(router, clients(100, 200), flags="--max-failures 0"),
                    inside=router.tester)
    wait_until(router.counted)
    router.device.ip("link set dut0 down")
    time.sleep(0.3)
    router.device.ip("link set dut0 up")
    report = process.wait((0, 3)).report
    has_dropped = report["outputs"][0]["dropped"] > 0
    assert has_dropped == (process.popen.returncode == 3) == (not report["verdict"]["passed"])


def test_a_long_timeout_hides_no_dead_device(router, start_daemon):
    daemon = start_daemon(f"-i lab0 --gateway {router.gateway} --serve lab1", UNHURRIED,
                          inside=router.tester)
    daemon.start(source("web", 100, connection={}, expect={"failures": 0}),
                 clients(3, name="idle", hold=1000, expect={"failures": 0}))
    wait_until(lambda: connections(daemon.call("stats"))["completed"] > 5)
    router.rule("drop")
    wait_until(lambda: connections(daemon.call("stats"))["overdue"] > 0)
    assert daemon.call("stats", name="web")["verdict"]["outcome"] == "failed"
    daemon.call("stop", name="*")
    report = daemon.shutdown()
    assert connections(report, 0)["failures"].keys() == {"stopped"}
    assert report["verdict"]["checks"][0]["value"] > 0 == connections(report, 1)["overdue"]


def test_the_page_plots_connections_against_their_limits(router):
    router.rule("iifname dut0 tcp flags syn numgen inc mod 2 0 reject with tcp reset")
    report = through(router, clients(100, 100), status=3,
                     flags="--max-failures 1% --max-latency 9s --html out.html")
    page = Path("out.html").read_text()
    assert all(f"<figcaption>{title}<" in page for title in ("Failures", "Response time"))
    assert "Packet rate</figcaption>" not in page and page.count('class="limit"') >= 2
    shares = [each["failures"] for each in report["sources"][0]["intervals"] if each["failures"]]
    assert shares and max(shares) <= 1


def test_the_daemon_connects_again_when_its_interfaces_are_made_anew(cable, start_daemon):
    daemon = start_daemon("-i lab0 --serve lab1", UNHURRIED, inside=cable)
    daemon.start(source("web", 200, connection={"timeout": 0.2}))
    wait_until(lambda: connections(daemon.call("stats"))["completed"])
    cable.ip("link del lab0", "link add lab0 type veth peer name lab1", "link set lab0 up",
             "link set lab1 up")
    before = connections(daemon.call("stats"))["completed"]
    wait_until(lambda: connections(daemon.call("stats"))["completed"] > before + 20)


@pytest.mark.skipif(not os.access("/dev/net/tun", os.W_OK), reason="there is no tun")
def test_interfaces_that_carry_bare_ip(cable):
    tuns = [Tun(cable, name) for name in ("tun0", "tun1")]
    relay = Relay(*tuns)
    try:
        run(scenario([clients(20, response=5000)]), "-i tun0 --serve tun1 --max-failures 0",
            UNHURRIED, inside=cable)
    finally:
        for each in (relay, *tuns):
            each.close()


@pytest.mark.skipif(not dpdk.IS_AVAILABLE, reason="it needs the module")
@pytest.mark.parametrize("more", ["", "--receive dpdk:net_memif0"])
def test_dpdk_ports(more):
    ports = ["-i", dpdk.port(1, "client", "cable.sock"), "--serve",
             dpdk.port(0, "server", "cable.sock")]
    report = run(scenario([source("web", count=2, connection={"response": 5000})]), *ports,
                 "--packets 300 --max-failures 0", UNHURRIED, more)
    assert connections(report)["completed"] == 300
