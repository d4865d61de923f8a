"""Link types. tshark or tcpdump must find the same packet in each handmade record."""
import struct
import subprocess
import zlib
from pathlib import Path

import pytest

import captures
from handmade import CLIENT6, SERVER6, ether, ethertype, mac, patched, save, tag, udp
from programs import freshet
from replaying import replay

PACKETS = [udp(dport=1), udp(dport=2, src=CLIENT6, dst=SERVER6)]
SRC, DST = "02:42:00:00:00:0a", "02:42:00:00:00:0b"
MACS = mac(DST) + mac(SRC)
LABEL = struct.pack(">I", 99 << 12 | 0x140)


def pick(packet, ipv4, ipv6):
    return ipv6 if packet[0] >> 4 == 6 else ipv4


def framed(packet, tags=b""):
    return ether(packet, tags, src=SRC, dst=DST)


def with_fcs(frame):
    return frame + struct.pack("<I", zlib.crc32(frame))


def ppp(packet):
    return b"\0" + pick(packet, b"\x21", b"\x57") + packet


def hdlc(packet):
    return b"\x0f\0" + ethertype(packet) + packet


def relay(packet):
    return b"\x18\x41\x03" + pick(packet, b"\xcc", b"\x8e") + packet


def snap(packet):
    return b"\xaa\xaa\3\0\0\0" + ethertype(packet) + packet


def wifi(packet):
    return b"\x08\0\0\0" + MACS + bytes(8) + snap(packet)


def aggregate(*packets):
    parts = [MACS + struct.pack(">H", len(snap(each))) + snap(each) for each in packets]
    return (b"\x88\2" + bytes(22) + b"\x80\0"
            + b"".join(part + bytes(-len(part) % 4) for part in parts[:-1]) + parts[-1])


def nflog(packet, order="<"):
    items = [(1, ethertype(packet) + b"\1\0"), (10, b"drop\0"), (16, framed(packet)[:14]),
             (9, packet)]
    return bytes([pick(packet, 2, 10), 0, 0, 0]) + b"".join(
        struct.pack(order + "HH", 4 + len(value), kind) + value + bytes(-len(value) % 4)
        for kind, value in items)


def erf(kind, frame, before=b""):
    body = before + frame + bytes(-len(before + frame) % 8)
    return bytes(8) + struct.pack(">BBHHH", kind, 4, 16 + len(body), 0, len(frame)) + body


def docsis(frame):
    header, check = struct.pack(">HH", 0, len(frame)), 0xFFFF
    for bit in range(32):
        check = check >> 1 ^ 0x8408 * ((check ^ header[bit // 8] >> bit % 8) & 1)
    return header + struct.pack("<H", check ^ 0xFFFF) + frame


def switched(packet, switch_tag):
    return MACS + switch_tag + ethertype(packet) + packet


BARE = {
    "ppp": (9, lambda p: b"\xff\3" + ppp(p)),
    "ppp without address": (9, ppp),
    "ppp compressed": (9, lambda p: ppp(p)[1:]),
    "ppp multilink": (9, lambda p: b"\xff\3\0\x3d\xc0\0\0\1" + ppp(p)),
    "ppp in hdlc": (50, lambda p: b"\xff\3" + ppp(p)),
    "cisco as ppp": (50, hdlc),
    "ppp with direction": (204, lambda p: b"\1\xff\3" + ppp(p)),
    "cisco hdlc": (104, hdlc),
    "frame relay": (107, relay),
    "frame relay cisco": (107, lambda p: b"\x18\x41" + ethertype(p) + p),
    "frame relay snap": (107, lambda p: b"\x18\x41\3\0\x80" + snap(p)[3:]),
    "slip": (8, lambda p: bytes(16) + p),
    "atm": (100, snap),
    "classical atm": (106, snap),
    "sunatm": (123, lambda p: b"\2\0\0\x20" + snap(p)),
    "pflog": (117, lambda p: bytes([61, pick(p, 2, 24)]) + bytes(62) + p),
    "enc": (109, lambda p: struct.pack("<III", pick(p, 2, 24), 1, 0) + p),
    "ipnet": (226, lambda p: bytes([1, pick(p, 2, 26)]) + bytes(22) + p),
    "infiniband": (242, lambda p: b"\x60" + bytes(39) + ethertype(p) + bytes(2) + p),
    "firewire": (138, lambda p: bytes(16) + ethertype(p) + p),
    "arcnet": (129, lambda p: b"\1\2\0\0" + pick(p, b"\xd4", b"\xc4") + b"\0\0\1" + p),
    "erf serial": (197, lambda p: erf(1, with_fcs(hdlc(p)))),
    "erf ip": (197, lambda p: erf(pick(p, 22, 23), p)),
    "juniper ppp": (179, lambda p: b"MGC\0\xff\3" + ppp(p)),
    "juniper hdlc": (181, lambda p: b"MGC\0" + hdlc(p)),
}
ADDRESSED = {
    "bridged ppp": (9, lambda p: b"\xff\3\0\x31\x80\1" + with_fcs(framed(p))),
    "bridged frame relay": (107, lambda p: b"\x18\x41\3\0\x80\0\x80\xc2\0\7" + framed(p)),
    "bridged atm": (100, lambda p: b"\xaa\xaa\3\0\x80\xc2\0\7\0\0" + framed(p)),
    "fddi": (10, lambda p: b"\x50" + MACS + snap(p)),
    "token ring": (6, lambda p: b"\x10\x40" + MACS + snap(p)),
    "token ring routed": (6, lambda p: b"\x10\x40" + patched(MACS, 6, b"\x82")
                          + b"\x06\x30\0\x11\0\x20" + snap(p)),
    "wifi with fcs": (105, lambda p: with_fcs(wifi(p))),
    "wifi aggregate": (105, aggregate),
    "wifi mesh": (105, lambda p: b"\x88\3" + bytes(28) + b"\0\1\2\x1f\1\0\0\0" + MACS + snap(p)),
    "prism": (119, lambda p: struct.pack("<II", 0x44, 144) + bytes(136) + wifi(p)),
    "avs": (163, lambda p: struct.pack(">II", 0x80211001, 64) + bytes(56) + wifi(p)),
    "ppi wifi": (192, lambda p: struct.pack("<BBHIHH8xH10x", 0, 0, 32, 105, 2, 20, 1)
                 + with_fcs(wifi(p))),
    "ppi ethernet": (192, lambda p: struct.pack("<BBHI", 0, 0, 8, 1) + framed(p)),
    "pktap": (258, lambda p: struct.pack("<III96x", 108, 1, 1) + framed(p)),
    "nflog": (239, nflog),
    "erf ethernet": (197, lambda p: erf(2, with_fcs(framed(p)), bytes(2))),
    "erf without fcs": (197, lambda p: erf(2, framed(p), bytes(2))),
    "erf extended": (197, lambda p: erf(0x82, with_fcs(framed(p)), b"\x10" + bytes(9))),
    "docsis": (143, lambda p: docsis(with_fcs(framed(p)))),
    "juniper": (178, lambda p: b"MGC\x80\0\3\3\1\1" + framed(p)),
    "netanalyzer": (240, lambda p: b"\0\4\0\0" + with_fcs(framed(p))),
    "preamble": (274, lambda p: b"\x55" * 7 + b"\xd5" + with_fcs(framed(p))),
}
SWITCHED = {
    "broadcom": (281, lambda p: switched(p, b"\0\0\x20\1")),
    "broadcom in front": (282, lambda p: b"\0\0\x20\1" + framed(p)),
    "dsa": (284, lambda p: switched(p, b"\xc0\x08\0\1")),
    "edsa": (285, lambda p: switched(p, b"\xda\xda\0\0\xc0\x08\0\1")),
}
ONLY_TCPDUMP_READS = ["slip", "classical atm", "ipnet", *SWITCHED]
LINKS = BARE | ADDRESSED | SWITCHED


def capture_of(name, file="in.pcap"):
    link, wrap = LINKS[name]
    return save(map(wrap, PACKETS), file, link=link)


@pytest.mark.parametrize("name", LINKS)
def test_a_link_becomes_ethernet_for_replay_analyze_and_filters(name):
    capture = capture_of(name)
    expected = list(map(ether if name in BARE else framed, PACKETS))
    result = replay(capture)
    assert (result.frames, result.sizes) == (expected, list(map(len, expected)))
    link, wrap = LINKS[name]
    many = save(map(wrap, PACKETS * 20), link=link)
    assert replay(many, "--filter 'udp dst port 2'").frames == expected[1:] * 20
    assert freshet("analyze --json --filter 'udp dst port 1'", many).json["packets"] == 20


def test_tshark_reads_the_handmade_records():
    names = [name for name in LINKS if name not in ["erf without fcs", *ONLY_TCPDUMP_READS]]
    subprocess.run(["mergecap", "-a", "-w", "all.pcapng",
                    *(capture_of(name, f"{name}.pcap") for name in names)], check=True, timeout=60)
    ports = captures.tshark("all.pcapng", "-Tfields", "-eudp.dstport").splitlines()
    assert dict(zip(names, ports[::2])) == dict.fromkeys(names, "1")


@pytest.mark.parametrize("name", ONLY_TCPDUMP_READS)
def test_tcpdump_reads_the_others(name):
    seen = subprocess.run(["tcpdump", "-nr", "-"], input=capture_of(name).read_bytes(), check=True,
                          capture_output=True, timeout=60).stdout
    assert b"10.2.0.1.1: UDP" in seen and b"fd00:2::1.2: UDP" in seen


@pytest.mark.parametrize("name", LINKS)
def test_a_record_cut_anywhere_is_counted_or_keeps_its_start(name):
    link, wrap = LINKS[name]
    record, whole = wrap(PACKETS[0]), (ether if name in BARE else framed)(PACKETS[0])
    result = replay(save([(record[:kept], len(record)) for kept in range(len(record))], link=link))
    assert result.report["unusable"] + len(result.frames) == len(record)
    assert len(result.frames) >= 40
    assert all(frame[14:len(whole)] == whole[14:len(frame)] for frame in result.frames)


@pytest.mark.parametrize("link, record, frame", [
    (9, b"\xff\3\2\x81" + LABEL + udp(), ether(LABEL + udp(), kind=b"\x88\x47")),
    (219, LABEL + udp(), ether(LABEL + udp(), kind=b"\x88\x47")),
    (51, b"\x11\0\0\1\0\x3c" + ppp(udp()),
     ether(b"\x11\0\0\1\0\x3c" + ppp(udp()), kind=b"\x88\x64")),
    (166, b"\1\3" + ppp(udp()), ether(udp())), (205, b"\1" + hdlc(udp()), ether(udp())),
    (239, nflog(udp(), ">"), framed(udp())), (178, b"MGC\2\2\0\0\0" + udp(), ether(udp())),
    (284, switched(udp(), b"\xe0\x09\xa0\x07"), framed(udp(), tag(0xB007)))],
    ids="mpls-in-ppp mpls pppoe pppd direction nflog-big juniper-bare dsa-vlan".split())
def test_other_forms(link, record, frame):
    assert replay(save([record], link=link)).frames == [frame]


def test_each_part_of_an_aggregate_is_a_frame():
    packets = [udp(bytes(size)) for size in range(20, 25)]
    result = replay(save([aggregate(*packets)] * 2, link=105))
    assert result.frames == list(map(framed, packets)) * 2
    assert len(set(result.times)) == 2


def test_a_frame_that_the_radio_received_damaged_is_unusable():
    records = [bytes([0, 0, 9, 0, 2, 0, 0, 0, flags]) + aggregate(udp()) for flags in (0x40, 0)]
    result = replay(save(records, link=127))
    assert result.frames == [framed(udp())]
    assert result.report["sources"][0]["unusable_reasons"] == {"bad_fcs": 1}


@pytest.mark.parametrize("name, record, reason", [
    ("ppp", b"\xff\3\xc0\x21\x09\1\0\4", "no_ethertype"),
    ("ppp", b"\xff\3\0\x3d\x80\0\0\1" + ppp(udp()), "lone_fragment"),
    ("cisco hdlc", b"\x8f\0\x80\x35" + bytes(18), "no_ethertype"),
    ("frame relay", b"\0\1\3\x08\0\x75\x95", "no_ethertype")])
def test_a_links_own_messages_are_counted(name, record, reason):
    link, wrap = LINKS[name]
    result = replay(save([record, wrap(udp())], link=link))
    assert result.frames == [ether(udp())]
    assert result.report["sources"][0]["unusable_reasons"] == {reason: 1}


@pytest.mark.parametrize("command", ["replay -w out.pcap", "analyze --filter udp"])
def test_an_unknown_link_type_is_named(command):
    err = freshet(command, save(PACKETS, link=147), status=2).err
    assert "in.pcap" in err and "link type 147" in err and "freshet-replay(1)" in err
    assert not Path("out.pcap").exists()
