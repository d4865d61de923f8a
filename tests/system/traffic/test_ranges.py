"""The forms of a range, by the values that tshark reads."""
import pytest

import captures
from programs import UNHURRIED, freshet, run


@pytest.mark.parametrize("flag, value, field, expected", [
    ("dst-port", "1000-1002", "udp.dstport", "1000 1001 1002 1000"),
    ("dst-port", "'1000 \u2013 1001'", "udp.dstport", "1000 1001 1000 1001"),
    ("dst-port", "1000..1001", "udp.dstport", "1000 1001 1000 1001"),
    ("dst-port", "1000:1001", "udp.dstport", "1000 1001 1000 1001"),
    ("dst-port", "'1080, 1443,8000-8001'", "udp.dstport", "1080 1443 8000 8001"),
    ("dst-port", [1443, 1080], "udp.dstport", "1443 1080 1443 1080"),
    ("dst-port", {"from": 1000, "to": 1011, "step": 5}, "udp.dstport", "1000 1005 1010 1000"),
    ("dst-port", {"from": 1011, "to": 1000, "step": -5}, "udp.dstport", "1011 1006 1001 1011"),
    ("dst-port", {"values": "1000-1011", "step": -5}, "udp.dstport", "1011 1006 1001 1011"),
    ("dst", "10.0.0.4/31", "ip.dst", "10.0.0.4 10.0.0.5 10.0.0.4 10.0.0.5"),
    ("dst", "10.0.0.255-10.0.1.1", "ip.dst", "10.0.0.255 10.0.1.0 10.0.1.1 10.0.0.255"),
    ("dst", "10.0.0.7-9", "ip.dst", "10.0.0.7 10.0.0.8 10.0.0.9 10.0.0.7"),
    ("dst", {"from": "10.0.0.1", "to": "10.2.0.1", "step": "0.1.0.0"}, "ip.dst",
     "10.0.0.1 10.1.0.1 10.2.0.1 10.0.0.1"),
    ("src", "fd00::/8", "ipv6.src", "fd00:: fd00::1 fd00::2 fd00::3"),
    ("src", {"values": "fd00::/16", "step": "-0:1::"}, "ipv6.src",
     " ".join(f"fd00:{n:x}" + ":ffff" * 6 for n in range(0xFFFF, 0xFFFB, -1))),
    ("dst", "10.0.0.4/255.255.255.254", "ip.dst", "10.0.0.4 10.0.0.5 " * 2),
    ("dst", "fd00::1:9-a", "ipv6.dst", "fd00::1:9 fd00::1:a " * 2),
    ("dscp", "EF,AF11", "ip.dsfield.dscp", "46 10 46 10"),
    ("vlan", "10-11", "vlan.id", "10 11 10 11"),
    ("packet", {"src_mac": "02-00-00-00-00-01-02-00-00-00-00-02"}, "eth.src",
     "02:00:00:00:00:01 02:00:00:00:00:02 " * 2),
    ("packet", {"protocol": "tcp", "tcp_flags": {"values": ["SYN", "FIN,ACK"]}}, "tcp.flags",
     "0x0002 0x0011 " * 2),
], ids=str)
def test_a_form_gives_its_values(flag, value, field, expected):
    run(f"--rate 1kpps --packets 4 -w out.pcap --{flag}", value)
    assert [each[field] for each in captures.dissect("out.pcap", field)] == expected.split()


def test_a_list_is_picked_from_at_random():
    run("--rate 1kpps --packets 3000 --seed 1 -w out.pcap --dst-port",
        {"values": [7, 7, 900], "pick": "random"})
    ports = [captures.dst_port(record.frame) for record in captures.read("out.pcap")]
    assert set(ports) == {7, 900} and ports.count(900) == pytest.approx(1000, abs=100)


@pytest.mark.parametrize("flag, value, words", [
    ("dst-port", "2000-1000", "swap its ends"), ("dst-port", "1000-", "a value is missing"),
    ("dst-port", "1-70000", "at most 65535"), ("dst-port", "1,000", "a comma separates"),
    ("dst-port", {"from": 1, "to": 9, "step": 0}, "other than 0"),
    ("dst-port", {"values": [1, 2], "step": 2}, "a list has no step"),
    ("dst-port", "'80 443'", "put commas"), ("dst", "10.0.0.0/255.0.255.0", "not a network's mask"),
    ("dst", "10.0.0.1-256", "cannot end an address"),
    ("dst-port", {"values": []}, "at least 1|from 1"),
    ("dst", "10.0.0.5/24", "one host or its whole network"), ("dst", "10.0.0.0/33", "at most 32"),
    ("dst", "10.0.0.1-fd00::1", "mixed"), ("dst", "10.0.0.0/8,11.0.0.1", "at most 65536"),
], ids=str)
def test_a_bad_range_is_explained(flag, value, words):
    error = freshet(f"run --rate 1 -w out.pcap --{flag}", value, status=2).err
    assert f"--{flag}: " in error and any(each in error for each in words.split("|"))


@pytest.mark.parametrize("dst", [
    "198.19.1.1,198.19.0.1", {"from": "198.19.3.0", "to": "198.19.0.1", "step": -300},
    {"from": "198.19.0.9", "to": "198.19.0.1", "step": -1},
    {"from": "198.19.255.0", "to": "198.19.1.0", "step": -2, "pick": "random"}], ids=str)
def test_a_receiver_answers_for_each_address(router, dst):
    received = router.freshet("run --json --rate 1kpps --packets 30 --dst", dst,
                              UNHURRIED).report["received"]
    assert (received["packets"], received["lost"]) == (30, 0)
