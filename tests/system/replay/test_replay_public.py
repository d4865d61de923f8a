"""Public captures, which are found through FRESHET_DATA."""
import subprocess
from pathlib import Path

import pytest

import captures
from handmade import public
from programs import freshet
from replaying import replay

NAMES = """gso-ipv4.pcap ipv4-fragments.pcap ipv6-routing-header.pcap many-interfaces.pcapng
    mixed-web.pcap mpls-snap256.pcap.gz ns-be.pcap ns-le.pcap raw-ip.pcap rtp-g711a.pcap sll1.pcap
    tcpreplay-test.pcap three-sections.pcapng tso-http.pcap vlan.pcap vxlan.pcap
    wifi-radiotap.pcap""".split()
FIELDS = """ip.src ip.dst ip.id ip.ttl ipv6.src ipv6.dst tcp.srcport tcp.seq_raw tcp.len udp.dstport
    udp.length icmp.type icmpv6.type arp.opcode vlan.id mpls.label""".split()
SUMS = [f"{name}.checksum.status" for name in ("ip", "udp", "tcp", "icmp", "icmpv6")]


def seen(paths, fields):
    """tshark is slow to start, so it reads all the files as one."""
    subprocess.run(["mergecap", "-a", "-w", "all.pcapng", *paths], check=True, timeout=60)
    return captures.tshark("all.pcapng", "-otcp.desegment_tcp_streams:FALSE", "-Tfields",
                           *[f"-e{name}" for name in fields]).splitlines()


def replay_all(names, *flags):
    for name in names:
        replay(public(name), *flags)
        yield Path("out.pcap").rename(f"{name}.out")


def test_tshark_sees_the_same_packets():
    names = [name for name in NAMES if not name.startswith(("wifi", "three"))]
    assert seen(list(replay_all(names)), FIELDS) == seen(map(public, names), FIELDS)


def test_sections_of_both_byte_orders():
    capture = public("three-sections.pcapng")
    assert len(replay(capture).frames) == 8
    fields = ["-Tfields", *[f"-e{name}" for name in FIELDS]]
    assert captures.tshark("out.pcap", *fields) == captures.tshark(capture, "-Yip", *fields)


def test_wifi_without_data_is_all_counted():
    result = freshet("replay -w out.pcap", public("wifi-radiotap.pcap"), status=2)
    assert "26 unusable" in result.err


def test_rewrites_spoil_no_checksum():
    names = [name for name in NAMES if not name.startswith(("wifi", "mpls", "mixed"))]
    before = seen(list(replay_all(names)), SUMS)
    flags = "--pnat 0.0.0.0/0:11.0.0.0/8,[::/0]:[fd00::/16] --portmap 80:81 --ttl +1 --dscp 9"
    after = seen(list(replay_all(names, flags)), SUMS)
    assert len(before) == len(after)
    assert [(index, old, new) for index, (old, new) in enumerate(zip(before, after))
            if new.count("0") > old.count("0")] == []


@pytest.mark.parametrize("name, size", [("gso-ipv4.pcap", 7306), ("tso-http.pcap", 2030)])
def test_offloaded_frames_are_segmented(name, size):
    frames = replay(public(name), "--mtu 1500").frames
    headers = 34 + (frames[0][46] >> 4) * 4
    assert max(map(len, frames)) == 1514
    assert b"".join(frame[headers:] for frame in frames) == (
        public(name).read_bytes()[headers - size:])
    assert len(captures.dissect("out.pcap", "tcp.len")) == len(frames)
