"""`freshet firewall`, on routers whose limits nftables sets."""
import re
import signal
import subprocess
import time
from pathlib import Path
from xml.etree import ElementTree

import pytest

from firewalls import PORTS, in_device, make_strict, through, tracked
from measuring import NEEDS_SPEED
from programs import UNHURRIED, freshet, spawn, wait_until
from steady import with_steady_load

BRIEF = f"--trial 100ms --settle 0 --timeout 250ms --tolerance 0.3 {UNHURRIED}"
POLICED = ("--trial 300ms --settle 0 --timeout 150ms --max-lag 20ms --timing relaxed "
           "--tolerance 0.1 --resolution 0.15")


def firewall(router, *arguments, **options):
    return through(router, "firewall --json", *arguments, **options).json


def checks(report):
    return {each["name"]: (each["passed"], each.get("limited_by"))
            for each in report["verdict"]["checks"]}


def test_a_strict_nat_passes_every_test(router):
    make_strict(router)
    report = firewall(router, "--protocol http --max-rate 1kcps --max-connections 20 --sizes 4kB",
                      "--speed 50Mbps",
                      "--expect connection_rate:500cps,capacity:20,4kB:10Mbps,teardown:400",
                      "--html out.html --junit out.xml", BRIEF)
    assert report["verdict"]["outcome"] == "passed" and len(checks(report)) == 4
    assert (report["capacity"]["connections"], report["capacity"]["limited_by"]) == (
        20, "max_connections")
    goodput, = report["goodput"]
    assert goodput["bps"] == pytest.approx(8 * 4200 * goodput["tps"])
    results = [report["connection_rate"], report["capacity"], goodput, report["teardown"]]
    assert "device" not in [each["limited_by"] for each in results]
    assert report["teardown"]["flush_cps"] is None
    assert router.counted() == 0
    assert len(tracked(router)) >= max(each["completed"] for each in results[0]["trials"])
    page = Path("out.html").read_text()
    assert re.findall("<h2>(.*)</h2>", page)[:4] == ["Connection rate", "Capacity", "Goodput",
                                                     "Teardown"]
    assert len(ElementTree.parse("out.xml").findall(".//testcase/system-out")) == 4


@pytest.mark.parametrize("flags", ["--protocol tcp", "--protocol udp --threads 2"])
def test_the_size_of_a_table_is_found(router, flags):
    make_strict(router, "ct state new ct count over 700 drop")
    report = firewall(router, f"--tests capacity {flags} --max-rate 20kcps",
                      "--expect capacity:720 --between-trials", in_device(router, "conntrack -F"),
                      BRIEF, status=3)
    assert report["capacity"]["connections"] == pytest.approx(700, rel=0.01)
    assert report["capacity"]["limited_by"] == "device" and report["warnings"] == []
    assert checks(report) == {"capacity": (False, None)}
    assert (report["connection_rate"], report["goodput"], report["teardown"]) == (None, [], None)


def test_a_policer_is_not_taken_for_a_full_table(router):
    make_strict(router, "ct state new limit rate over 1500/second burst 100 packets drop")
    capacity = firewall(router, "--tests capacity --max-rate 10kcps --max-connections 300",
                        BRIEF)["capacity"]
    assert not capacity["trials"][0]["passed"] and capacity["fill_cps"] < 2600
    assert (capacity["connections"], capacity["limited_by"]) == (300, "max_connections")


@pytest.mark.parametrize("protocol", ["tcp", "udp"])
def test_connections_that_the_device_forgets_are_not_held(router, protocol):
    """Any packet from a client would bring one back, so only the server's can tell."""
    router.device.run("nft -f -", """table ip dut {
        set known { type inet_service; flags dynamic, timeout; timeout 100ms; }
        chain forward { type filter hook forward priority 0
            iifname dut0 update @known { th sport } accept
            th dport != @known counter drop; }; }""")
    report = firewall(router, f"--tests capacity --protocol {protocol} --max-connections 2",
                      "--expect capacity:1", BRIEF, status=3)
    assert (report["capacity"]["connections"], report["capacity"]["limited_by"]) == (0, "device")
    assert "failed when they were used again" in report["warnings"][0]
    assert "--between-trials" in report["warnings"][1] and router.counted() >= 2


def test_the_rate_of_a_policer_is_found(router):
    make_strict(router, "ct state new limit rate over 2000/second burst 60 packets drop")

    def measure():
        report = firewall(router, "--tests connection_rate --max-rate 30kcps",
                          "--expect connection_rate:3kcps", POLICED, status=3)
        return [{**report["connection_rate"], "checks": checks(report)}]

    result, = with_steady_load(measure)
    assert result["limited_by"] == "device" and result["cps"] == pytest.approx(2000, rel=0.2)
    assert result["checks"] == {"connection_rate": (False, None)}
    assert result["trials"][0]["failures"]["connect_timeout"] > 0


def test_failures_within_the_limit_pass_and_lower_the_rate(router):
    router.rule("iifname dut0 tcp flags syn numgen inc mod 10 5 counter drop")
    result = firewall(router, "--tests connection_rate --max-rate 100 --max-failures 20%",
                      BRIEF)["connection_rate"]
    assert result["limited_by"] == "max_rate" and 60 < result["cps"] <= 90
    assert result["trials"][0]["failed"] == router.counted() == 1


@NEEDS_SPEED
def test_goodput_is_what_a_queue_sustains_though_nothing_fails(router):
    router.device.run("tc qdisc add dev dut0 root tbf rate 40mbit burst 8000 limit 10000000")

    def measure():
        report = firewall(router, "--tests goodput --sizes 4kB --max-rate 500Mbps",
                          "--expect goodput:45Mbps", POLICED, "--timeout 900ms --resolution 0.4",
                          status=3)
        return [{**report["goodput"][0], "checks": checks(report)}]

    result, = with_steady_load(measure)
    assert result["limited_by"] == "device" and 24e6 < result["bps"] < 41e6
    assert (result["trials"][0]["failed"], result["trials"][0]["passed"]) == (0, False)
    assert result["checks"] == {"4000 bytes goodput": (False, None)}


def test_the_rate_of_closes_is_found(router):
    make_strict(router,
                "iifname dut0 tcp flags fin limit rate over 1000/second burst 40 packets drop")

    def measure():
        report = firewall(router, "--tests teardown --max-rate 3kcps --max-connections 200",
                          "--expect teardown:2kcps", POLICED, "--timeout 250ms --resolution 0.5",
                          status=3)
        return [{**report["teardown"], "checks": checks(report)}]

    result, = with_steady_load(measure)
    assert result["limited_by"] == "device" and 750 < result["cps"] < 1400
    assert result["connections"] == 200 and result["checks"] == {"teardown": (False, None)}
    assert any("retransmitted" in (each["cause"] or "") for each in result["trials"])


@pytest.mark.parametrize("command, empties", [("conntrack -F", True), ("true", False)])
def test_a_command_is_timed_only_if_it_empties_the_device(router, command, empties):
    make_strict(router, translates=False)
    report = firewall(router, "--tests teardown --protocol udp --max-connections 50",
                      "--expect teardown:1 --between-trials", in_device(router, command), BRIEF,
                      "--trial 500ms", status=0 if empties else 3)
    assert report["teardown"]["cps"] is None
    assert (report["teardown"]["flush_cps"] is not None) == empties
    assert router.counted() == (50 if empties else 0)
    assert empties or "50 still worked" in report["warnings"][0]


def test_a_dead_device_fails_and_has_no_figures(router):
    router.rule("counter drop")
    process = through(router, "firewall --json --expect capacity:1 --junit out.xml", BRIEF,
                      "--timeout 50ms", status=1)
    report = process.json
    assert [report[name] for name in ("connection_rate", "capacity", "teardown")] == [None] * 3
    assert report["verdict"]["outcome"] == "failed" and router.counted() == 3
    assert "nothing answered the attempt to connect" in process.err
    assert ElementTree.parse("out.xml").find(".//error") is not None


def test_the_testers_own_want_of_ports_is_not_the_devices(router):
    report = firewall(router, "--tests capacity --src 198.18.0.1 --dst 198.19.0.1 --packet",
                      {"src_port": "2000-2063"}, "--max-connections 128 --resolution 0.5",
                      "--expect capacity:100", BRIEF, status=3)
    capacity = report["capacity"]
    assert (capacity["connections"], capacity["limited_by"]) == (64, "generator")
    assert checks(report) == {"capacity": (False, "generator")} and report["addresses"] is None
    assert "source ports" in report["warnings"][0]


@NEEDS_SPEED
@pytest.mark.steady
def test_a_rate_beyond_the_tester_gets_more_addresses_and_is_not_the_devices(router):
    make_strict(router)
    report = firewall(router, "--tests connection_rate --max-rate 20000kcps --speed 1Tbps",
                      "--trial 20ms --settle 0 --max-lag 20ms --tolerance 0.1 --resolution 0.9")
    assert "device" not in [each["limited_by"] for each in report["connection_rate"]["trials"]]
    assert (report["connection_rate"]["limited_by"], report["addresses"]) == ("generator", 5)
    pairs = {tuple(re.findall(r"(?:src|dst)=(\S+)", line)[:2]) for line in tracked(router)}
    assert pairs == {(f"198.18.0.{n}", f"198.19.0.{n}") for n in range(1, 6)}


def test_a_stall_of_the_tester_is_not_the_devices(router):
    router.rule("udp dport 7000 counter")
    process = spawn("firewall --json --tests capacity --protocol udp --max-connections 20", PORTS,
                    "--dst-port 7000 --gateway", router.gateway, BRIEF, inside=router.tester)
    wait_until(lambda: router.counted() > 40)  # so the servers are holding their answers back
    process.signal(signal.SIGSTOP)
    time.sleep(0.6)
    process.signal(signal.SIGCONT)
    capacity = process.wait().json["capacity"]
    assert capacity["connections"] == 20
    assert "device" not in [each["limited_by"] for each in capacity["trials"]]


def test_a_device_that_redirects_every_request_does_not_pass(router):
    # "200 OK" becomes "300 NK", which has the same checksum.
    router.rule("iifname dut1 tcp flags psh @th,232,8 set 0x33 @th,264,8 set 0x4e")
    done = through(router, "firewall --protocol http --tests capacity --max-connections 5", BRIEF,
                   status=1)
    assert "status" in done.err


def test_a_failed_trial_names_its_cause_in_the_log_the_text_and_the_page(router):
    make_strict(router, "ct state new ct count over 3 drop")
    done = through(router, "firewall --tests capacity --max-connections 4 --html out.html",
                   "--between-trials", in_device(router, "conntrack -F"), BRIEF, "--timeout 100ms")
    for text in (done.err, done.out, Path("out.html").read_text()):
        assert "1 connect_timeout" in text


def test_a_proxy_without_keep_alive_is_not_measured_and_told_why(router):
    Path("proxy.cfg").write_text(
        f"listen web\n bind {router.gateway}:80\n mode http\n option httpclose\n"
        " timeout connect 30s\n timeout client 30s\n timeout server 30s\n"
        " server one 198.19.0.1:80\n")
    with router.device.entered():
        proxy = subprocess.Popen(["haproxy", "-db", "-n", "100", "-f", "proxy.cfg"])
    try:
        wait_until(lambda: ":0050 " in Path(f"/proc/{proxy.pid}/net/tcp").read_text())
        report = firewall(router, f"--protocol http --dst {router.gateway} --dst-port 80",
                          "--address 198.19.0.1 --tests capacity,goodput,teardown --max-rate 100",
                          "--expect capacity:1", BRIEF, status=3)
    finally:
        proxy.kill(), proxy.wait()
    assert (report["capacity"], report["goodput"], report["teardown"]) == (None, [], None)
    assert ["keep-alive" in each for each in report["warnings"]] == [True] * 3


def test_repeats_give_a_median_in_text_over_ipv6(make_router):
    text = through(make_router(ipv6=True), "firewall --tests goodput --sizes mixed --repeats 3",
                   "--max-rate 10cps", BRIEF).out
    assert "over IPv6" in text and "REPEATS" in text and "\nmixed" in text.replace(" ", "")
    assert "unjudged" in text


def test_a_command_that_fails_ends_the_tests(router):
    process = through(router, "firewall --between-trials 'echo said; exit 7'", BRIEF, status=1)
    assert "said" in process.err and "exited with 7" in process.err and "said" not in process.out


def test_an_interrupt_ends_the_command(router):
    process = spawn("firewall --json --between-trials 'touch begun; exec sleep 50'", PORTS,
                    inside=router.tester)
    wait_until(Path("begun").exists)
    process.signal(signal.SIGINT)
    assert "interrupted" in process.wait(1).err and "interrupted" in process.json["error"]


@pytest.mark.parametrize("flags, remedy", [
    ("-i lab0", "--serve IFACE"), (f"{PORTS} --tests capacty", "capacity"),
    (f"{PORTS} --expect 5", "TEST:VALUE"), (f"{PORTS} --expect goodput:5kcps", "1Gbps"),
    (f"{PORTS} --expect teardown:1Gbps", "50kcps"), (f"{PORTS} --expect 3kB:1Gbps", "--sizes"),
    (f"{PORTS} --sizes 0", "16kB"), (f"{PORTS} --sizes ,", "at least one"),
    (f"{PORTS} --max-rate 0", "above 0"),
    (f"{PORTS} --protocol icmp", "http"), (f"{PORTS} --max-connections 0", "--max-connections")])
def test_bad_flags_are_refused_with_the_remedy(flags, remedy):
    assert remedy in freshet("firewall", flags, status=2).err
