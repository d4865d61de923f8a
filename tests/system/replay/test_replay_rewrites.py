"""Rewrites. Each result must equal the same packet built afresh with the new values."""
import struct
import subprocess
from ipaddress import ip_address
from pathlib import Path

import pytest

import captures
from handmade import (CLIENT, CLIENT6, DESTINATION, HOP_BY_HOP, SERVER, SERVER6, TCP, UDP, ether,
                      filler, fragments, icmp, mac, opaque, packed, padding_header, patched, public,
                      routing_header, save, tag, tcp, udp)
from replaying import replay, rewritten

OLD = {"a": CLIENT, "b": SERVER, "a6": CLIENT6, "b6": SERVER6, "port": 7000}
NEW = {"a": "172.16.0.1", "b": "192.168.0.1", "a6": "2001:db8::1", "b6": "2001:db9::1",
       "port": 7777}
MAPS = ("--pnat 10.1.0.0/16:172.16.0.0/16,10.2.0.0/16:192.168.0.0/16,"
        "[fd00:1::/32]:[2001:db8::/32],[fd00:2::/32]:[2001:db9::/32] --portmap 7000:7777")
# Neither the maps nor clones change a multicast address.
WAYPOINT = "ff05::9"
A_MAC, B_MAC = "02:aa:aa:aa:aa:aa", "02:bb:bb:bb:bb:bb"


def hard_cases(a, b, a6, b6, port):
    four, six = {"src": a, "dst": b, "dport": port}, {"src": a6, "dst": b6, "dport": port}
    extensions = [padding_header(HOP_BY_HOP), padding_header(DESTINATION)]
    label = struct.pack(">I", 99 << 12 | 0x140)
    return {
        "plain": [ether(make(filler(31), **keys)) for make in (udp, tcp) for keys in (four, six)],
        "tags": [ether(udp(**four), tag(5)), ether(tcp(**six), tag(5, 0x88A8) + tag(6))],
        "mpls": [ether(label + udp(**four), kind=b"\x88\x47")],
        "options": [ether(tcp(**four, options=b"\1\1\1\0"))],
        "trailer": [ether(udp(b"x", **four)) + b"\xee" * 17],
        "no checksum": [ether(patched(udp(**four), 26, b"\0\0"))],
        "extensions": [ether(udp(**six, headers=extensions))],
        "route ended": [ether(udp(**six, headers=[routing_header(0, 0, WAYPOINT)]))],
        "fragments": [ether(piece) for keys in (four, six)
                      for piece in fragments(udp(filler(100), **keys), 64)],
        "echo": [ether(icmp(8, filler(30), src=a, dst=b)),
                 ether(icmp(128, filler(30), src=a6, dst=b6))],
        "errors": [ether(icmp(3, udp(**four), src=b, dst=a)),
                   ether(icmp(11, tcp(**four)[:28], src=b, dst=a)),
                   ether(icmp(1, udp(**six), src=b6, dst=a6))],
        "not ip": [opaque(80)],
    }


def flat(cases):
    return [frame for frames in cases.values() for frame in frames]


def assert_checksums_hold(path):
    bad = " or ".join(f"{name}.checksum.status == 0"
                      for name in ("ip", "udp", "tcp", "icmp", "icmpv6"))
    assert captures.tshark(path, "-Y", bad) == ""


@pytest.mark.parametrize("flags", ["", "--fixcsum"])
def test_maps_keep_every_checksum_right(flags):
    frames = iter(rewritten(flat(hard_cases(**OLD)), MAPS, flags))
    for name, expected in hard_cases(**NEW).items():
        actual = [next(frames) for _ in expected]
        if not (flags and name == "no checksum"):
            assert actual == expected, name
    assert_checksums_hold("out.pcap")


def test_a_clone_moves_every_address_and_keeps_every_checksum_right():
    moved = {key: value if key == "port" else str(ip_address(value) + 263)
             for key, value in OLD.items()}
    first, second = flat(hard_cases(**OLD)), flat(hard_cases(**moved))
    assert sorted(rewritten(first, "--count 2")) == sorted(first + second)
    assert rewritten(first, "--unique-ip -l 2") == first + second


@pytest.mark.parametrize("flags", ["--count 300", "--loop 300 --unique-ip"])
def test_moved_addresses_stay_in_the_networks_of_a_map(flags):
    def both_ways(client, server):
        return [ether(udp(src=client, dst=server)), ether(udp(src=server, dst=client))]

    frames = rewritten(both_ways("10.1.0.1", "10.2.0.1"), flags,
                       "--pnat 10.1.0.0/16:198.18.0.0/16,10.2.0.0/24:198.19.7.0/24")
    assert sorted(frames) == sorted(frame for step in range(300) for frame in both_ways(
        str(ip_address("198.18.0.0") + (1 + 263 * step) % 2**16),
        str(ip_address("198.19.7.0") + (1 + 263 * step) % 2**8)))


@pytest.mark.parametrize("flags", ["", "--fixcsum"])
def test_a_route_under_way_is_summed_with_its_last_stop(flags):
    last, other = "fd00:7::7", "fd00:8::8"

    def routed(a, b, a6, b6, port):
        source_route = b"\1\x83\7\4" + packed("10.7.0.7")
        return [ether(udp(src=a, dst=b, dport=port, final="10.7.0.7", options=source_route))] + [
            ether(udp(src=a6, dst=b6, dport=port, final=last, headers=[header]))
            for header in (routing_header(0, 2, other, last), routing_header(2, 1, last),
                           routing_header(4, 1, last, other))]

    assert rewritten(routed(**OLD), MAPS, flags) == routed(**NEW)


@pytest.mark.parametrize("flags, four, six", [
    ("--ttl 9", {"ttl": 9}, {"ttl": 9}), ("--ttl +5", {"ttl": 69}, {"ttl": 69}),
    ("--ttl=-5", {"ttl": 59}, {"ttl": 59}), ("--ttl +250", {"ttl": 255}, {"ttl": 255}),
    ("--ttl -99", {"ttl": 1}, {"ttl": 1}), ("--tos 32", {"tos": 32}, {}),
    ("--tclass 32", {}, {"tos": 32}), ("--dscp EF", {"tos": 0xB9}, {"tos": 0xB9}),
    ("--srcipmap 10.0.0.0/8:11.0.0.0/8", {"src": "11.1.0.1"}, {}),
    ("--dstipmap 0.0.0.0/0:1.2.3.4/32", {"dst": "1.2.3.4"}, {}),
    ("--dstipmap [::/0]:[fd09::9/128]", {}, {"dst": "fd09::9"}),
    ("--pnat 10.2.0.0/15:10.4.0.0/15,10.4.0.0/15:10.6.0.0/15", {"dst": "10.4.0.1"}, {}),
    ("--portmap 39000-41000:5,7000:6", {"sport": 5, "dport": 6}, {"sport": 5, "dport": 6})])
def test_a_flag_changes_only_its_field(flags, four, six):
    def frames(four, six):
        return [ether(tcp(**{"tos": 1, **four})),
                ether(udp(**{"tos": 1, "src": CLIENT6, "dst": SERVER6, **six}))]

    assert rewritten(frames({}, {}), flags) == frames(four, six)


@pytest.mark.parametrize("before, flags, after", [
    (b"", "add --enet-vlan-tag 7", tag(7)), (tag(7), "del", b""), (b"", "del", b""),
    (tag(7, 0x88A8) + tag(8), "del", tag(8)),
    (b"", "add --enet-vlan-tag 7 --enet-vlan-pri 5 --enet-vlan-cfi 1 --enet-vlan-proto 802.1ad",
     tag(0xB007, 0x88A8))])
def test_tags_are_added_and_deleted(before, flags, after):
    assert rewritten([ether(udp(), before)], "--ttl 3 --enet-vlan", flags) == [
        ether(udp(ttl=3), after)]


def test_arp_follows_the_address_map():
    def request(sender, target):
        return ether(b"\0\1\x08\0\6\4\0\1" + mac(A_MAC) + packed(sender) + bytes(6)
                     + packed(target) + bytes(18), kind=b"\x08\x06")

    assert rewritten([request(CLIENT, SERVER)], MAPS) == [request(NEW["a"], NEW["b"])]


def test_a_udp_sum_of_zero_is_written_as_ones():
    payload = udp(bytes(30), dport=7777)[26:28] + bytes(28)
    for flags in ("", "--fixcsum"):
        assert rewritten([ether(udp(payload))], "--portmap 7000:7777", flags)[0][40:42] == (
            b"\xff\xff")


def test_only_fixcsum_mends_wrong_checksums():
    good = [ether(each) for each in (udp(), tcp(), tcp(), icmp(8, filler(30)),
                                     udp(src=CLIENT6, dst=SERVER6))]
    bad = [patched(frame, at, b"\x12\x34") for frame, at in zip(good, (40, 50, 24, 36, 60))]
    assert rewritten(bad) == bad
    assert rewritten(bad, "--fixcsum") == good


@pytest.mark.parametrize("flags", ["", "--fixcsum"])
def test_a_cut_packet_keeps_the_checksum_of_the_whole(flags):
    old, new = ether(tcp(filler(900))), ether(tcp(filler(900), dport=7777))
    assert rewritten([(old[:96], len(old))], "--portmap 7000:7777", flags) == [new[:96]]


def tcprewrite(frames, flags):
    subprocess.run(["tcprewrite", "-i", save(frames, nano=False), "-o", "theirs.pcap",
                    *flags.split()], check=True, capture_output=True, timeout=60)
    data, at, theirs = Path("theirs.pcap").read_bytes(), 24, []
    while at < len(data):
        kept = struct.unpack_from("<I", data, at + 8)[0]
        at += 16 + kept
        theirs.append(data[at - kept:at])
    return theirs


def is_plain(frame):
    """Unicast TCP or UDP with no padding. tcprewrite changes others unasked: it counts padding
    into the IP length and spoils multicast sources' MACs, and it leaves ICMP's quotations alone."""
    if frame[12:14] == b"\x86\xdd":
        return frame[20] in (TCP, UDP)
    return (frame[12:14] == b"\x08\0" and frame[23] in (TCP, UDP) and frame[30] < 224
            and int.from_bytes(frame[16:18], "big") == len(frame) - 14)


@pytest.mark.parametrize("flags", [
    f"--enet-dmac={A_MAC} --enet-smac={B_MAC}", "--ttl=+7 --tos=40 --tclass=24",
    "--enet-vlan=add --enet-vlan-tag=45 --enet-vlan-pri=3 --enet-vlan-cfi=1", "--enet-vlan=del",
    "--pnat=96.0.0.0/4:16.0.0.0/4,172.16.0.0/12:10.16.0.0/12", "--portmap=80:8080,53:5353",
    "--srcipmap=0.0.0.0/0:10.1.0.0/16 --dstipmap=0.0.0.0/0:10.2.0.0/24", ""])
@pytest.mark.parametrize("name", ["handmade", "tcpreplay-test.pcap"])
def test_shared_flags_agree_with_tcprewrite(name, flags):
    plain = [ether(make(dport=80, **keys)) for make in (udp, tcp)
             for keys in ({"src": "172.16.1.1"}, {"src": CLIENT6, "dst": SERVER6})]
    frames = plain if name == "handmade" else list(filter(is_plain, replay(public(name)).frames))
    flags += " --fixcsum"  # tcprewrite mends some checksums with any flag
    ours, theirs = rewritten(frames, flags), tcprewrite(frames, flags)
    assert len(ours) == len(theirs) == len(frames) >= 4
    for frame, our, their in zip(frames, ours, theirs):
        start = 12 if frame[12:14] == b"\x86\xdd" else 0  # it gives IPv6 multicast MACs
        assert our[start:] == their[start:]


def test_the_differences_from_tcprewrite_are_as_the_manual_says():
    frames, flags = [ether(udp(dport=80))], "--portmap=80:1,80-90:2"
    assert rewritten(frames, flags) == [ether(udp(dport=1))]
    assert tcprewrite(frames, flags) == [ether(udp(dport=2))]
    frames, flags = [ether(udp(dst="239.1.1.1"), dst="01:00:5e:01:01:01")], f"--enet-dmac={A_MAC}"
    assert rewritten(frames, flags)[0][:6] == mac(A_MAC)
    assert tcprewrite(frames, flags)[0][:3] == mac("01:00:5e")
