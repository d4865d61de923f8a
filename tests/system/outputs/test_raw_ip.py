"""Interfaces without Ethernet, judged by a tun's reader and by the kernel's counters."""
import fcntl
import os
import shutil
import socket
import struct
import subprocess
from pathlib import Path

import pytest

import captures
import handmade
from handmade import CLIENT6, SERVER6, ether, save, tag, tcp, udp
from measuring import BRIEF, interrupt, listening, stamp
from network import FAR_IP, NEAR_IP, Namespace
from programs import UNHURRIED, freshet, run, scenario, source, wait_until
from tunnels import Relay, Tun

pytestmark = pytest.mark.skipif(not os.access("/dev/net/tun", os.W_OK), reason="there is no tun")

ARPHRD_CAN, ARPHRD_PPP, ARPHRD_RAWIP, ARPHRD_SIT, ARPHRD_IPGRE = 280, 512, 519, 776, 778


class Host(Namespace):
    def __init__(self):
        super().__init__()
        self.sysctl("net.ipv6.conf.default.disable_ipv6", 1)
        self.opened = []

    def keep(self, thing):
        self.opened.append(thing)
        return thing

    def tun(self, name="tun0", **keys):
        return self.keep(Tun(self, name, **keys))

    def relay(self, **keys):
        return self.keep(Relay(self.tun("tun0"), self.tun("tun1"), **keys))

    def sent(self, interface):
        """The kernel's count of (packets, bytes)."""
        with self.entered():
            lines = Path("/proc/thread-self/net/dev").read_text().splitlines()
        counters, = [line.split(":")[1].split() for line in lines if f"{interface}:" in line]
        return int(counters[9]), int(counters[8])


@pytest.fixture
def host():
    made = Host()
    yield made
    for each in reversed(made.opened):
        each.close()
    made.close()


def replay(*arguments, **options):
    return freshet("replay --json", *arguments, UNHURRIED, **options).report


@pytest.mark.parametrize("link_type", [None, ARPHRD_PPP, ARPHRD_RAWIP, ARPHRD_SIT, ARPHRD_IPGRE])
@pytest.mark.parametrize("dst, ethertype", [("198.19.0.1", 0x0800), ("2001:2::2", 0x86DD)])
def test_a_size_is_the_same_ip_packet_as_on_ethernet(host, link_type, dst, ethertype):
    tun = host.tun(link_type=link_type)
    report = run("--rate 5kpps --size imix --packets 200 -i tun0 -w copy.pcap --dst", dst,
                 UNHURRIED, inside=host)
    arrived, frames = tun.read(), [each.frame for each in captures.read("copy.pcap")]
    assert [(kind, len(packet)) for kind, packet in arrived] == [
        (ethertype, len(frame) - 14) for frame in frames]
    assert host.sent("tun0") == (200, report["bytes"] - 14 * 200)
    assert [each.get("backend") for each in report["outputs"]] == [None, "packet"]
    if link_type is None:
        raw = save([packet for _, packet in arrived], link=101)
        assert len(captures.dissect(raw, "udp.length")) == 200


def test_the_mtu_bounds_the_ip_packet(host):
    tun = host.tun(mtu=1420)
    run("--rate 1kpps --size 1434 --packets 1 -i tun0", UNHURRIED, inside=host)
    assert list(map(len, tun.packets())) == [1420]
    assert "at most 1434" in freshet("run --rate 1 --size 1435 --packets 1 -i tun0", status=2,
                                     inside=host).err


@pytest.mark.parametrize("flags, advice", [
    ("--vlan 5", "remove the VLAN"), ("""--packet '{"mpls": 7}'""", "MPLS labels"),
    ("--backend xdp", "--backend packet")])
def test_what_needs_ethernet_is_refused(host, flags, advice):
    tun = host.tun()
    error = freshet("run --rate 1 --packets 1 -i tun0", flags, status=2, inside=host).err
    assert "bare IP" in error and advice in error and not tun.read()


def test_a_gateway_is_not_asked_for(host):
    tun = host.tun()
    result = freshet("run --rate 1kpps --packets 3 -i tun0 --gateway 198.18.0.254", UNHURRIED,
                     inside=host)
    assert "ignored" in result.err and len(tun.read()) == 3


@pytest.mark.parametrize("command", ["run --rate 1 --packets 1 -i tun0", "recv -i tun0"])
def test_other_kinds_of_link_are_refused(host, command):
    host.tun(link_type=ARPHRD_CAN)
    assert "neither" in freshet(command, "--duration 1", status=2, inside=host).err


def test_a_full_tun_counts_its_drops(host):
    tun = host.tun(queue=50)
    report = run("--rate 20kpps --packets 300 --max-lag 20ms --tolerance 1 -i tun0", inside=host)
    assert report["packets"] == len(tun.read()) == 50
    assert set(report["outputs"][0]["drops"]) == {"queue_full"}


def test_a_replay_sends_ip_without_padding_and_counts_the_rest(host):
    tun = host.tun()
    packets = [udp(b"ab"), tcp(b""), udp(src=CLIENT6, dst=SERVER6), udp(handmade.filler(1400))]
    others = [ether(bytes(28), kind=b"\x08\x06"), ether(udp(), tags=tag(5)), handmade.opaque(80)]
    frames = [others[0], ether(packets[0]).ljust(60, b"\0"), ether(packets[1]), others[1],
              ether(packets[2]) + b"tail", others[2], ether(packets[3])]
    report = replay(save(frames), "-t -i tun0 --tolerance 1", inside=host)
    assert tun.packets() == packets
    assert report["outputs"][0]["drops"] == {"not_ip": 3}
    assert report["bytes"] == sum(len(each) + 14 for each in packets)
    replay(save(others[1:2]), "-i tun0 --enet-vlan del", inside=host)
    assert tun.packets() == [udp()]


def test_a_replay_is_cut_to_the_mtu(host):
    tun = host.tun(mtu=1000)
    replay(save([ether(tcp(handmade.filler(1400)))]), "-i tun0", inside=host)
    assert list(map(len, tun.packets())) == [1000, 480]


def test_both_sides_of_a_replay_are_measured(host):
    relay = host.relay()
    frames = [ether(tcp(b"", seq=number) if number % 2 else
                    tcp(b"x", 7000, 40000, seq=number, src=handmade.SERVER, dst=handmade.CLIENT))
              for number in range(1, 41)]
    report = replay(save(frames), "-i tun0 -I tun1 --receive tun0 --receive tun1", inside=host)
    received = report["received"]
    assert (received["packets"], received["lost"]) == (40, 0)
    assert [each["packets"] for each in received["ports"]] == [20, 20]
    assert received["bytes"] == report["bytes"] == sum(relay.lengths) + 14 * 40


@pytest.mark.parametrize("flags", ["", "--dst 2001:2::2", "--protocol tcp",
                                   "--threads 2 --receive-threads 2 --count 8"])
def test_loss_and_bytes_are_measured(host, flags):
    relay = host.relay(passes=lambda number: number % 10 != 5)
    report = run("--rate 2kpps --size 200 --packets 300 -i tun0 --receive tun1 --linger 200ms",
                 flags, UNHURRIED, inside=host)
    received = report["received"]
    assert relay.lengths == [186] * 300 and host.received("tun1") == (270, 270 * 186)
    assert (received["packets"], received["bytes"], received["lost"]) == (270, 270 * 200, 30)


def test_recv_counts_packets_and_answers_nothing(host):
    tun = host.tun()
    receiver = listening("-i tun0", inside=host)
    # From its 13th byte on, this would be an Ethernet frame's ARP request for 198.19.0.1.
    request = bytes.fromhex("0806 0001 0800 0604 0001 020000000009 c6120009 000000000000 c6130001")
    tun.write(udp()[:12] + request)
    for sequence in (0, 1, 3):
        tun.write(udp(stamp(sequence), tos=46 << 2))
    report = interrupt(receiver)
    assert (report["packets"], report["bytes"], report["lost"]) == (3, 3 * 60, 1)
    assert report["dscp"] == {"46": 3} and not tun.read()


def test_a_router_passes_ethernet_on_to_a_tun(lab, host):
    lab.far.sysctl("net.ipv4.ip_forward", 1)
    host.keep(Relay(host.keep(Tun(lab.far, "tun0")), host.keep(Tun(lab.near, "tun1"))))
    lab.far.ip("route add 198.19.0.0/16 dev tun0", f"route add 198.18.0.0/16 via {NEAR_IP}")
    report = run("--rate 2kpps --size imix --packets 200 -i lab0 --receive tun1 --gateway", FAR_IP,
                 UNHURRIED, inside=lab.near)
    assert (report["received"]["lost"], report["received"]["bytes"]) == (0, report["bytes"])


def test_trials_send_nothing_but_their_packets(host):
    relay = host.relay()
    report = freshet("rfc2544 --json -i tun0 --receive tun1 --bidirectional --tests throughput",
                     "--sizes 64,1518 --max-rate 500pps", BRIEF, inside=host).json
    assert [(each["pps"], each["limited_by"]) for each in report["throughput"]] == [
        (500, "max_rate")] * 2
    assert set(relay.lengths) == {46, 1500}
    report = freshet("search --json -i tun0 --receive tun1 --max-scale 2",
                     scenario([source("web", 200)]), BRIEF, inside=host).json
    assert (report["scale"], report["limited_by"]) == (2, "max_rate")


def test_the_daemon_takes_up_a_tun_each_time_that_it_comes(host, start_daemon):
    config = scenario([source("plain", 200), source("tagged", 200, packet={"vlan": 5})],
                      outputs={"vpn": {"interface": "tun0"}}, receive="tun1")
    daemon = start_daemon("-c", config, inside=host)
    for _ in range(2):
        before = daemon.call("stats")["received"]["packets"]
        relay = host.relay()
        wait_until(lambda: daemon.call("stats")["received"]["packets"] >= before + 20)
        for each in (relay, *relay.ends):
            each.close()
        assert set(relay.lengths) == {46}
    assert daemon.packets("tagged") == 0
    assert daemon.call("stats")["outputs"][0]["drops"]["not_ip"] > 0
    daemon.shutdown(status=1)  # its output is gone


def add_tunnel(lab, kind):
    for side, local, remote in ((lab.near, NEAR_IP, FAR_IP), (lab.far, FAR_IP, NEAR_IP)):
        if kind.startswith("ip6"):
            local, remote = (f"fd00:9::{each[-1]}" for each in (local, remote))
        try:
            side.ip(f"link add lab2 type {kind} local {local} remote {remote}")
        except subprocess.CalledProcessError:
            pytest.skip(f"this kernel has no {kind}")
        side.ip("link set lab2 up")
    lab.far.ip("address add 198.19.0.1/15 dev lab2", "address add 2001:2::2/48 dev lab2 nodad")


@pytest.mark.parametrize("kind, dst", [
    ("ipip", "198.19.0.1"), ("sit", "2001:2::2"), ("gre", "198.19.0.1"), ("gre key 7", "2001:2::2"),
    ("ip6tnl mode any", "198.19.0.1"), ("ip6gre", "2001:2::2")])
def test_the_kernels_tunnels_deliver_to_a_socket(make_lab, kind, dst):
    lab = make_lab(ipv6=True)
    add_tunnel(lab, kind)
    receiver = listening("-i lab2", inside=lab.far)
    with lab.far.entered():
        listener = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)
    with listener:
        listener.settimeout(20)
        listener.bind(("::", 9000))
        report = run("--rate 100pps --size 200 --packets 20 -i lab2 --dst-port 9000 --dst", dst,
                     UNHURRIED, inside=lab.near)
        assert {len(listener.recv(2000)) for _ in range(20)} == {138 if ":" in dst else 158}
    assert interrupt(receiver)["bytes"] == report["bytes"] == 20 * 200


def test_a_tunnel_with_no_way_to_its_far_end_draws_a_warning(make_lab):
    lab = make_lab(ipv6=True)
    add_tunnel(lab, "gre")
    lab.near.ip(f"route add unreachable {FAR_IP}/32")
    assert "discarded" in freshet("run --rate 1kpps --packets 20 -i lab2", UNHURRIED,
                                  inside=lab.near).err


@pytest.mark.skipif(not shutil.which("wg"), reason="wireguard-tools is missing")
def test_wireguard_carries_what_it_has_a_peer_for(lab):
    def wg(command, text=None):
        return subprocess.check_output(["wg", command], input=text, text=True).strip()

    keys = [wg("genkey"), wg("genkey")]
    for index, (side, remote) in enumerate(((lab.near, FAR_IP), (lab.far, NEAR_IP))):
        try:
            side.ip("link add wg0 type wireguard")
        except subprocess.CalledProcessError:
            pytest.skip("this kernel has no WireGuard")
        side.run(f"wg set wg0 listen-port 51820 private-key /dev/stdin peer "
                 f"{wg('pubkey', keys[1 - index])} endpoint {remote}:51820 "
                 "allowed-ips 198.18.0.0/15,2001:2::/48", keys[index])
        side.ip("link set wg0 up")
    receiver = listening("-i wg0", inside=lab.far)
    sources = [source(dst, 20, size=1434, packets=20, packet={"dst": dst})
               for dst in ("198.19.0.1", "2001:2::2", "192.0.2.1")]
    report = run(scenario(sources), "-i wg0 --tolerance 1", UNHURRIED, inside=lab.near)
    assert report["outputs"][0]["drops"] == {"unreachable": 20}
    wait_until(lambda: lab.far.received("wg0")[0] >= 40)
    assert interrupt(receiver)["bytes"] == report["bytes"] == 40 * 1434


@pytest.mark.skipif(not os.access("/dev/ppp", os.W_OK), reason="there is no PPP")
def test_ppp_gives_each_packet_its_protocol(host):
    new_unit, set_flags, loop_traffic = 0xC004743E, 0x40047459, 0x200
    with host.entered():
        unit = host.keep(open("/dev/ppp", "r+b", buffering=0))
        fcntl.ioctl(unit, new_unit, struct.pack("i", 0))
    fcntl.ioctl(unit, set_flags, struct.pack("i", loop_traffic))  # back to this descriptor
    host.ip("link set ppp0 up")
    for dst, protocol in (("198.19.0.1", 0x21), ("2001:2::2", 0x57)):
        run("--rate 1kpps --size 200 --packets 1 -i ppp0 --dst", dst, UNHURRIED, inside=host)
        frame = unit.read(2000)
        assert (frame[1], len(frame[2:]), captures.stamp(frame).sequence) == (protocol, 186, 0)
