"""`layers`, judged by Scapy's bytes, by tshark and by the kernel."""
import random
import socket

import pytest
from scapy.layers.inet import IP

import captures
from network import FAR_IP, FAR_MAC, NEAR_IP, NEAR_MAC
from programs import UNHURRIED, freshet, one_of_each_model, run, scenario, source
from stacks import Stack

IPV4, IPV6, UDP, ETHERNET = {"ipv4": {}}, {"ipv6": {}}, {"udp": {}}, {"ethernet": {}}
GTP = [IPV4, UDP, {"gtpu": {"teid": "1-1000"}}, {"ipv4": {"src": "10.0.0.0/24"}}, UDP]


def write(layers, *flags, packets=1):
    run(f"--rate 1kpps --packets {packets} --seed 1 -w out.pcap --layers", layers, *flags)
    return [record.frame for record in captures.read("out.pcap")]


def fields(names, *arguments):
    text = captures.tshark("out.pcap", *arguments, "-Tfields",
                           *[f"-e{name}" for name in names.split()])
    return [line.split("\t") for line in text.splitlines()]


@pytest.mark.parametrize("seed", range(4))
def test_random_stacks_are_scapys_and_tshark_finds_no_fault(seed):
    """Nine packets of each are written together, as a group and one more."""
    draws = random.Random(seed)
    stacks = [Stack(draws) for _ in range(25)]
    sources = []
    for at, stack in enumerate(stacks):
        least = len(stack.headers(0))
        size = {"dist": "uniform", "low": least + 18, "high": least + 300}
        sources.append(source(f"s{at}", layers=stack.layers, packets=9, start=at,
                              **{"size": size} if stack.has_payload else
                              {"size": least, "stamp": False}))
    run(scenario(sources, seed=seed), "-w out.pcap")
    frames = [record.frame for record in captures.read("out.pcap")]
    assert len(frames) == 9 * len(stacks)
    for at, frame in enumerate(frames):
        stack = stacks[at // 9]
        assert frame == stack.frame(at % 9, frame[len(stack.headers(0)):]), stack.layers
        assert not stack.has_payload or captures.stamp(frame).sequence == at % 9
    sums = " ".join(f"{each}.checksum.status"
                    for each in ("ip", "udp", "tcp", "icmp", "icmpv6", "gre", "igmp"))
    for at, (*statuses, malformed) in enumerate(fields(f"{sums} _ws.malformed")):
        assert set("".join(statuses)) <= set("1,") and not malformed, stacks[at // 9].layers


@pytest.mark.parametrize("packet, layers", [
    ({}, [IPV4, UDP]),
    ({"vlan": [5, 6], "mpls": 77, "protocol": "tcp", "dst": "fd00::1"},
     [{"vlan": {"id": 5}}, {"vlan": {"id": 6}}, {"mpls": {"label": 77}},
      {"ipv6": {"dst": "fd00::1"}}, {"tcp": {}}]),
    ({"vxlan": 9, "protocol": "icmp", "dst": "239.1.1.0/30"},
     [IPV4, UDP, {"vxlan": {"vni": 9}}, ETHERNET, {"ipv4": {"dst": "239.1.1.0/30"}},
      {"icmp": {}}])])
def test_packet_is_short_for_a_stack(packet, layers):
    run("--rate 1kpps --packets 30 --count 3 --seed 1 -w short.pcap --packet", packet)
    short = [record.frame for record in captures.read("short.pcap")]
    assert write(layers, "--count 3", packets=30) == short


@pytest.mark.parametrize("layers, names, expected", [
    ([IPV4, UDP, {"gtpu": {"qfi": 9, "pdu_type": "uplink", "sequence": 7}}, IPV6, UDP],
     "gtp.seq_number gtp.ext_hdr.pdu_ses_con.pdu_type gtp.ext_hdr.pdu_ses_con.qos_flow_id ipv6.dst",
     ["0x0007", "1", "9", "2001:2:0:1::1"]),
    ([IPV4, UDP, {"geneve": {"vni": 5, "options": "ffff0101 aabbccdd"}}, IPV4, UDP],
     "geneve.vni geneve.option.unknown.data udp.checksum.status", ["0x000005", "aabbccdd", "1,1"]),
    ([IPV6, {"srh": {"segments": ["fd00::1", "fd00::2", "fd00::3"]}}, UDP],
     "ipv6.dst ipv6.routing.segleft ipv6.routing.srh.addr udp.checksum.status",
     ["fd00::1", "2", "fd00::3,fd00::2,fd00::1", "1"]),
    ([{"ipv4": {"options": "router_alert"}}, {"igmp": {"group": "239.9.8.7"}}],
     "eth.dst ip.dst ip.ttl ip.len ip.opt.ra igmp.maddr igmp.checksum.status frame.len",
     ["01:00:5e:09:08:07", "239.9.8.7", "1", "32", "0", "239.9.8.7", "1", "60"]),
    ([IPV4, {"igmp": {"type": "leave"}}], "ip.dst igmp.type", ["224.0.0.2", "0x17"]),
    ([IPV4, {"icmp": {"type": 3, "code": 3}}, IPV4, UDP],
     "ip.len icmp.checksum.status udp.length", ["56,28", "1", "8"]),
    ([{"ipv4": {"length": 1000, "protocol": 99}}, UDP], "ip.proto ip.checksum.status", ["99", "1"]),
    ([IPV4, {"udp": {"checksum": 0}}], "udp.checksum", ["0x0000"]),
    ([{"raw": {"hex": "ff" * 12 + "88b5"}}], "eth.dst eth.type", ["ff:ff:ff:ff:ff:ff", "0x88b5"]),
], ids=str)
def test_tshark_reads_what_was_asked(layers, names, expected):
    write(layers)
    assert fields(names) == [expected]


@pytest.mark.parametrize("bad", range(5))
def test_one_bad_checksum_leaves_the_others_good(bad):
    layers = [{name: {} if name in ("vxlan", "ethernet") else {"checksum": "good"}}
              for name in ("ipv4", "udp", "vxlan", "ethernet", "ipv4", "gre", "ipv6", "tcp")]
    layers[6] = {"ipv6": {"src": {"values": "fd00::/16", "pick": "random"}}}
    next(iter(layers[(0, 1, 4, 5, 7)[bad]].values()))["checksum"] = "bad"
    write(layers, "--size imix --content random", packets=300)
    expected = [str(int(at != bad)) for at in range(5)]
    names = " ".join(f"{each}.checksum.status" for each in ("ip", "udp", "gre", "tcp"))
    assert fields(names) == [[f"{expected[0]},{expected[2]}", expected[1], *expected[3:]]] * 300


def test_checksums_hold_behind_an_odd_number_of_bytes():
    frames = write([IPV4, UDP, {"raw": {"hex": "010203"}}, {"ipv4": {"id": "1-999"}},
                    {"udp": {"dst_port": "1-999"}}], "--size", {"dist": "uniform", "low": 90,
                                                                "high": 200}, packets=40)
    assert fields("udp.checksum.status") == [["1"]] * 40
    for frame in frames:
        inner = IP(frame[45:])
        del inner.chksum, inner.payload.chksum
        assert bytes(inner) == frame[45:]


def test_a_short_snapshot_keeps_the_start_of_each_frame():
    whole = write(GTP, packets=50)
    assert write(GTP, "--snaplen 50", packets=50) == [frame[:50] for frame in whole]


def test_every_model_is_measured_in_a_tunnel():
    report = run(scenario(one_of_each_model(layers=GTP, count=3), duration=3), "-w out.pcap")
    heard = freshet("recv --json -r out.pcap").json
    assert (heard["packets"], heard["lost"]) == (report["packets"], 0)
    assert len(heard["sources"]) == 6 and any(each.get("mos") for each in heard["sources"])


@pytest.mark.parametrize("layers, flags, measured", [
    ([{"arp": {}}], "", True), ([IPV4, {"igmp": {}}], "", False), (GTP, "--size 80", False),
    ([{"ipv4": {"length": 900}}, UDP], "", True), ([{"ipv4": {"length": 28}}, UDP], "", True),
    ([{"ipv4": {"mf": True}}, UDP], "", False), ([IPV6], "", True),
    ([{"ipv4": {"header_length": "7-11"}}, UDP], "", True),
    ([{"ipv4": {"protocol": 1}}, UDP], "", True),
    ([{"ipv6": {"protocol": "0-255"}}, UDP], "", False),
    ([{"ipv4": {"protocol": 1}}, {"raw": {"hex": "0303"}}], "", True)], ids=str)
def test_the_stamp_goes_where_there_is_room(layers, flags, measured):
    write(layers, flags, packets=5)
    assert freshet("recv --json -r out.pcap").json["packets"] == (5 if measured else 0)


def test_a_stamp_that_is_asked_for_goes_in_the_padding():
    run(scenario([source("a", layers=[IPV4, {"igmp": {}}], stamp=True, packets=5)]), "-w out.pcap")
    assert fields("ip.len igmp.checksum.status") == [["28", "1"]] * 5
    assert freshet("recv --json -r out.pcap").json["packets"] == 5


@pytest.mark.parametrize("layers, place, words", [
    ([UDP], "layers[0]", 'no "ethertype" of ethernet stands for udp'),
    ([ETHERNET, UDP], "layers[0].ethernet", "add the layer that belongs between them"),
    ([{"mpls": {}}, UDP], "layers[1].udp", '"checksum" of udp covers IP addresses'),
    ([IPV4, UDP, {"vxlan": {}}, IPV4], "layers[2].vxlan", "carries Ethernet"),
    ([IPV4, {"gtp": {}}], "layers[1].gtp", 'did you mean "gtpu"'),
    ([{"ipv4": {}, "udp": {}}], "layers[0]", "one header"),
    ([{"ipv4": {"dst": "::1"}}], "layers[0].ipv4.dst", "same version, IPv4"),
    ([{"ipv4": {"options": "00" * 41}}], "layers[0].ipv4.options", "room for 40"),
    ([{"ipv4": {"checksum": "wrong"}}], "layers[0].ipv4.checksum", "good, bad"),
    ([{"vlan": {"id": "1-4096"}}], "layers[0].vlan.id", "at most 4095"),
    ([IPV6, {"srh": {"segments": ["::1"], "segments_left": 1}}], "layers[1].srh.segments_left",
     "no one segment"),
    ([{"ipv6": {"dst": "::1"}}, {"srh": {"segments": ["::2", "::3"], "segments_left": [0, 1]}},
      UDP], "layers[1].srh.segments_left", "another destination"),
    ([{"ipv4": {"dst": "10.0.0.1,239.1.1.1"}}], "layers[0].ipv4.dst", "groups and hosts"),
    ([{"raw": {"hex": "00"}}], "layers", "less than an Ethernet header"),
    ([ETHERNET, {"raw": {"hex": "00" * 9216}}], "layers[1].raw", "more than 9216"),
    ([{"vlan": {}}] * 33, "layers", "32"),
    ([{"vlan": {"id": "1-2", "pcp": "1-2", "dei": [0, 1]}}] * 22, "layers[21].vlan.dei",
     "at most 64"),
], ids=lambda each: each if isinstance(each, str) else "")
def test_a_stack_that_cannot_be_built_names_the_place(layers, place, words):
    error = freshet("run --rate 1 -w out.pcap --layers", layers, status=2).err
    assert f"--{place}: " in error and words in error


def test_the_kernel_answers_arp_to_the_ports_own_address(lab):
    with lab.near.entered(), socket.socket(socket.AF_PACKET, socket.SOCK_RAW,
                                           socket.htons(0x806)) as listener:
        listener.settimeout(20)
        run("--rate 1kpps --packets 1 -i lab0 --backend packet --layers",
            [{"arp": {"src": "10.9.0.77", "dst": FAR_IP}}], UNHURRIED, inside=lab.near)
        reply = listener.recv(100)
    assert (reply[:6].hex(":"), reply[21], reply[22:28].hex(":")) == (NEAR_MAC, 2, FAR_MAC)


@pytest.mark.parametrize("tags", [9, 30])
def test_many_tags_need_a_mac_address(router, tags):
    layers = [{"vlan": {"id": 5}}] * tags + [IPV4, UDP]
    result = router.freshet("run --rate 1kpps --packets 1 --layers", layers, status=2)
    assert "more than 8 VLAN tags" in result.err
    freshet("rfc2544 -i lab0 --receive lab1 --dst-mac 02:00:00:00:00:09 --tests latency",
            "--sizes 256 --trial 10ms --settle 0 --max-rate 1kpps --layers", layers,
            inside=router.tester, status=1)


def bridge_to_vxlan(router):
    """VXLAN on dut0 is bridged to bare Ethernet on dut1."""
    router.device.ip("address flush dev dut1", "link set dut0 mtu 1600",
                     "link add vx type vxlan id 7 dstport 4789 local 198.18.0.254 "
                     "remote 198.18.0.1 nolearning udpcsum", "link add br0 type bridge",
                     "link set vx master br0 up", "link set dut1 master br0", "link set br0 up",
                     f"neighbour add 198.18.0.1 lladdr {NEAR_MAC} dev dut0")
    router.tester.ip(f"link set lab0 address {NEAR_MAC} mtu 1600")


@pytest.mark.parametrize("checksum, lost", [("good", 0), ("bad", 50)])
def test_it_is_measured_after_the_kernel_removes_a_tunnel(router, checksum, lost):
    bridge_to_vxlan(router)
    layers = [{"ipv4": {"dst": "198.18.0.254"}}, {"udp": {"checksum": checksum}},
              {"vxlan": {"vni": 7}}, ETHERNET, {"ipv6": {"src": "fd00::/64"}}, {"tcp": {}}]
    received = router.freshet("run --json --rate 1kpps --packets 50 --size imix --layers", layers,
                              UNHURRIED).report["received"]
    assert (received["packets"], received["lost"]) == (50 - lost, lost)


def test_a_receiver_answers_for_the_inner_destinations(router):
    router.device.ip("link add vx address 02:00:00:00:00:02 up type vxlan id 7 dstport 4789")
    router.device.sysctl("net.ipv4.conf.all.rp_filter", 0)
    router.device.sysctl("net.ipv4.conf.vx.rp_filter", 0)
    layers = [{"ipv4": {"dst": "198.18.0.254"}}, UDP, {"vxlan": {"vni": 7}}, ETHERNET,
              {"ipv4": {"src": "10.0.0.1", "dst": "198.19.1.1-9"}}, UDP]
    received = router.freshet("run --json --rate 1kpps --packets 50 --layers", layers,
                              UNHURRIED).report["received"]
    assert (received["packets"], received["lost"]) == (50, 0)


@pytest.mark.parametrize("mtu", [1600, 1000])
@pytest.mark.parametrize("flags", ["--size 1200", "--size 4000 --fragment"])
def test_it_is_measured_after_the_kernel_adds_a_tunnel(router, flags, mtu):
    bridge_to_vxlan(router)
    router.device.ip(f"link set dut0 mtu {mtu}")
    received = run("--rate 1kpps --packets 50 -i lab1 --receive lab0 --layers",
                   [{"ethernet": {"dst_mac": FAR_MAC}}, {"ipv4": {"df": False}}, {"gre": {}}, IPV4,
                    UDP], flags, UNHURRIED, inside=router.tester)["received"]
    assert (received["packets"], received["lost"]) == (50, 0)


@pytest.mark.parametrize("rule, status", [("accept", 0), ("ip daddr 198.18.0.1 drop", 1)])
def test_a_trial_runs_a_tunnel_both_ways(router, rule, status):
    router.rule(rule)
    report = router.freshet(
        "rfc2544 --json --bidirectional --tests throughput --sizes 128 --max-rate 1kpps",
        f"--trial 100ms --settle 0 --resolution 0.5 --linger 100ms {UNHURRIED} --layers", GTP,
        after="--gateway 198.19.0.254", status=status).json
    assert any(row["pps"] > 0 for row in report["throughput"]) == (status == 0)


def test_a_trial_refuses_what_has_no_stamp(router):
    assert "no room for a stamp" in router.freshet(
        "rfc2544 --layers", [IPV4, {"icmp": {"type": 3}}, IPV4, UDP], status=2).err


def test_a_header_of_the_other_version_draws_a_warning():
    assert "only in IPv4" in freshet("check --rate 1 --layers", [IPV6, {"icmp": {}}]).err


def test_a_socket_sends_the_innermost_payload(lab):
    with lab.far.entered(), socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind((FAR_IP, 9000))
        listener.settimeout(20)
        result = freshet(f"run --rate 1kpps --packets 1 --to {FAR_IP}:9000 --layers",
                         [*GTP, {"raw": {"hex": "abcd"}}], UNHURRIED, inside=lab.near)
        data, (sender, _) = listener.recvfrom(2000)
    assert (data[:2].hex(), len(data), sender) == ("abcd", 20, NEAR_IP)
    assert "only the payload" in result.err
    assert "has no UDP" in freshet("run --rate 1 --to 127.0.0.1:9 --layers", [{"arp": {}}],
                                   status=2).err


def test_an_inner_fcs_lies_outside_the_inner_packet_and_hides_no_stamp():
    layers = [IPV4, UDP, {"vxlan": {}}, {"ethernet": {"fcs": True}}, IPV4, UDP]
    frames = write(layers, "--size", {"dist": "uniform", "low": 60, "high": 200}, packets=41)
    assert min(map(len, frames)) == 92 + 18 + 4
    for frame, row in zip(frames, fields("ip.len ip.checksum.status udp.checksum.status")):
        assert row == [f"{len(frame) - 14},{len(frame) - 64 - 4}", "1,1", "1,1"]
        assert frame[-4:] == bytes(4)
    assert freshet("recv --json -r out.pcap").json["packets"] == 41
    assert '"size"' in freshet("check --rate 1 --layers", layers, status=2).err
    assert "inside a tunnel" in freshet("check --rate 1 --layers", layers[3:], status=2).err
