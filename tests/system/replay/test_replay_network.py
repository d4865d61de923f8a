"""Replay on interfaces and through sockets."""
import pytest

from handmade import (CLIENT, CLIENT6, SERVER, SERVER6, ether, filler, fragments,
                      numbered, opaque, save, tag, tcp, udp)
from network import FAR_IP, FAR_MAC, Tap, udp_listener
from programs import UNHURRIED, freshet

BACKENDS = pytest.mark.parametrize("backend", ["--backend xdp", "--backend packet"])
DIALOGUE = [ether(udp(bytes([index]) * 30, **keys)) for index, keys in enumerate(
    [{}, {"src": SERVER, "dst": CLIENT, "sport": 7000, "dport": 40000}] * 4)]


def send(lab, capture, *flags, **options):
    return freshet("replay --json -i lab0", UNHURRIED, capture, *flags, inside=lab.near,
                   **options).report


def add_second_link(lab):
    lab.near.ip(f"link add lab2 type veth peer name lab3 netns {lab.far.path}", "link set lab2 up")
    lab.far.ip("link set lab3 up")


def tap_on(lab, side, interface):
    """An empty name hears all the interfaces, in the order of arrival."""
    with side.entered():
        lab.taps.append(Tap(interface))
    return lab.taps[-1]


@BACKENDS
def test_frames_arrive_as_captured(lab, backend):
    tap, frames = lab.tap(), numbered(300, size=200)
    assert send(lab, save(frames), "-t -l 2", backend)["packets"] == 600
    assert tap.frames() == frames * 2


@BACKENDS
def test_a_frame_too_big_to_split_is_dropped_with_the_reason(lab, backend):
    first, last = numbered(2)
    report = send(lab, save([first, opaque(2000), last]), backend, status=3)
    assert (report["packets"], report["dropped"], lab.arrived()) == (2, 1, 2)
    assert report["outputs"][0]["drops"]["too_big"] == 1


@BACKENDS
def test_a_cut_record_is_padded_and_summed_on_the_wire(lab, backend):
    tap, frame = lab.tap(), ether(udp(filler(1472)))
    send(lab, save([frame, (frame[:96], 1514)]), backend)
    assert tap.frames() == [frame, ether(udp(filler(54) + bytes(1418)))]


def test_the_interfaces_mtu_segments(make_lab):
    lab = make_lab(mtu=1000)
    tap = lab.tap()
    send(lab, save([ether(tcp(filler(2000)), tag(4))]))
    assert [len(frame) for frame in tap.frames()] == [1014, 1014, 134]
    assert b"".join(frame[54:] for frame in tap.frames()) == filler(2000)


@BACKENDS
@pytest.mark.parametrize("speed", ["-p 1000", "-p 1000000", "-t"])
def test_order_is_kept_across_two_ports(lab, speed, backend):
    add_second_link(lab)
    both, servers = tap_on(lab, lab.far, ""), tap_on(lab, lab.far, "lab3")
    send(lab, save(DIALOGUE), "-I lab2 --split auto", speed, backend)
    assert servers.frames() == DIALOGUE[1::2]
    assert both.frames() == DIALOGUE


def test_a_router_forwards_both_directions(lab):
    add_second_link(lab)
    lab.near.ip("address add 10.8.0.1/24 dev lab2")
    lab.far.ip("address add 10.8.0.2/24 dev lab3", "route add 10.1.0.0/16 via 10.9.0.1",
               "route add 10.2.0.0/16 via 10.8.0.1")
    lab.far.sysctl("net.ipv4.ip_forward", 1)
    taps = [tap_on(lab, lab.near, name) for name in ("lab2", "lab0")]
    send(lab, save(DIALOGUE), f"-I lab2 --split auto --gateway {FAR_IP} --gateway 10.8.0.2")
    for tap, sent in zip(taps, (DIALOGUE[::2], DIALOGUE[1::2])):
        assert [(frame[22], frame[26:]) for frame in tap.frames() if frame[12:14] == b"\x08\0"] == [
            (63, frame[26:]) for frame in sent]


def test_dst_mac_names_the_next_hop(lab):
    tap = lab.tap()
    send(lab, save(numbered(1)), "--dst-mac", FAR_MAC)
    assert [frame[:6].hex(":") for frame in tap.frames()] == [FAR_MAC]


def test_a_queue_that_stays_full_drops_and_ends(lab):
    lab.near.run("tc qdisc add dev lab0 root pfifo limit 0")
    report = send(lab, save(numbered(20)), "-t --qdisc", status=3)
    assert (report["dropped"], lab.arrived()) == (20, 0)


@pytest.mark.parametrize("host", ["127.0.0.1", "::1"])
def test_to_delivers_whole_udp_payloads_without_privileges(host):
    six = {"src": CLIENT6, "dst": SERVER6}
    packets = [udp(b"one"), tcp(), *fragments(udp(filler(3000)), 1480), udp(b""),
               *reversed(fragments(udp(filler(2000), **six), 800)), udp(b"last", **six)]
    frames = [ether(each).ljust(60, b"\0") for each in packets]
    listener, address = udp_listener(host)
    with listener:
        report = freshet("replay --json --to", address, UNHURRIED, save(frames),
                         privileged=False).report
        assert (report["packets"], report["unusable"]) == (5, 1)
        assert [listener.recv(9999) for _ in range(5)] == [
            b"one", filler(3000), b"", filler(2000), b"last"]


def test_to_with_no_udp_says_why():
    listener, address = udp_listener()
    with listener:
        assert "UDP" in freshet("replay --to", address, save([ether(tcp())]), status=2).err
