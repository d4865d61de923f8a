"""Frames, as tshark reads them."""
import ipaddress
import itertools
from collections import Counter

import pytest

import captures
from programs import run, scenario, source

ADDRESSES = {"ip": ("192.0.2.1", "203.0.113.9"), "ipv6": ("2001:db8::1", "2001:db8:1::9")}
AS_RTP = "-dudp.port==5004,rtp"


def dissect(sources, fields, *arguments):
    report = run(scenario(sources), "--seed 1 -w out.pcap")
    packets = captures.dissect("out.pcap", fields, *arguments)
    assert len(packets) == report["packets"] == sum(each["packets"] for each in sources)
    return packets


def test_every_stack_of_headers_is_sound_at_every_size():
    sizes = [None, 121, 122, 123, 257, 1513, "imix", {"dist": "uniform", "low": 0, "high": 1514}]
    cases = list(itertools.product(ADDRESSES, ["udp", "tcp", "icmp", "rtp"], [[], [7], [300, 7]],
                                   sizes))
    sources = []
    for index, (version, protocol, tags, size) in enumerate(cases):
        packet = {"src": ADDRESSES[version][0], "dst": ADDRESSES[version][1], "vlan": tags,
                  "protocol": protocol, "src_mac": f"02:00:00:00:00:{index:02x}"}
        if protocol == "rtp":
            packet["dst_port"] = 5004
        sources.append(source(f"s{index}", count=3, packets=9, packet=packet,
                              **({"size": size} if size else {})))
    packets = dissect(sources, "eth.src frame.len frame.protocols vlan.id ieee8021ad.id ip.len "
                      "ipv6.plen ip.src ip.dst ipv6.src ipv6.dst", AS_RTP)
    for packet in packets:
        version, protocol, tags, size = cases[int(packet["eth.src"][-2:], 16)]
        layer = "icmpv6" if (version, protocol) == ("ipv6", "icmp") else protocol
        assert layer in packet["frame.protocols"].split(":")
        assert (packet[f"{version}.src"], packet[f"{version}.dst"]) == ADDRESSES[version]
        assert [int(packet[key]) for key in ("ieee8021ad.id", "vlan.id") if packet[key]] == tags
        length = int(packet["ip.len"]) if version == "ip" else int(packet["ipv6.plen"]) + 40
        assert int(packet["frame.len"]) == 14 + 4 * len(tags) + length >= 60
        if isinstance(size, int):
            assert int(packet["frame.len"]) == size


def test_fields_are_as_asked():
    asked = {"src_mac": "02:aa:00:00:00:01", "dst_mac": "02:bb:00:00:00:02", "vlan": 99, "pcp": 5,
             "dscp": "EF", "ecn": 1, "ttl": 9, "protocol": "tcp", "tcp_flags": "SYN,ECE",
             "src_port": 41000, "dst_port": 42000}
    common = {"eth.src": asked["src_mac"], "eth.dst": asked["dst_mac"], "vlan.id": "99",
              "vlan.priority": "5", "tcp.flags": "0x0042", "tcp.srcport": "41000",
              "tcp.dstport": "42000"}
    four = {**common, "ip.src": "198.18.0.1", "ip.dst": "198.19.0.1", "ip.dsfield.dscp": "46",
            "ip.dsfield.ecn": "1", "ip.ttl": "9"}
    six = {**common, "ipv6.tclass.dscp": "46", "ipv6.tclass.ecn": "1", "ipv6.hlim": "9"}
    packets = dissect([source("a", packets=1, packet=asked),
                       source("b", packets=1, start=1, packet={**asked, "dst": "2001:db8::2"})],
                      " ".join({**four, **six}))
    assert four.items() <= packets[0].items()
    assert six.items() <= packets[1].items()


@pytest.mark.parametrize("version, first", [("ip", "10.0.0.250"), ("ipv6", "2001:db8::fffa")])
def test_ranges_stay_in_bounds_and_keep_checksums_right(version, first):
    addresses = [str(ipaddress.ip_address(first) + i) for i in range(10)]
    packet = {"dst": {"from": addresses[0], "to": addresses[-1], "pick": "next"},
              "src": {"from": addresses[0], "to": addresses[3], "pick": "random"},
              "dst_port": {"from": 50100, "to": 50109, "pick": "zipf"},
              "ttl": {"from": 30, "to": 33}, "dscp": {"from": 0, "to": 63},
              "vlan": {"from": 10, "to": 12}}
    packets = dissect([source("a", packets=1000, size=131, packet=packet)],
                      f"{version}.src {version}.dst udp.dstport vlan.id")
    assert [each[f"{version}.dst"] for each in packets] == addresses * 100
    assert {each[f"{version}.src"] for each in packets} == set(addresses[:4])
    assert {each["vlan.id"] for each in packets} == {"10", "11", "12"}
    ports = Counter(int(each["udp.dstport"]) for each in packets)
    assert set(ports) == set(range(50100, 50110))
    assert ports[50100] > 5 * ports[50109]


@pytest.mark.parametrize("version, first, protocol, step", [
    ("ip", "10.0.255.254", "udp", 1), ("ipv6", "2001:db8::fffe", "rtp", 2)])
def test_copies_take_the_next_port_and_then_the_next_address(version, first, protocol, step):
    ports = range(65500, 65536, step)
    packet = {"src": first, "src_port": ports[0], "protocol": protocol}
    packets = dissect([source("a", count=200, packets=200, packet=packet)],
                      f"{version}.src udp.srcport")
    for packet, record in zip(packets, captures.read("out.pcap")):
        turns, place = divmod(captures.stamp(record.frame).copy, len(ports))
        assert packet[f"{version}.src"] == str(ipaddress.ip_address(first) + turns)
        assert int(packet["udp.srcport"]) == ports[place]


def test_imix_is_seven_to_four_to_one():
    run("--rate 1kpps --size imix --packets 24000 --seed 1 -w out.pcap")
    sizes = Counter(record.size for record in captures.read("out.pcap"))
    assert dict(sizes) == pytest.approx({60: 14000, 590: 8000, 1514: 2000}, rel=0.07)


def test_the_stamp_gives_the_flow_its_sequence_and_the_time():
    run(scenario([source(name, model="poisson", count=3) for name in "ab"]),
        "--duration 0.1 --epoch 1700000000 --seed 1 -w out.pcap")
    records = captures.read("out.pcap")
    flows = captures.grouped(records, lambda record: record.frame[26:38])
    identities = set()
    for flow in flows.values():
        stamps = [captures.stamp(record.frame) for record in flow]
        assert [each.sequence for each in stamps] == list(range(len(flow)))
        assert [each.sent for each in stamps] == [record.time % 2**40 for record in flow]
        identities |= {(each.version, each.source, each.copy) for each in stamps}
    assert len(flows) == len(identities) == 6
    assert {record.size for record in records} == {60}


def test_the_stamp_can_be_left_out():
    packets = dissect([source("a", packets=2, stamp=False, payload=1)], "udp.length udp.payload")
    assert [(each["udp.length"], each["udp.payload"]) for each in packets] == [("9", "00")] * 2
