"""MPLS, VXLAN and multicast, judged by tshark and by the kernel."""
import socket

import pytest

import captures
from network import FAR_IP, NEAR_IP
from programs import UNHURRIED, freshet, run


def test_a_stack_of_labels():
    run("--rate 1kpps --packets 3 --packet", {"vlan": 7, "mpls": [1048575, {"from": 16, "to": 18}]},
        "-w out.pcap")
    packets = captures.dissect("out.pcap", "vlan.id mpls.label mpls.bottom ip.dst")
    assert [each["mpls.label"] for each in packets] == [f"1048575,{n}" for n in (16, 17, 18)]
    assert {(each["vlan.id"], each["mpls.bottom"], each["ip.dst"]) for each in packets} == {
        ("7", "0,1", "198.19.0.1")}


@pytest.mark.parametrize("outer", ["198.19.0.9", "2001:2::9"])
@pytest.mark.parametrize("inner", ["10.0.0.2", "fd00::2"])
def test_vxlan_under_the_deepest_headers(outer, inner):
    packet = {"dst": inner, "dscp": 46, "vlan": [1] * 8, "mpls": [99] * 8,
              "vxlan": {"vni": 0xABCDEF, "dst": outer}}
    run("--rate 1kpps --count 4 --packets 40 --seed 1 -w out.pcap --packet", packet,
        "--size", {"dist": "uniform", "low": 60, "high": 400})
    fields = "vxlan.vni udp.checksum.status _ws.malformed udp.length udp.srcport ip.checksum.status"
    rows = [line.split("\t") for line in captures.tshark(
        "out.pcap", "-Tfields", *[f"-e{name}" for name in fields.split()]).splitlines()]
    assert len(rows) == 40 and len({row[4] for row in rows}) == 4
    outer_udp = 78 + (40 if ":" in outer else 20)
    inner_udp = outer_udp + 30 + (40 if ":" in inner else 20)
    for row, record in zip(rows, captures.read("out.pcap")):
        assert row[:4] == [str(0xABCDEF), "1,1", "",
                           f"{record.size - outer_udp},{record.size - inner_udp}"]
        assert row[5] == ",".join("1" for each in (outer, inner) if "." in each)
        assert int.from_bytes(record.frame[78:80], "big") >> (6 if ":" in outer else 2) & 63 == 46
        assert captures.stamp(record.frame).sequence < 10


def test_the_next_hop_is_that_of_the_outer_address(lab):
    with lab.far.entered(), socket.socket(type=socket.SOCK_DGRAM) as endpoint:
        endpoint.bind((FAR_IP, 4789))
        endpoint.settimeout(20)
        run("--rate 1kpps --packets 1 -i lab0 --packet",
            {"vxlan": {"vni": 5, "src": NEAR_IP, "dst": FAR_IP}}, UNHURRIED, inside=lab.near)
        data = endpoint.recv(2000)
    assert data[:8] == bytes([8, 0, 0, 0, 0, 0, 5, 0]) and captures.stamp(data).sequence == 0


def test_each_group_of_a_range_has_its_own_mac():
    run("--rate 1kpps --packets 2 -w out.pcap --dst", {"from": "239.1.1.1", "to": "239.1.1.2"})
    assert [each["eth.dst"] for each in captures.dissect("out.pcap", "eth.dst")] == [
        "01:00:5e:01:01:01", "01:00:5e:01:01:02"]


@pytest.mark.parametrize("flags, packet, ttl", [
    ("--to 239.1.1.1:5000", {}, 1), ("--to 239.1.1.1:5000", {"ttl": 9}, 9),
    ("-i lab0", {"src": NEAR_IP, "dst": "239.1.1.1", "dst_port": 5000, "ttl": 7}, 7)])
def test_a_member_of_a_group_receives(lab, flags, packet, ttl):
    receive_ttl = 12
    lab.near.ip("route add 224.0.0.0/4 dev lab0")
    with lab.far.entered(), socket.socket(type=socket.SOCK_DGRAM) as member:
        member.bind(("239.1.1.1", 5000))
        member.settimeout(20)
        member.setsockopt(socket.IPPROTO_IP, receive_ttl, 1)
        member.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP,
                          socket.inet_aton("239.1.1.1") + socket.inet_aton(FAR_IP))
        run("--rate 1kpps --packets 5 --packet", packet, flags, UNHURRIED, inside=lab.near)
        assert [member.recvmsg(2000, 100)[1][0][2][0] for _ in range(5)] == [ttl] * 5


@pytest.mark.parametrize("packet, complaint", [
    ({"mpls": 1 << 20}, "at most 1048575"), ({"mpls": [1] * 9}, "at most 8"),
    ({"vxlan": 1 << 24}, "at most 16777215"), ({"vxlan": {"dst": "10.0.0.1"}}, '"vni" is missing'),
    ({"vxlan": {"vni": 1, "src": "::1", "dst": "10.0.0.1"}}, "mixed")])
def test_bad_encapsulation_is_explained(packet, complaint):
    assert complaint in freshet("check --rate 1 --packet", packet, status=2).err
