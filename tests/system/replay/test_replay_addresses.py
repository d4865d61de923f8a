"""Where maps and clones reach. Each result must equal what Scapy builds from the new addresses."""
import struct
from ipaddress import ip_address
from types import SimpleNamespace

import pytest
from scapy.contrib.igmp import IGMP
from scapy.contrib.igmpv3 import IGMPv3, IGMPv3gr, IGMPv3mq, IGMPv3mr
from scapy.contrib.ospf import OSPFv3_Hdr, OSPFv3_Hello
from scapy.layers import inet6 as v6
from scapy.layers.inet import (ICMP, IP, TCP, UDP, IPOption_LSRR, IPOption_RR,
                               IPOption_Timestamp)
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import ARP, GRE, LLC, SNAP, Dot3, Ether
from scapy.layers.vrrp import VRRP, VRRPv3

import captures
from handmade import (DST_MAC, SRC_MAC, checksum, ether, filler, ip, packed, patched,
                      pseudo_header, tcp, udp)
from replaying import rewritten

OLD = SimpleNamespace(a="10.1.0.1", b="10.2.0.2", c="10.3.0.3", group="239.1.1.1",
                      a6="fd00:1::1", b6="fd00:1::2", c6="fd00:1::3", group6="ff0e::1:1",
                      prefix="fd00:1::")
MAPPED = SimpleNamespace(a="11.1.0.1", b="11.2.0.2", c="11.3.0.3", group="239.137.8.1",
                         a6="fd07::5:1", b6="fd07::5:2", c6="fd07::5:3", group6="ff0e::9:1",
                         prefix="fd07::")
CLONED = SimpleNamespace(**{
    key: value if key.startswith(("group", "prefix")) else str(ip_address(value) + 263)
    for key, value in vars(OLD).items()})
MAPS = ("--pnat 10.0.0.0/8:11.0.0.0/8,239.1.1.0/24:239.137.8.0/24,"
        "[fd00:1::/112]:[fd07::5:0/112],[ff0e::1:0/112]:[ff0e::9:0/112]")
DATA = filler(31)


def solicited(address):
    return str(ip_address(packed("ff02::1:ff00:0")[:13] + packed(address)[13:]))


def framed(packet):
    """To the MAC of its group, if it has one."""
    packet = bytes(packet)
    dst = DST_MAC
    if packet[0] >> 4 == 6 and packet[24] == 0xFF:
        dst = "3333" + packet[36:40].hex()
    elif packet[0] >> 4 == 4 and packet[16] >> 4 == 0xE:
        dst = "01005e" + bytes([packet[17] & 0x7F]).hex() + packet[18:20].hex()
    return ether(packet, dst=dst)


def summed(protocol, body, at, src, dst, covered=None, length=None, pseudo=True):
    before = pseudo_header(src, dst, protocol, length or len(body)) if pseudo else b""
    return ip(protocol, patched(body, at, checksum(before + body[:covered])), src, dst)


def encoded(address, mask=False):
    raw = packed(address)
    return bytes([1 if len(raw) == 4 else 2, 0] + [0, 8 * len(raw)] * mask) + raw


def pim(kind, body, src, dst, **keys):
    return summed(103, bytes([0x20 | kind, 0, 0, 0]) + body, 2, src, dst, pseudo=":" in src, **keys)


def transports(a, b):
    """Those that Scapy lacks."""
    lite = struct.pack(">4H", 1, 2, 12, 0) + DATA
    dccp = struct.pack(">HHBBHB7x", 1, 2, 4, 2, 0, 5) + DATA
    return [summed(136, lite, 6, a, b, covered=12),
            summed(136, patched(lite, 4, bytes(2)), 6, a, b),
            summed(33, dccp, 6, a, b, covered=20), summed(33, patched(dccp, 5, b"\0"), 6, a, b),
            summed(139, b"\x3b\4\1\x21" + bytes(4) + filler(32), 4, a, b)]


def multicast_routing(a, b, c, group, everyone):
    join = (encoded(b) + b"\0\1\0\xd2" + encoded(group, True) + b"\0\1\0\1" + encoded(c, True)
            + encoded(a, True))
    return [pim(0, struct.pack(">HHHHH", 1, 2, 105, 24, len(encoded(c))) + encoded(c), a, everyone),
            pim(1, bytes(4) + udp(src=c, dst=group), a, b, covered=8, length=8),
            pim(2, encoded(group, True) + encoded(c), b, a), pim(3, join, a, everyone),
            pim(5, encoded(group, True) + encoded(c) + bytes(8), a, everyone)]


def packets(x):
    four, six = IP(src=x.a, dst=x.b), IPv6(src=x.a6, dst=x.b6)
    routers, routers6 = IP(src=x.a, dst="224.0.0.18"), IPv6(src=x.a6, dst="ff02::12")
    datagram = UDP(sport=40000, dport=7000) / DATA
    rpl = bytes([2, 3, 2, 0x8D, 0x50, 0, 0]) + packed(x.a6)[8:] + packed(x.c6)[13:] + bytes(5)
    vrrp = b"\x31\1\x64\1\0\x64\0\0" + packed(x.c)
    authenticated = b"\6\4" + bytes(22) + tcp(src=x.a, dst=x.b)[20:]
    return {
        "vrrp": [routers / VRRP(addrlist=[x.b, x.c]), routers / VRRPv3(addrlist=[x.b, x.c]),
                 routers6 / VRRPv3(addrlist=[x.c6])],
        "vrrp of RFC 9568": [summed(112, vrrp, 6, x.a, "224.0.0.18", pseudo=False)],
        "carp": [summed(112, b"\x21\1\0\7\0\1\0\0" + packed(OLD.c) * 7, 6, x.a, "224.0.0.18",
                        pseudo=False)],
        "transports": transports(x.a, x.b) + transports(x.a6, x.b6),
        "ospf": [six / OSPFv3_Hdr() / OSPFv3_Hello()],
        "mobility": [six / v6.MIP6MH_BRR()],
        "gre": [four / GRE(chksum_present=1, proto=0x88B5) / DATA],
        "authenticated": [ip(51, authenticated, x.a, x.b)],
        "home address": [six / v6.IPv6ExtHdrDestOpt(options=[v6.HAO(hoa=x.c6)]) / datagram],
        "routes": [six / v6.IPv6ExtHdrRouting(addresses=[x.a6, x.c6], segleft=left) / datagram
                   for left in (0, 2)] + [
            six / v6.IPv6ExtHdrSegmentRouting(addresses=[x.c6, x.b6, x.a6], segleft=1) / TCP(),
            udp(src=x.a6, dst=x.b6, final=x.c6, headers=[(43, rpl)])],
        "options": [udp(src=x.a, dst=x.b, final=x.c,
                        options=b"\1" + bytes(IPOption_LSRR(routers=[x.a, x.c]))),
                    IP(src=x.a, dst=x.b, options=[IPOption_RR(routers=[x.c, "0.0.0.0"])]) / ICMP(),
                    IP(src=x.a, dst=x.b, options=[IPOption_Timestamp(flg=1, internet_address=x.c)])
                    / datagram],
        "groups": [IP(src=x.a, dst=x.group) / datagram, IPv6(src=x.a6, dst=x.group6) / datagram],
        "igmp": [IP(src=x.a, dst=x.group) / IGMP(type=0x16, gaddr=x.group),
                 IP(src=x.a, dst="224.0.0.1") / IGMP(),
                 IP(src=x.a, dst=x.group) / IGMPv3() / IGMPv3mq(gaddr=x.group, srcaddrs=[x.b, x.c]),
                 IP(src=x.a, dst="224.0.0.22") / IGMPv3() / IGMPv3mr(records=[
                     IGMPv3gr(maddr=x.group, srcaddrs=[x.b, x.c]), IGMPv3gr(maddr=x.group)])],
        "mld": [IPv6(src=x.a6, dst=group) / v6.IPv6ExtHdrHopByHop(options=[v6.RouterAlert()])
                / v6.ICMPv6MLReport(mladdr=group) for group in (x.group6, solicited(x.c6))] + [
            IPv6(src=x.a6, dst=x.group6) / v6.ICMPv6MLQuery2(mladdr=x.group6, sources=[x.b6]),
            IPv6(src=x.a6, dst="ff02::16") / v6.ICMPv6MLReport2(records=[
                v6.ICMPv6MLDMultAddrRec(dst=x.group6, sources=[x.b6, x.c6]),
                v6.ICMPv6MLDMultAddrRec(dst=solicited(x.a6))])],
        "neighbours": [IPv6(src=src, dst=dst) / v6.ICMPv6ND_NS(tgt=x.b6)
                       for src, dst in ((x.a6, solicited(x.b6)), ("::", solicited(x.b6)),
                                        (x.a6, x.b6))] + [six / v6.ICMPv6ND_NA(tgt=x.a6)],
        "advertisements": [
            IPv6(src=x.a6, dst="ff02::1") / v6.ICMPv6ND_RA()
            / v6.ICMPv6NDOptPrefixInfo(prefix=x.prefix) / v6.ICMPv6NDOptRDNSS(dns=[x.b6, x.c6])
            / v6.ICMPv6NDOptRouteInfo(prefix=x.prefix, plen=48, len=2),
            summed(1, b"\x09\0\0\0\1\2\7\x08" + packed(x.c) + bytes(4), 2, x.a, x.b, pseudo=False)],
        "redirects": [four / ICMP(type=5, gw=x.c) / udp(src=x.b, dst=x.c),
                      six / v6.ICMPv6ND_Redirect(tgt=x.c6, dst=x.a6)
                      / (b"\4\x0b" + bytes(6) + udp(filler(32), src=x.b6, dst=x.a6))],
        "quotations": [four / ICMP(type=11) / bytes(IP(src=x.b, dst=x.c) / ICMP() / DATA),
                       six / v6.ICMPv6DestUnreach()
                       / bytes(IPv6(src=x.b6, dst=x.c6) / v6.ICMPv6ND_NS(tgt=x.c6))],
        "pim": multicast_routing(x.a, x.b, x.c, x.group, "224.0.0.13")
        + multicast_routing(x.a6, x.b6, x.c6, x.group6, "ff02::d"),
    }


def cases(x):
    macs = {"src": SRC_MAC, "dst": DST_MAC}
    arp = ARP(psrc=x.a, pdst=x.b, hwsrc=SRC_MAC)
    return {name: list(map(framed, each)) for name, each in packets(x).items()} | {
        "arp": [bytes(Ether(**macs) / arp), bytes(Ether(**macs, type=0x8035) / arp)],
        "snap": [bytes(Dot3(**macs) / LLC() / SNAP() / IP(src=x.a, dst=x.b) / TCP())],
        "group to a station": [ether(udp(src=x.a, dst=x.group))]}


def flat(named):
    return [frame for frames in named.values() for frame in frames]


def assert_equal(frames, named):
    frames = iter(frames)
    actual = {name: [next(frames).hex() for _ in each] for name, each in named.items()}
    assert actual == {name: [frame.hex() for frame in each] for name, each in named.items()}


@pytest.mark.parametrize("flags", ["", "--fixcsum"])
def test_a_map_reaches_every_address_and_keeps_every_checksum(flags):
    assert_equal(rewritten(flat(cases(OLD)), MAPS, flags), cases(MAPPED))


def test_a_clone_does_too():
    frames = flat(cases(OLD))
    assert_equal(rewritten(frames, "-l 2 --unique-ip")[len(frames):], cases(CLONED))


def test_tshark_accepts_the_checksums():
    named = cases(OLD)
    del named["vrrp of RFC 9568"]  # it takes that form only under a preference
    rewritten(flat(named), MAPS, "--count 2")
    names = "ip udp tcp icmp icmpv6 igmp vrrp dccp gre hip".split()
    fields = [f"{name}.checksum.status" for name in names] + ["pim.cksum.status"]
    text = captures.tshark("out.pcap", "-oudplite.check_checksum:TRUE", "-Tfields",
                           "-Eoccurrence=f", *(f"-e{field}" for field in fields))
    for field, column in zip(fields, zip(*(line.split("\t") for line in text.splitlines()))):
        assert "1" in column and "0" not in column, field


def test_cut_frames_get_the_start_of_the_whole_result():
    old, new = cases(OLD), cases(MAPPED)
    for name in ("transports", "ospf", "home address"):
        frames = rewritten([(frame[:-3], len(frame)) for frame in old[name]], MAPS)
        assert frames == [frame[:-3] for frame in new[name]], name


def test_a_source_map_and_a_destination_map_each_take_their_own():
    def frames(source, destination):
        return [framed(each) for each in (
            IPv6(src=source.a6, dst=solicited(destination.b6)) / v6.ICMPv6ND_NS(tgt=destination.b6),
            IPv6(src=source.a6, dst=destination.b6) / v6.ICMPv6ND_NA(tgt=source.a6),
            IP(src=source.a, dst="224.0.0.18") / VRRPv3(addrlist=[source.c]),
            IP(src=source.a, dst="224.0.0.22") / IGMPv3() / IGMPv3mr(records=[
                IGMPv3gr(maddr=destination.group, srcaddrs=[source.b])]))]

    assert rewritten(frames(OLD, OLD), MAPS.replace("pnat", "srcipmap")) == frames(MAPPED, OLD)
    assert rewritten(frames(OLD, OLD), MAPS.replace("pnat", "dstipmap")) == frames(OLD, MAPPED)


def test_a_host_mapped_to_a_group_gets_its_mac_unless_one_is_given():
    frames, flags = [ether(udp())], "--dstipmap 10.2.0.1:239.1.1.1"
    assert rewritten(frames, flags) == [framed(udp(dst="239.1.1.1"))]
    assert rewritten(frames, flags, "--enet-dmac", DST_MAC) == [ether(udp(dst="239.1.1.1"))]


def spoiled(x):
    """Pairs of a right frame and one with a wrong checksum."""
    named = cases(x)
    places = [(ether(udp(src=x.a, dst=x.b)), 24), (ether(udp(src=x.a, dst=x.b)), 40),
              (ether(tcp(src=x.a6, dst=x.b6)), 70), (named["vrrp"][1], 40), (named["gre"][0], 38),
              (named["igmp"][0], 36), (named["ospf"][0], 66), (named["mobility"][0], 58),
              *zip(named["transports"], [40, 40, 40, 40, 38]), (named["pim"][6], 56)]
    return ([frame for frame, _ in places],
            [patched(frame, at, b"\x12\x34") for frame, at in places])


def test_a_wrong_checksum_is_mended_where_addresses_change_and_only_there():
    right, wrong = spoiled(OLD)
    assert rewritten(wrong, "--pnat 12.0.0.0/8:13.0.0.0/8") == wrong
    assert rewritten(wrong, "--fixcsum") == right
    assert rewritten(wrong, MAPS) == spoiled(MAPPED)[0]
    assert rewritten(wrong, "--count 2 --stagger 1s") == wrong + spoiled(CLONED)[0]
    assert rewritten(wrong, "-l 2 --unique-ip") == wrong + spoiled(CLONED)[0]


def test_ip_in_snap_is_split_with_right_lengths():
    frame = bytes(Dot3(src=SRC_MAC, dst=DST_MAC) / LLC() / SNAP() / IP(tcp(filler(900))))
    pieces = rewritten([frame], "--mtu 500")
    assert [int.from_bytes(each[12:14], "big") + 14 for each in pieces] == [514, 510]
    assert [each["tcp.len"] for each in captures.dissect("out.pcap", "tcp.len")] == ["452", "448"]
