"""Sizes through sockets in both IP versions, judged by the frames at the far end of a veth."""
import socket
from collections import Counter
from pathlib import Path

import pytest

import captures
from handmade import CLIENT6, SERVER6, ether, filler, save, tag, udp
from measuring import interrupt, listening
from network import FAR_IP, FAR_IP6
from programs import UNHURRIED, freshet, run, scenario, source

V4, V6, MAPPED = f"{FAR_IP}:9000", f"[{FAR_IP6}]:9000", f"[::ffff:{FAR_IP}]:9000"
OWN_HOSTS = ["unshare", "-m", "sh", "-c", 'mount --bind hosts /etc/hosts && exec "$0" "$@"']


@pytest.fixture
def lab(make_lab):
    return make_lab(ipv6=True)


@pytest.fixture
def receiver(lab):
    return listening("--listen [::]:9000", inside=lab.far)


def datagram_sizes(tap, version=None):
    return [len(frame) for frame in tap.frames()
            if frame[14] >> 4 in ((version,) if version else (4, 6))
            and frame[23 if frame[14] >> 4 == 4 else 20] == socket.IPPROTO_UDP]


@pytest.mark.parametrize("flags, target, size", [
    ("--size 200", V4, 200), ("--size 200", V6, 200), ("--size 200", MAPPED, 200),
    ("--size 1514", V6, 1514), ("--size 200 --content random", V6, 200),
    ("--size 200 --protocol rtp", V6, 200), ("--size 200 --protocol tcp --vlan 5", V4, 200),
    ("--size 200 --dst 2001:2::2", V4, 200), ("--size 60 --dst 2001:2::2", V4, 60),
    ("--payload 100", V4, 142), ("--payload 100", V6, 162),
    ("--payload 100 --dst 2001:2::2", V4, 142), ("", V4, 60), ("", V6, 80),
    ("--dst 2001:2::2", V4, 60), ("--size 64", V6, 80)])
def test_the_wire_the_report_and_recv_agree(lab, receiver, flags, target, size):
    tap = lab.tap()
    result = freshet("run --json --rate 1kpps --packets 10 --to", target, flags, UNHURRIED,
                     inside=lab.near)
    assert datagram_sizes(tap) == [size] * 10
    assert result.report["bytes"] == interrupt(receiver)["bytes"] == 10 * size
    assert ("sends 80" in result.err) == (flags == "--size 64")
    assert freshet("check --json --rate 1 --to", target, flags).json["bps"] == 8 * size


def test_a_size_that_no_frame_could_have_is_refused():
    assert "at least 80" in freshet("run --rate 1 --packets 1 --size 50 --to [::1]:9", status=2).err
    assert "at most 65507" in freshet("run --rate 1 --packets 1 --payload 65520 --dst 2001:2::2",
                                      "--to 127.0.0.1:9", status=2).err


@pytest.mark.parametrize("flags", ["", "--src ::1", "--dst ::1", "--vlan 5", "--protocol tcp"])
def test_packet_keys_do_not_decide_whether_a_size_is_raised(flags):
    command = f"run --json --rate 1kpps --packets 2 --to [::1]:9 {flags} --size"
    result = freshet(command, "60", UNHURRIED)
    assert result.report["bytes"] == 2 * 80 and "sends 80" in result.err
    assert "at least 80" in freshet(command, "59", status=2).err


@pytest.mark.parametrize("protocol, length", [("udp", 112), ("tcp", 100), ("icmp", 112)])
def test_tcp_warns_only_of_a_protocol_that_changes_nothing(protocol, length):
    with socket.create_server(("::1", 9000), family=socket.AF_INET6) as server:
        result = freshet("run --rate 1kpps --packets 1 --tcp [::1]:9000 --size 174 --protocol",
                         protocol, UNHURRIED)
        with server.accept()[0] as connection:
            assert len(connection.recv(1000)) == length
    assert ("ignores" in result.err) == (protocol == "icmp")


def test_ipv6_takes_its_largest_datagram():
    with socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as listener:
        listener.bind(("::1", 9000))
        listener.settimeout(20)
        run("--rate 1kpps --packets 1 --payload 65527 --to [::1]:9000", UNHURRIED)
        assert len(listener.recv(1 << 17)) == 65527


@pytest.mark.parametrize("keys, sizes", [
    ({"size": "imix"}, {80, 590, 1514}),
    ({"size": {"dist": "uniform", "low": 78, "high": 82}}, {80, 81, 82}),
    ({"payload": {"dist": "choice", "values": [20, 100]}}, {82, 162}),
    ({"content": {"text": "hello"}}, {67}),
    ({"arrivals": {"model": "speech"}, "count": 200}, {234}),
    ({"size": [100, 300], "arrivals": {"model": "mmpp", "rates": [2000, 2000],
                                       "generator": [[-500, 500], [500, -500]]}}, {100, 300}),
    ({"arrivals": {"model": "users", "states": {"get": {
        "next": "get", "bytes": 2000, "rate": "50Mbps"}}}}, {1514, 486}),
    ({"payload": 938, "arrivals": {"model": "series", "slot": "1ms", "mean": 1960, "stddev": 1e-9,
                                   "unit": "bytes"}}, {1000})])
def test_every_way_to_set_sizes_holds_over_ipv6(lab, receiver, keys, sizes):
    tap = lab.tap()
    report = run(scenario([{**source("a", 2000), "packets": 200, **keys}], seed=1), "--to", V6,
                 UNHURRIED, inside=lab.near)
    assert set(datagram_sizes(tap)) >= sizes and max(datagram_sizes(tap)) == max(sizes)
    assert sum(datagram_sizes(tap)) == report["bytes"]


@pytest.mark.parametrize("target", [V6, "far.test:9000"])
@pytest.mark.parametrize("flags, mean", [
    ("--payload 38", 100), ("--size imix", (7 * 80 + 4 * 590 + 1514) / 12)])
def test_a_bit_rate_counts_the_frames_on_the_wire(lab, receiver, target, flags, mean):
    Path("hosts").write_text(f"{FAR_IP6} far.test\n")
    report = run(f"--rate {8 * mean * 1000}bps --duration 99.5ms -w copy.pcap --to", target, flags,
                 UNHURRIED, inside=lab.near, wrapper=OWN_HOSTS)
    assert report["packets"] == 100
    assert interrupt(receiver)["bytes"] == report["bytes"]


@pytest.mark.parametrize("keys", [{"size": "imix"}, {"payload": 100}, {}])
def test_each_output_has_its_own_sizes_and_the_capture_is_unchanged(lab, receiver, keys):
    outputs = {"file": {"pcap": "copy.pcap"}, "four": {"udp": V4}, "six": {"udp": V6}}
    tap = lab.tap()
    report = run(scenario([source("a", packets=60, output=list(outputs), **keys)], seed=3,
                          outputs=outputs), UNHURRIED, inside=lab.near)
    run(scenario([source("a", packets=60, **keys)], seed=3), "-w alone.pcap")
    copied, alone = ([(each.size, each.frame[:40]) for each in captures.read(name)]
                     for name in ("copy.pcap", "alone.pcap"))
    assert copied == alone
    sizes = [size for size, _ in alone]
    six = [max(size, 80) if "size" in keys else size + 20 for size in sizes]
    assert datagram_sizes(tap, 4) == sizes and datagram_sizes(tap, 6) == six
    assert [each["bytes"] for each in report["outputs"]] == [sum(sizes), sum(sizes), sum(six)]


@pytest.mark.parametrize("target, headers", [(V4, 42), (V6, 62)])
def test_a_replay_counts_and_paces_the_frames_that_it_sends(lab, receiver, target, headers):
    frames = [ether(udp(filler(38))), ether(udp(filler(38), src=CLIENT6, dst=SERVER6), tag(5))] * 50
    tap = lab.tap()
    size = headers + 38
    report = freshet(f"replay --json --mbps {8 * size / 1000} --duration 49.5ms", save(frames),
                     "--to", target, UNHURRIED, inside=lab.near).report
    assert datagram_sizes(tap) == [size] * 50 and report["bytes"] == 50 * size


@pytest.mark.parametrize("flags", ["--size 200", "--size 200 --protocol tcp --dst 2001:2::2"])
def test_tcp_frames_are_as_large_in_either_version(lab, flags):
    for side in (lab.near, lab.far):
        side.sysctl("net.ipv4.tcp_timestamps", 0)
    tap = lab.tap()
    with lab.far.entered():
        server = socket.create_server(("::", 9000), family=socket.AF_INET6, dualstack_ipv6=True)
    with server:
        for target in (V4, V6):
            report = run("--rate 1kpps --packets 1 --tcp", target, flags, UNHURRIED,
                         inside=lab.near)
            assert report["bytes"] == 200
    sizes = Counter((frame[14] >> 4, len(frame)) for frame in tap.frames() if len(frame) > 190)
    size = 200 if "tcp" in flags else 212  # TCP's header is 12 bytes longer than UDP's
    assert sizes == {(4, size): 1, (6, size): 1}
