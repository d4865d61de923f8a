"""`fragment`, judged by tshark's and the kernel's reassembly."""
import socket

import pytest

import captures
from network import FAR_IP, FAR_IP6, NEAR_IP, NEAR_IP6
from programs import UNHURRIED, freshet, run, scenario, source


@pytest.mark.parametrize("mtu", [True, 68, 576])
@pytest.mark.parametrize("layers", [
    [{"ipv4": {"options": "0703 04 94040000"}}, {"udp": {}}],
    [{"vlan": {}}, {"pppoe": {}}, {"ipv4": {"dst": "239.1.1.0/30"}}, {"udp": {}}],
    [{"ipv6": {}}, {"hop_by_hop": {}}, {"udp": {}}]], ids=("options", "pppoe", "ipv6"))
def test_the_fragments_of_a_capture_make_the_same_datagrams(layers, mtu):
    def datagrams(path):
        return captures.tshark(path, "-Yudp", "-Tfields", "-eeth.dst", "-eudp.checksum.status",
                               "-eudp.payload").splitlines()

    keys = {"layers": layers, "count": 3, "packets": 30, "content": "random",
            "size": {"dist": "uniform", "low": 90, "high": 5000}}
    whole = run(scenario([source("a", **keys)], seed=1, epoch=1e9), "-w whole.pcap")
    split = run(scenario([source("a", fragment=mtu, **keys)], seed=1, epoch=1e9), "-w split.pcap")
    records = captures.read("split.pcap")
    assert max(each.size for each in records) <= (1500 if mtu is True else mtu) + 18
    assert datagrams("split.pcap") == datagrams("whole.pcap")
    assert [line.split("\t")[1] for line in datagrams("split.pcap")] == ["1"] * 30
    assert (split["packets"], split["bytes"]) == (30, whole["bytes"])
    output, = split["outputs"]
    assert (output["packets"], output["bytes"]) == (len(records), sum(r.size for r in records))
    heard = freshet("recv --json -r split.pcap").json
    assert (heard["packets"], heard["bytes"], heard["lost"]) == (30, whole["bytes"], 0)


@pytest.mark.parametrize("backend", ["packet", "xdp"])
@pytest.mark.parametrize("near, far", [(NEAR_IP, FAR_IP), (NEAR_IP6, FAR_IP6)])
def test_the_kernel_reassembles_them(make_lab, backend, near, far):
    lab = make_lab(ipv6=":" in far, mtu=1300)
    family = socket.AF_INET6 if ":" in far else socket.AF_INET
    with lab.far.entered(), socket.socket(family, socket.SOCK_DGRAM) as listener:
        listener.bind((far, 9000))
        listener.settimeout(20)
        report = run(f"--rate 1kpps --packets 3 -i lab0 --backend {backend} --src {near} "
                     f"--dst {far} --dst-port 9000 --payload 9000 --fragment", UNHURRIED,
                     inside=lab.near)
        payloads = [listener.recv(10000) for _ in range(3)]
    assert [(len(each), captures.stamp(each).sequence) for each in payloads] == [
        (9000, 0), (9000, 1), (9000, 2)]
    assert (report["packets"], report["outputs"][0]["packets"]) == (3, 24)


@pytest.mark.parametrize("keys, error", [
    ({"size": 1520}, 1e-6), ({"size": 4000, "packet": {"dst": "fd00::1"}}, 1e-6),
    ({"size": {"dist": "uniform", "low": 1400, "high": 1700}}, 0.005)], ids=str)
def test_a_percentage_counts_every_fragment_on_the_line(keys, error):
    run(scenario([source("a", "50%", fragment=True, packets=3001, **keys)], seed=1),
        "-w out.pcap --speed 1Gbps")
    records = captures.read("out.pcap")
    line_bits = sum(8 * (max(each.size, 60) + 24) for each in records
                    if each.time < records[-1].time)
    assert line_bits / (records[-1].time - records[0].time) == pytest.approx(0.5, rel=error)


def test_tagged_fragments_arrive_with_the_bytes_that_were_sent(lab):
    lab.near.ip("link add c0 type veth peer name c1", "link set c0 up", "link set c1 up")
    report = run("--rate 1kpps --packets 9 -i c0 --receive c1 --vlan 9 --size 3000 --fragment",
                 UNHURRIED, inside=lab.near)
    assert report["received"]["bytes"] == report["bytes"] == 27000


def test_one_lost_fragment_loses_its_packet(router):
    router.rule("ip frag-off & 0x3fff == 0x2000 numgen inc mod 5 == 0 drop", "prerouting")
    report = router.freshet("run --json --rate 1kpps --packets 50 --size 4000 --fragment",
                            "--max-loss 0", UNHURRIED, status=3).report
    assert (report["received"]["packets"], report["received"]["lost"]) == (40, 10)


def test_a_packet_is_dropped_once_however_many_fragments_it_has(lab):
    lab.near.run("tc qdisc add dev lab0 root tbf rate 8bit burst 5000 limit 1")
    report = run("--rate 1kpps --packets 5 -i lab0 --qdisc --dst-mac 02:00:00:00:00:09",
                 "--size 4000 --fragment", inside=lab.near, status=(0, 3))
    assert (report["packets"], report["dropped"]) == (0, 5)


@pytest.mark.parametrize("layers, mtu, words", [
    ([{"arp": {}}], True, "only IP"),
    ([{"ipv4": {}}, {"icmp": {"type": 3}}], True, "one whole IP packet"),
    ([{"ipv4": {"length": 100}}, {"udp": {}}], True, "one whole IP packet"),
    ([{"mpls": {}}, {"ethernet": {}}, {"ipv4": {}}, {"udp": {}}], True, "one whole IP packet"),
    ([{"ipv6": {}}, {"srh": {"segments": ["::1"]}}, {"udp": {}}], 68, "no room")], ids=str)
def test_what_cannot_be_split_is_refused(layers, mtu, words):
    path = scenario([source("a", layers=layers, size=4000, fragment=mtu)])
    error = freshet("check", path, status=2).err
    assert "fragment: " in error and words in error
