"""The frames that flows send, judged by Scapy's bytes and by tshark."""
import collections
import ipaddress
from pathlib import Path

import pytest
from scapy.contrib.mpls import MPLS
from scapy.layers import inet, inet6, l2
from scapy.layers.vxlan import VXLAN

import captures
from otg import CAPTURE, ETHERNET, IPV4, MACS, UDP, flow, header

SIZE, PACKETS = 160, 12


def up(start, step, count):
    return {"choice": "increment", "increment": {"start": start, "step": step, "count": count}}


def down(start, step, count):
    return {"choice": "decrement", "decrement": {"start": start, "step": step, "count": count}}


def ip(**fields):
    return inet.IP(**{"src": "198.18.0.1", "dst": "198.19.0.1", "id": 0, **fields})


def ipv4(**members):
    return {"ipv4": {**IPV4["ipv4"], **members}}


def udp():
    return inet.UDP(sport=60000, dport=50000)


def tcp(**fields):
    return inet.TCP(**{"sport": 0, "dport": 0, "flags": 0, "window": 0, **fields})


ZEROS = {"src": "0.0.0.0", "dst": "0.0.0.0"}
NO_MAC = "00:00:00:00:00:00"

# What follows the outer Ethernet header: in the API's words, and in Scapy's for the nth frame.
STACKS = [
    ([header("ipv4"), header("udp")], lambda n: ip(**ZEROS) / inet.UDP(sport=0, dport=0)),
    ([header("ipv4", src=up("198.18.0.250", "0.0.0.3", 5), dst=down("198.19.1.0", "0.0.0.1", 3),
             identification=up(65533, 2, 4), time_to_live={"values": [1, 9, 1]}, dont_fragment=1),
      header("udp", src_port=down(3, 2, 4), dst_port=up(7, 0, 9), checksum={"custom": 0})],
     lambda n: ip(src=str(ipaddress.ip_address("198.18.0.250") + n % 5 * 3),
                  dst=str(ipaddress.ip_address("198.19.1.0") - n % 3),
                  id=(65533 + n % 4 * 2) % 65536, ttl=[1, 9, 1][n % 3], flags="DF") /
     inet.UDP(sport=(3 - n % 4 * 2) % 65536, dport=7, chksum=0)),
    ([ipv4(priority={"tos": {"precedence": up(5, 1, 3), "delay": {"values": [1, 0]},
                             "monetary": {"value": 1}}}),
      header("tcp", ctl_syn={"values": [1, 0]}, ctl_ack={"values": [0, 1, 1]}, ecn_cwr=1,
             seq_num=up(4294967290, 1000, 2), ack_num=7, window=512)],
     lambda n: ip(tos=(5 + n % 3) << 5 | (1 - n % 2) << 4 | 2) /
     tcp(flags=128 | (1 - n % 2) << 1 | (n % 3 > 0) << 4, ack=7, window=512,
         seq=(4294967290 + n % 2 * 1000) % 2**32)),
    ([header("vlan", id=up(10, 1, 2), priority=5, tpid=0x88a8), header("vlan", id=7, cfi=1),
      header("ipv6", src=down("2001:2::1:0", "::1", 4), dst="2001:2::2", flow_label=9,
             traffic_class=up(0xb7, 1, 3)), UDP],
     lambda n: l2.Dot1AD(vlan=10 + n % 2, prio=5) / l2.Dot1Q(b"\x10\x07\x86\xdd") /
     inet6.IPv6(src=str(ipaddress.ip_address("2001:2::1:0") - n % 4), dst="2001:2::2", fl=9,
                tc=0xb7 + n % 3) / udp()),
    ([header("mpls", label=up(100, 1, 5), traffic_class=2), header("mpls"),
      ipv4(priority={"raw": {"value": 0xb9}}, options=[{"choice": "router_alert"}]),
      {"icmp": header("echo", identifier=3, sequence_number=up(1, 1, 100))}],
     lambda n: MPLS(label=100 + n % 5, cos=2, s=0, ttl=64) / MPLS(label=16, s=1, ttl=64) /
     ip(tos=0xb9, options=inet.IPOption_Router_Alert()) / inet.ICMP(id=3, seq=1 + n)),
    ([ipv4(priority={"dscp": {"phb": {"value": 46}, "ecn": {"value": 1}}}),
      header("gre", checksum_present=1), header("ipv6"), {"choice": "icmpv6"}],
     lambda n: ip(tos=0xb9) / l2.GRE(chksum_present=1) / inet6.IPv6(src="::", dst="::") /
     inet6.ICMPv6EchoRequest()),
    ([IPV4, header("udp"), header("gtpv1", message_type=255, teid=9, s_flag=1, squence_number=5),
      {"custom": {"bytes": "ca:fe 01"}}],
     lambda n: ip() / inet.UDP(sport=0, dport=2152) /
     bytes.fromhex(f"32ff{SIZE - 54:04x}0000000900050000cafe01")),
    ([header("arp", operation=2, target_protocol_addr="198.19.9.9",
             sender_hardware_addr=up("02:00:00:00:00:ff", "00:00:00:00:00:01", 2))],
     lambda n: l2.ARP(op=2, hwsrc=["02:00:00:00:00:ff", "02:00:00:00:01:00"][n % 2],
                      psrc="0.0.0.0", hwdst=NO_MAC, pdst="198.19.9.9")),
    ([IPV4, header("igmpv1", type=2, group_address="233.252.0.1")],
     lambda n: ip(proto=2, len=28) / bytes.fromhex("12000402e9fc0001")),
]


def test_each_header_and_pattern_gives_scapys_bytes(otg_server):
    macs = [f"02:00:00:00:01:{at:02x}" for at in range(len(STACKS))]
    otg_server.configure(*(flow(mac, [header("ethernet", src=mac), *packet], PACKETS, metrics={},
                                size={"fixed": SIZE}) for mac, (packet, _) in zip(macs, STACKS)))
    assert not any("frames_rx" in row for row in otg_server.play().values())
    sent = captures.grouped(otg_server.frames(), lambda frame: frame[6:12].hex(":"))
    for mac, (packet, build) in zip(macs, STACKS):
        expected = [l2.Ether(src=mac, dst=MACS[1]) / build(n) for n in range(PACKETS)]
        assert sent[mac] == [bytes(each / bytes(SIZE - 4 - len(each))) for each in expected], packet


def test_the_frame_inside_vxlan_leaves_room_for_an_fcs_and_is_counted(otg_server):
    packet = [ETHERNET, IPV4, header("udp"), header("vxlan", vni={"values": [5, 6]}),
              header("ethernet"), IPV4, header("tcp")]
    otg_server.configure(flow(packet=packet, packets=PACKETS, size={"fixed": 201}))
    metrics = otg_server.play()["f"]
    assert (metrics["frames_rx"], metrics["bytes_rx"]) == (PACKETS, 201 * PACKETS)
    for n, frame in enumerate(otg_server.frames()):
        inner = l2.Ether(src=NO_MAC, dst=NO_MAC) / ip() / tcp() / frame[104:-4]
        assert frame == bytes(l2.Ether(src=MACS[0], dst=MACS[1]) / ip() /
                              inet.UDP(sport=0, dport=4789) / VXLAN(flags=8, vni=5 + n % 2) /
                              (bytes(inner) + bytes(4)))
        assert captures.stamp(frame[:-4]).sequence == n


@pytest.mark.parametrize("size, shares", [
    ({"random": {"min": 100, "max": 102}}, {100: 1 / 3, 101: 1 / 3, 102: 1 / 3}),
    ({"weight_pairs": {}}, {64: 7 / 12, 570: 4 / 12, 1518: 1 / 12}),
    ({"weight_pairs": {"custom": [{"size": 50, "weight": 3}, {"size": 900}]}}, {64: .75, 900: .25}),
], ids=["random", "imix", "raised"])
def test_sizes_count_the_fcs(otg_server, size, shares):
    warnings = otg_server.configure(flow(packets=3000, pps=100000, size=size))
    assert ["need 64 bytes" in each for each in warnings] == [True] * (900 in shares)
    metrics = otg_server.play()["f"]
    counts = collections.Counter(len(frame) + 4 for frame in otg_server.frames())
    assert {size: count / 3000 for size, count in counts.items()} == pytest.approx(shares, abs=.05)
    packets, octets = otg_server.inside.received("lab1")
    assert metrics["bytes_tx"] == metrics["bytes_rx"] == octets + 4 * packets


def test_tshark_reads_pcapng_and_finds_the_fcs_good(otg_server):
    packet = [ETHERNET, header("vlan", id=9), IPV4, UDP]
    otg_server.configure(
        flow("short", packet, 3, size={"fixed": 101}), flow("cut", packet, 3, size={"fixed": 500}),
        captures=[{**CAPTURE, "format": "pcapng", "packet_size": 150}])
    otg_server.play()
    Path("b.pcapng").write_bytes(otg_server.download())
    text = captures.tshark("b.pcapng", "-oeth.check_fcs:TRUE", "-oeth.fcs:Always", "-Tfields",
                           "-eframe.len", "-eframe.cap_len", "-evlan.id", "-eeth.fcs.status")
    assert sorted(text.splitlines()) == ["101\t101\t9\t1"] * 3 + ["500\t150\t9\t"] * 3


@pytest.mark.parametrize("overwrite", [True, False])
def test_a_full_capture_keeps_one_end_and_says_so(otg_server, overwrite):
    otg_server.inside.ip("link set lab0 mtu 60000", "link set lab1 mtu 60000")
    otg_server.configure(flow(packets=575, pps=20000, size={"fixed": 60000}),
                         captures=[{**CAPTURE, "overwrite": overwrite}])
    otg_server.play()
    otg_server.transmit("resume")  # in halves, each of which the receiver's ring can hold
    otg_server.await_end()
    (warning,) = otg_server.capture("stop")
    file = otg_server.download()
    numbers = [captures.stamp(record.frame[:-4]).sequence for record in captures.parse(file)]
    assert 2**26 - 61000 < len(file) <= 2**26
    assert f"the {'first' if overwrite else 'last'} {1150 - len(numbers)} frames" in warning
    sent = 2 * list(range(575))
    assert numbers == (sent[-len(numbers):] if overwrite else sent[:len(numbers)])
