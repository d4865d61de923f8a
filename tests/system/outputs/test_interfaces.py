"""Frames on a veth, judged by the far end."""
import pytest

import captures
from network import FAR_IP, FAR_IP6, FAR_MAC, NEAR_MAC
from programs import UNHURRIED, freshet, run

LINK = f"-i lab0 --dst-mac {FAR_MAC} {UNHURRIED}"


def next_hops(lab, *arguments):
    """The MAC addresses, from and to, of five packets."""
    tap = lab.tap()
    run("--rate 5kpps --size 333 --packets 5 -i lab0", UNHURRIED, *arguments, inside=lab.near)
    return [(frame[6:12].hex(":"), frame[:6].hex(":")) for frame in tap.frames()
            if len(frame) in (333, 329)]


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("backend", ["xdp", "packet"])
def test_the_far_end_counts_what_the_report_says(lab, backend, threads):
    report = run("--topspeed --count 8 --size imix --packets 20000", LINK, "--backend", backend,
                 "--threads", threads, inside=lab.near)
    assert lab.far.received("lab1") == (report["packets"], report["bytes"])
    assert report["packets"] == 20000
    assert report["outputs"][0]["backend"] == backend


def test_xdp_is_the_default_and_the_report_says_so(lab):
    result = freshet("run --rate 10kpps --packets 100", LINK, "--timing precise", inside=lab.near)
    assert "through xdp (copy)" in result.out
    assert lab.arrived() == 100


@pytest.mark.parametrize("shape, flags, reason", [
    ({"mtu": 9000}, "--size 9014", "MTU"), ({"queues": 1}, "--threads 2", "queue"),
    ({}, "--qdisc", "qdisc")])
def test_the_fallback_gives_its_reason(make_lab, shape, flags, reason):
    lab = make_lab(**shape)
    command = ("--rate 5kpps --count 2 --packets 50", LINK, flags)
    output = run(*command, inside=lab.near)["outputs"][0]
    assert output["backend"] == "packet" and reason in output["reason"]
    refusal = freshet("run", *command, "--backend xdp", inside=lab.near, status=(1, 2))
    assert reason in refusal.err and "--backend packet" in refusal.err
    assert lab.arrived() == 50


@pytest.mark.parametrize("backend", ["xdp", "packet"])
def test_a_tagged_frame_may_fill_the_mtu(lab, backend):
    run("--rate 5kpps --vlan 7 --size 1518 --packets 5 --backend", backend, LINK, inside=lab.near)
    assert lab.far.received("lab1") == (5, 5 * 1518)


def test_a_capture_beside_the_interface_holds_what_was_sent(lab):
    tap = lab.tap()
    run("--rate 5kpps --size imix --packets 100 -w out.pcap", LINK, inside=lab.near)
    assert len(tap.frames()) == 100
    assert [(frame[:40], len(frame)) for frame in tap.frames()] == [
        (record.frame[:40], record.size) for record in captures.read("out.pcap")]


@pytest.mark.parametrize("route, flags", [
    (None, f"--dst {FAR_IP}"), (None, f"--dst {FAR_IP6}"),
    (f"198.19.0.0/16 via {FAR_IP}", ""), (f"2001:db8::/32 via {FAR_IP6}", "--dst 2001:db8::1"),
    (f"198.19.0.0/16 via inet6 {FAR_IP6}", ""),
    (None, f"--gateway {FAR_IP}"), (None, f"--gateway {FAR_IP6}")])
def test_the_next_hop_is_found_by_route_and_arp_or_ndp(make_lab, route, flags):
    lab = make_lab(ipv6=True)
    if route:
        lab.near.ip(f"route add {route}")
    assert next_hops(lab, flags) == [(NEAR_MAC, FAR_MAC)] * 5


def test_a_port_with_no_address_still_finds_its_gateway(lab):
    lab.near.ip("address flush dev lab0")
    assert next_hops(lab, "--src 10.9.0.77 --gateway", FAR_IP) == [(NEAR_MAC, FAR_MAC)] * 5


def test_a_silent_next_hop_is_an_error_with_a_remedy(lab):
    result = freshet("run --rate 1 --packets 1 -i lab0 --dst 10.9.0.99", inside=lab.near, status=1)
    assert "10.9.0.99" in result.err and "ARP" in result.err and "--dst-mac" in result.err


def test_missing_privileges_name_the_capability_and_the_way_round(lab):
    result = freshet("run --rate 1 --packets 1", LINK, inside=lab.near, privileged=False, status=1)
    assert "CAP_NET_RAW" in result.err and "--to" in result.err


def test_a_percentage_is_of_the_line_rate(lab):
    report = run("--rate 50% --speed 6.72Mbps --duration 20ms", LINK, inside=lab.near)
    assert report["packets"] == lab.arrived() == 100
