"""The file formats, compressions and link types that replay reads."""
import gzip
import struct
import subprocess
from pathlib import Path

import pytest

from captures import SECOND
from handmade import (CLIENT6, DST_MAC, MS, SERVER6, SRC_MAC, Section, ether, ethertype, mac,
                      numbered, pcap, pcapng, save, udp)
from programs import freshet
from replaying import replay

FRAMES = numbered(5, size=61)
PACKETS = [udp(), udp(src=CLIENT6, dst=SERVER6)]
ACCESS_POINT = mac("02:00:00:00:00:aa")
RADIOTAP = struct.pack("<BBHI", 0, 0, 8, 0)
BEACON = b"\x80\0\0\0" + b"\xff" * 6 + ACCESS_POINT * 2 + bytes(14)


def zstd(data):
    return subprocess.run(["zstd", "-c"], input=data, capture_output=True, check=True).stdout


def wifi(packet, direction=1, qos=False, flags=0):
    src, dst = mac(SRC_MAC), mac(DST_MAC)
    stations = [dst + src + ACCESS_POINT, ACCESS_POINT + src + dst, dst + ACCESS_POINT + src,
                ACCESS_POINT * 2 + dst][direction]
    return (bytes([0x88 if qos else 0x08, direction | flags, 0, 0]) + stations + bytes(2)
            + src * (direction == 3) + bytes(2 * qos) + b"\xaa\xaa\3\0\0\0" + ethertype(packet)
            + packet)


def family(packet, order, ipv6):
    return struct.pack(order + "I", ipv6 if packet[0] >> 4 == 6 else 2) + packet


@pytest.mark.parametrize("nano", [False, True])
@pytest.mark.parametrize("order", "<>")
def test_pcap_in_either_byte_order_and_resolution(order, nano):
    gap = 1_234_567 if nano else 1_234_000
    result = replay(save(FRAMES, gap=gap, order=order, nano=nano))
    assert (result.frames, result.times) == (FRAMES, [index * gap for index in range(5)])


def test_pcapng_sections_have_their_own_order_interfaces_and_clocks():
    little, big = Section("<"), Section(">")
    Path("in").write_bytes(b"".join([
        little.header(), little.interface(), little.interface(link=101, resolution=9),
        little.packet(FRAMES[0], 100 * 10**6), little.block(0x0BAD, "I", 1, data=b"unknown"),
        little.packet(PACKETS[0], 101 * SECOND + 7, interface=1),
        big.header(), big.interface(resolution=0x80 | 10), big.interface(resolution=3, offset=100),
        big.packet(FRAMES[1], 102 * 1024 + 512), big.packet(FRAMES[2], 3001, interface=1),
        big.interface(resolution=12), big.packet(FRAMES[3], 104 * 10**12 + 5000, interface=2)]))
    result = replay("in")
    assert result.times == [0, SECOND + 7, 2500 * MS, 3001 * MS, 4 * SECOND + 5]
    assert result.frames.pop(1)[14:] == PACKETS[0]
    assert result.frames == FRAMES[:4]


def test_a_packets_flags_declare_its_fcs():
    section = Section(">")

    def flagged(frame, flags):
        options = struct.pack(">HH4s HHI I", 1, 3, b"abc", 2, 4, flags, 0)
        return section.block(6, "5I", 0, 0, 0, len(frame), len(frame),
                             data=frame + bytes(-len(frame) % 4) + options)

    Path("in").write_bytes(section.header() + section.interface()
                           + flagged(FRAMES[0] + b"FCS!", 4 << 5 | 1) + flagged(FRAMES[1], 1))
    seen = subprocess.run("tshark -r in -Tfields -e eth.fcs".split(), capture_output=True,
                          text=True, check=True).stdout
    assert seen.splitlines() == ["0x" + b"FCS!".hex(), ""]
    assert replay("in").frames == FRAMES[:2]


def test_simple_blocks_are_cut_by_the_snapshot_length_and_take_no_time():
    section = Section()
    Path("in").write_bytes(b"".join([
        section.header(), section.interface(snaplen=61), section.simple(FRAMES[0]),
        section.packet(FRAMES[1], 10**15), section.simple(FRAMES[2], size=100),
        section.packet(FRAMES[3], 10**15 + 1000)]))
    result = replay("in")
    assert (result.frames, result.sizes) == (FRAMES[:4], [61, 61, 100, 61])
    assert result.times == [0, 0, 0, MS]


@pytest.mark.parametrize("compress", [bytes, gzip.compress, zstd])
@pytest.mark.parametrize("layout", [pcap, pcapng])
def test_compression_is_known_by_content_in_files_and_pipes(layout, compress):
    data = layout(FRAMES)
    Path("in").write_bytes(compress(data[:150]) + compress(data[150:]))
    assert replay("in").frames == FRAMES
    with subprocess.Popen(["cat", "in"], stdout=subprocess.PIPE) as feeder:
        assert replay("-", stdin=feeder.stdout).frames == FRAMES


@pytest.mark.parametrize("link, wrap", [
    (113, lambda p: struct.pack(">HHH8s", 0, 1, 6, mac(SRC_MAC)) + ethertype(p) + p),
    (276, lambda p: ethertype(p) + struct.pack(">HIHBB8s", 0, 2, 1, 0, 6, mac(SRC_MAC)) + p),
    (101, bytes), (12, bytes), (0, lambda p: family(p, "<", 30)), (0, lambda p: family(p, ">", 28)),
    (108, lambda p: family(p, ">", 24))])
def test_other_links_get_an_ethernet_header(link, wrap):
    result = replay(save(map(wrap, PACKETS), link=link))
    assert [frame[12:] for frame in result.frames] == [ether(each)[12:] for each in PACKETS]
    assert result.sizes == [14 + len(each) for each in PACKETS]


@pytest.mark.parametrize("link, packet", zip((228, 229), PACKETS), ids=("ipv4", "ipv6"))
def test_raw_ip_of_one_version(link, packet):
    assert replay(save([packet], link=link)).frames[0][12:] == ether(packet)[12:]


@pytest.mark.parametrize("link, before, after", [
    (105, b"", b""), (127, RADIOTAP, b""),
    (127, struct.pack("<BBHIQB", 0, 0, 17, 3, 0, 0x10), b"FCS!")], ids=("bare", "radio", "fcs"))
def test_wifi_data_keeps_its_end_stations(link, before, after):
    frames = [before + wifi(PACKETS[qos], direction, qos) + after
              for direction in range(4) for qos in (0, 1)]
    assert replay(save(frames, link=link)).frames == [ether(each) for each in PACKETS] * 4


def test_what_cannot_become_ethernet_is_counted_by_reason():
    frames = [BEACON, wifi(udp()), BEACON, wifi(udp(), flags=0x40)]
    result = replay(save(frames, link=105))
    assert result.frames == [ether(udp())]
    source = result.report["sources"][0]
    assert result.report["unusable"] == source["unusable"] == 3
    assert sorted(source["unusable_reasons"].values()) == [1, 2]


@pytest.mark.parametrize("flags", ["", "--loop 0"])
@pytest.mark.parametrize("frames, link, more, why", [
    ([BEACON], 105, "", "802.11"), (FRAMES, 147, "", "link"), ([], 1, "", "no packets"),
    (FRAMES, 1, "--filter tcp", "filter")], ids=("beacons", "link", "empty", "filtered"))
def test_a_capture_with_nothing_to_send_says_why(frames, link, more, why, flags):
    assert why in freshet("replay -w out.pcap", save(frames, link=link), more, flags, status=2).err


def test_the_filter_applies_whatever_the_link():
    packets = [udp(dport=port) for port in (1, 2, 1, 3)]
    for frames, link in ((packets, 101), (map(ether, packets), 1), (map(wifi, packets), 105)):
        result = replay(save(frames, link=link), "--filter 'udp dst port 1'")
        assert [frame[14:] for frame in result.frames] == [packets[0]] * 2
        assert result.report["sources"][0]["filtered"] == 2
