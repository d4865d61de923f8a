"""Clones, fresh flows for each pass, and the split into clients and servers."""
from ipaddress import ip_address

import pytest

import captures
from captures import SECOND
from handmade import (ACK, CLIENT, CLIENT6, MS, SERVER, SERVER6, SYN, addresses, ether, filler,
                      fragments, icmp, numbered, save, tcp, udp)
from programs import freshet
from replaying import replay, rewritten

BACK = {"src": SERVER, "dst": CLIENT}
A_MAC, B_MAC = "02:aa:aa:aa:aa:aa", "02:bb:bb:bb:bb:bb"


def pairs(frames):
    return [addresses(frame[14:]) for frame in frames]


def sides(packets, *flags):
    freshet("replay -w a.pcap -w b.pcap", save(map(ether, packets)), *flags)
    return [[record.frame[14:] for record in captures.read(name)] for name in ("a.pcap", "b.pcap")]


@pytest.mark.parametrize("gap, flags, stagger", [
    (100 * MS, "", 75 * MS), (5 * SECOND, "", 250 * MS), (100 * MS, "--stagger 7ms", 7 * MS)])
def test_clones_are_staggered_and_keep_the_captures_gaps(gap, flags, stagger):
    result = replay(save(numbered(3), gap=gap), "--count 4", flags)
    assert result.times == sorted(result.times)
    assert sorted(zip(pairs(result.frames), result.times)) == [
        (tuple(str(ip_address(each) + 263 * clone) for each in (CLIENT, SERVER)),
         clone * stagger + index * gap) for clone in range(4) for index in range(3)]


def test_no_clone_shares_a_flow_with_another_pass():
    assert len(set(pairs(rewritten(numbered(2), "--count 5 --unique-ip -l 4")))) == 20


def test_a_step_wraps_in_24_bits_and_leaves_group_addresses():
    frames = [ether(udp(src="10.255.255.254", dst="224.0.0.9")),
              ether(udp(src="0.0.0.0", dst="255.255.255.255")),
              ether(udp(src=CLIENT6, dst="ff02::1"))]
    assert pairs(rewritten(frames, "--unique-ip -l 2 --address-step 5")[3:]) == [
        ("10.0.0.3", "224.0.0.9"), ("0.0.0.0", "255.255.255.255"), ("fd00:1::6", "ff02::1")]


@pytest.mark.parametrize("asked, answered", [
    ([tcp(flags=SYN), tcp()], [tcp(flags=SYN | ACK, sport=7000, dport=40000, **BACK)]),
    ([udp(dport=53)], [udp(sport=53, dport=40000, **BACK)]),
    ([icmp(8, filler(30))], [icmp(0, filler(30), **BACK)]),
    ([udp(dport=53)], fragments(udp(filler(100), sport=53, dport=40000, **BACK), 64)),
    ([tcp(flags=SYN, src=CLIENT6, dst=SERVER6)],
     [tcp(flags=SYN | ACK, sport=7000, dport=40000, src=SERVER6, dst=CLIENT6)])],
    ids=("tcp", "dns", "ping", "fragments", "ipv6"))
def test_the_split_finds_clients_whoever_is_seen_first(asked, answered):
    assert sides(asked + answered, "--split auto") == [asked, answered]
    assert sides(answered + asked, "--split auto") == [asked, answered]


def test_a_prefix_names_the_clients_as_captured():
    packets = [udp(), udp(**BACK)]
    assert sides(packets, "--split 10.2.0.0/16") == [packets[1:], packets[:1]]
    clients, servers = sides(packets, "--split 10.1.0.1/32 --count 3 --pnat 10.0.0.0/8:11.0.0.0/8")
    assert [each[12:14] for each in clients + servers] == [b"\x0b\1"] * 3 + [b"\x0b\2"] * 3


def test_each_side_has_its_own_macs():
    frames = rewritten([ether(udp()), ether(udp(**BACK))], "--split 10.1.0.0/16",
                       f"--enet-dmac {A_MAC},{B_MAC} --enet-smac {B_MAC},{A_MAC}")
    assert frames == [ether(udp(), dst=A_MAC, src=B_MAC), ether(udp(**BACK), dst=B_MAC, src=A_MAC)]


def test_without_a_split_every_output_gets_everything():
    packets = [udp(), udp(**BACK)]
    assert sides(packets) == [packets, packets]
