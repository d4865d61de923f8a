"""replay --inner. Each result must equal what Scapy builds from the new addresses."""
from ipaddress import ip_address
from pathlib import Path

import pytest
from scapy.contrib.geneve import GENEVE
from scapy.contrib.gtp import GTP_U_Header
from scapy.contrib.mpls import MPLS
from scapy.layers.inet import ICMP, IP, TCP, UDP
from scapy.layers.inet6 import IPv6, IPv6ExtHdrSegmentRouting
from scapy.layers.l2 import ARP, GRE, Dot1Q, Ether
from scapy.layers.ppp import PPP, PPPoE
from scapy.layers.vxlan import VXLAN

import captures
from handmade import DST_MAC, SRC_MAC, ether, filler, fragments, patched, save
from programs import freshet
from replaying import replay, rewritten

MAPS = "--pnat 10.0.0.0/8:11.0.0.0/8,[fd00::/16]:[fd07::/16] --portmap 7000:7777"
OLD = ("10.1.0.1", "10.2.0.1", "fd00:1::1", "fd00:2::1", 7000)
MAPPED = ("11.1.0.1", "11.2.0.1", "fd07:1::1", "fd07:2::1", 7777)
CLONED = (*(str(ip_address(each) + 263) for each in OLD[:4]), 7000)
ETHER = Ether(src=SRC_MAC, dst=DST_MAC)
FOUR, SIX = IP(src="198.18.0.1", dst="198.19.0.1"), IPv6(src="2001:2::1", dst="2001:2::2")
DATA = filler(101)


def port(number, **keys):
    return UDP(sport=50000, dport=number, **keys)


def vxlan(packet, outer=FOUR, number=4789, **keys):
    return outer / port(number, **keys) / VXLAN(flags=8, vni=5) / ETHER / packet


def gtpu(packet, flags=0x30, more=b""):
    body = more + bytes(packet)
    return FOUR / port(2152) / (bytes([flags, 255]) + len(body).to_bytes(2, "big") + b"\0\0\0\7"
                                + body)


TUNNELS = {
    "in ipv4": lambda p: FOUR / p,
    "in ipv6": lambda p: SIX / p,
    "srv6": lambda p: SIX / IPv6ExtHdrSegmentRouting(
        addresses=["2001:2::3", "2001:2::2"], nh=4 if isinstance(p, IP) else 41) / p,
    "srv6 ethernet": lambda p: SIX / IPv6ExtHdrSegmentRouting(addresses=["2001:2::2"], nh=143)
    / ETHER / p,
    "gre": lambda p: FOUR / GRE() / p,
    "gre fields": lambda p: SIX / GRE(chksum_present=1, key_present=1, seqnum_present=1) / p,
    "gre ethernet": lambda p: FOUR / GRE(chksum_present=1, proto=0x6558) / ETHER / Dot1Q() / p,
    "gre mpls": lambda p: FOUR / GRE(key_present=1, proto=0x8847) / MPLS(s=0) / MPLS() / p,
    "gre in udp": lambda p: FOUR / port(4754) / GRE(chksum_present=1) / p,
    "erspan": lambda p: FOUR / GRE(seqnum_present=1, proto=0x88BE)
    / (b"\x10" + bytes(7) + bytes(ETHER / p)),
    "vxlan": vxlan,
    "vxlan in ipv6": lambda p: vxlan(p, SIX),
    "vxlan unsummed": lambda p: vxlan(p, chksum=0),
    "geneve": lambda p: FOUR / port(6081) / GENEVE(proto=0x6558) / ETHER / p,
    "geneve options": lambda p: SIX / port(6081) / (
        b"\2\0" + bytes(ETHER / p)[12:14] + b"\0\0\5\0\xff\xff\1\1abcd" + bytes(p)),
    "gtpu": lambda p: FOUR / port(2152) / GTP_U_Header(teid=7, gtp_type=255) / p,
    "gtpu ethernet": lambda p: gtpu(ETHER / p),
    "gtpu sequence": lambda p: gtpu(p, 0x32, b"\0\1\0\x85"),
    "gtpu extensions": lambda p: gtpu(p, 0x34, b"\0\0\0\x85\1\x10\x09\x40\1\x08\x68\0"),
    "mpls in udp": lambda p: FOUR / port(6635) / MPLS() / p,
    "under vlan": lambda p: Dot1Q() / Dot1Q() / vxlan(p),
    "under mpls": lambda p: MPLS() / vxlan(p),
    "under pppoe": lambda p: PPPoE() / PPP(b"\0\x21" + bytes(gtpu(p))),
    "pseudowire": lambda p: MPLS() / bytes(ETHER / p),
    "pseudowire with control word": lambda p: MPLS() / (bytes(4) + bytes(ETHER / p)),
    "nested": lambda p: vxlan(SIX / GRE(chksum_present=1) / gtpu(FOUR / p)),
}


def carried(a, b, a6, b6, number):
    four, six = IP(src=a, dst=b), IPv6(src=a6, dst=b6)
    return [four / port(number) / DATA, six / TCP(dport=number) / DATA,
            four / ICMP(type=3) / bytes(IP(src=b, dst=a) / port(number) / DATA)]


def frames(name, addresses):
    return [bytes(ETHER / TUNNELS[name](packet)) for packet in carried(*addresses)]


@pytest.mark.parametrize("name", TUNNELS)
def test_maps_and_clones_act_inside_only_when_asked(name):
    old = frames(name, OLD)
    assert rewritten(old, MAPS) == old
    assert rewritten(old, MAPS, "--inner") == frames(name, MAPPED)
    assert rewritten(old, "--inner -l 2 --unique-ip") == old + frames(name, CLONED)


def test_tshark_finds_three_inner_flows_and_no_wrong_checksum():
    names = [name for name in TUNNELS  # but for those that it cannot guess
             if "pseudowire" not in name and name != "gtpu ethernet"]
    rewritten([frames(name, OLD)[0] for name in names], "--inner -l 3 --unique-ip")
    sources = captures.tshark("out.pcap", "-Tfields", "-Eoccurrence=l", "-eip.src").split()
    assert sources == [each for each in ("10.1.0.1", "10.1.1.8", "10.1.2.15") for _ in names]
    wrong = " or ".join(f"{name}.checksum.status == 0" for name in ("ip", "udp", "gre"))
    assert captures.tshark("out.pcap", "-Y", wrong) == ""


def test_cut_frames_get_the_start_of_the_whole_result():
    def cut(addresses):
        return [(frame[:-50], len(frame)) for frame in frames("nested", addresses)[:2]]

    assert rewritten(cut(OLD), MAPS, "--inner") == [frame for frame, _ in cut(MAPPED)]


def test_arp_and_group_macs_follow_inside():
    def both(host, group, mac):
        return [bytes(ETHER / FOUR / port(4789) / VXLAN(flags=8) / each) for each in (
            ETHER / ARP(psrc=host, pdst=host, hwsrc=SRC_MAC),
            Ether(src=SRC_MAC, dst=mac) / IP(src=host, dst=group) / port(9))]

    assert rewritten(both("10.1.0.1", "239.1.1.1", "01:00:5e:01:01:01"),
                     "--inner --pnat 10.0.0.0/8:11.0.0.0/8,239.1.1.1:239.2.2.2") == both(
                         "11.1.0.1", "239.2.2.2", "01:00:5e:02:02:02")


def test_maps_move_the_ends_and_the_port_while_clones_still_move_the_inside():
    def frame(addresses, *outer):
        return bytes(ETHER / vxlan(carried(*addresses)[0], *outer))

    moved = (IP(src="198.18.0.1", dst="198.19.7.7"), 5555)
    assert rewritten([frame(OLD)], "--inner --pnat 198.19.0.1:198.19.7.7 --portmap 4789:5555",
                     "-l 2 --unique-ip") == [frame(OLD, *moved), frame(CLONED, *moved)]


def test_clones_move_plain_packets_and_leave_a_tunnels_own_messages():
    def plain(addresses):
        return [bytes(ETHER / each) for each in carried(*addresses)]

    echo = [bytes(ETHER / FOUR / port(2152) / b"\x32\1\0\4\0\0\0\0\0\1\0\0")]
    assert rewritten(plain(OLD) + echo, "--inner -l 2 --unique-ip")[4:] == plain(CLONED) + echo


@pytest.mark.parametrize("order", [1, -1], ids=("in order", "reversed"))
@pytest.mark.parametrize("outer", [FOUR, SIX], ids=("ipv4", "ipv6"))
def test_the_fragments_of_each_clone_make_a_whole(outer, order):
    packet = bytes(vxlan(carried(*OLD)[0], outer))
    pieces = [ether(each) for each in [packet, *fragments(packet, 80)[::order]]]
    rewritten(pieces, "--inner --count 3 --stagger 0")
    lines = captures.tshark("out.pcap", "-Yvxlan", "-Tfields", "-eip.src", "-eudp.checksum.status")
    assert sorted(line.split("\t")[0].split(",")[-1] for line in lines.splitlines()) == sorted(
        ["10.1.0.1", "10.1.1.8", "10.1.2.15"] * 2)
    assert {line.split("\t")[1] for line in lines.splitlines()} == {"1,1"}


def test_wrong_checksums_inside_follow_the_one_rule():
    def frame(addresses, spoils):
        packet = bytes(carried(*addresses)[0])
        return bytes(ETHER / gtpu(patched(packet, 26, b"\x12\x34") if spoils else packet))

    wrong = [frame(OLD, True)]
    assert rewritten(wrong, "--fixcsum") == rewritten(wrong, "--inner") == wrong
    assert rewritten(wrong, "--fixcsum --inner") == [frame(OLD, False)]
    assert rewritten(wrong, MAPS, "--inner") == [frame(MAPPED, False)]
    assert rewritten(wrong, "--inner --count 2") == wrong + [frame(CLONED, False)]


def test_an_error_about_a_tunnel_keeps_the_tunnels_ends():
    def frame(addresses):
        quoted = bytes(vxlan(carried(*addresses)[0]))
        return bytes(ETHER / IP(src="198.18.0.254", dst=FOUR.src) / ICMP(type=3, code=4) / quoted)
    assert rewritten([frame(OLD)], "--inner --count 2") == [frame(OLD), frame(CLONED)]


@pytest.mark.parametrize("flags, warns", [
    ("--count 4", False), ("--count 5", True), ("--count 2 -l 3 --unique-ip", True),
    ("--count 3 --address-step 2", True), ("--count 5 --address-step 0", False)])
def test_a_map_with_no_room_for_the_clones_draws_a_warning(flags, warns):
    result = replay(save(frames("gre", OLD)[:1]), "--inner --pnat 10.0.0.0/8:11.0.0.0/30", flags)
    assert ("have room for" in result.err) == warns
    assert "step 0" in flags or (len(set(result.frames)) < len(result.frames)) == warns


def test_the_scenario_key():
    save(frames("vxlan", OLD))
    Path("s.json").write_text("""{"sources": [{"name": "a", "arrivals":
        {"model": "replay", "file": "in.pcap", "loop": 2, "unique_ip": true, "inner": true}}]}""")
    freshet("run s.json -w out.pcap")
    assert [each.frame for each in captures.read("out.pcap")][3:] == frames("vxlan", CLONED)
