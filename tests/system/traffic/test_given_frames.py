"""`frame`: bytes from hex or from a capture, judged by Scapy."""
import random

import pytest
from scapy.layers.inet import ICMP, IP, UDP
from scapy.layers.l2 import Ether

import captures
import handmade
from network import FAR_MAC, udp_listener
from programs import UNHURRIED, freshet, run, scenario, source
from stacks import Stack

QUERY = b"a payload that means something"


def datagram(payload=QUERY, dst="198.19.0.1", sport=5000, **udp):
    return bytes(Ether(src="02:00:00:00:00:07", dst="02:00:00:00:00:08") /
                 IP(src="198.18.0.1", dst=dst) / UDP(sport=sport, dport=9, **udp) / payload)


def write(frame, packets=1, **keys):
    run(scenario([source("a", frame=frame, packets=packets, **keys)]), "-w out.pcap")
    return [record.frame for record in captures.read("out.pcap")]


@pytest.mark.parametrize("frame", [
    datagram(), datagram(b"x") + bytes(range(17)), datagram(chksum=0), datagram(chksum=7),
    datagram()[:40], bytes(range(14)), datagram(bytes(range(256)) * 200)], ids=len)
def test_a_frame_is_sent_as_it_is(frame):
    assert write({"hex": frame.hex(" ")}, 10) == [frame] * 10


def test_a_frame_comes_from_a_capture():
    frames = [datagram(sport=port) for port in (1, 2, 3)]
    assert write({"capture": str(handmade.save(frames)), "number": 2}) == [frames[1]]


def test_varied_fields_keep_right_checksums_right():
    vary = [{"offset": 34, "bytes": 2, "from": 1, "to": 100}, {"offset": 33, "values": [5, 200]},
            {"offset": 43, "bytes": 3, "from": 0x414141, "to": 0x434343, "step": 0x10101}]
    assert write({"hex": datagram().hex(), "vary": vary}, 20) == [
        datagram(QUERY[:1] + b"ABC"[n % 3:][:1] * 3 + QUERY[4:], f"198.19.0.{(5, 200)[n % 2]}",
                 n + 1) for n in range(20)]


@pytest.mark.parametrize("checksum", [0, 7])
def test_any_other_checksum_is_left(checksum):
    vary = [{"offset": 30, "values": "10.0.0.0/30"}]
    assert write({"hex": datagram(chksum=checksum).hex(), "vary": vary}, 4) == [
        datagram(dst=f"10.0.0.{n}", chksum=checksum) for n in range(4)]


def test_random_stacks_take_any_size():
    draws = random.Random(1)
    stacks = [each for each in (Stack(draws) for _ in range(50)) if each.has_payload]
    sources = [source(f"s{at}", frame={"hex": stack.frame(0, QUERY * 3).hex()}, packets=9, start=at,
                      size={"dist": "uniform", "low": 0, "high": 600})
               for at, stack in enumerate(stacks)]
    run(scenario(sources, seed=1), "-w out.pcap")
    records = captures.read("out.pcap")
    assert len(records) == 9 * len(stacks) > 200
    for at, record in enumerate(records):
        stack = stacks[at // 9]
        room = record.size - len(stack.headers(0)) - 18
        payload = (QUERY * 3).ljust(room, b"\0")[:room] + record.frame[-18:]
        assert record.frame == stack.frame(0, payload), stack.layers
        assert captures.stamp(record.frame).sequence == at % 9


def test_a_stamp_replaces_filler_and_follows_anything_else():
    for payload, keys, kept in (b"x" + b"z" * 18, {}, b"x"), (QUERY, {"stamp": True}, QUERY):
        frame, = write({"hex": datagram(payload).hex()}, **keys)
        assert frame == datagram(kept + frame[-18:]) and captures.stamp(frame).sequence == 0


def test_a_message_that_takes_no_payload_is_only_padded():
    error = bytes(Ether(src=FAR_MAC, dst=FAR_MAC) / IP(src="10.0.0.1") / ICMP(type=3) / bytes(28))
    assert write({"hex": error.hex()}, size=200) == [error.ljust(200, b"\0")]


def test_the_flag_takes_bare_hex_or_a_capture():
    for value in datagram().hex(), handmade.save([datagram()]):
        run("--rate 1 --packets 1 -w out.pcap --frame", value)
        assert captures.read("out.pcap")[0].frame == datagram()


def test_each_copy_is_a_flow():
    assert set(write({"hex": datagram().hex()}, 30, count=3)) == {
        datagram(sport=port) for port in (5000, 5001, 5002)}


def test_it_keeps_its_macs_unless_a_next_hop_is_named(lab):
    tap = lab.tap()
    for flags in "", f"--dst-mac {FAR_MAC}":
        run("--rate 1kpps --packets 1 -i lab0 --frame", {"hex": datagram().hex()}, flags, UNHURRIED,
            inside=lab.near)
    assert tap.frames() == [datagram(), bytes.fromhex(FAR_MAC.replace(":", "")) + datagram()[6:]]


def test_a_socket_sends_the_payload_without_the_padding():
    listener, target = udp_listener()
    with listener:
        run(f"--rate 1kpps --packets 1 --to {target} --frame",
            {"hex": datagram(b"PING").ljust(60, b"\0").hex()}, UNHURRIED)
        assert listener.recv(100) == b"PING"


def test_a_router_finds_every_varied_destination(router):
    frame = {"hex": datagram(bytes(30)).hex(), "vary": [{"offset": 32, "from": 1, "to": 5}]}
    received = router.freshet("run --json --rate 1kpps --packets 20 --frame", frame,
                              UNHURRIED).report["received"]
    assert (received["packets"], received["lost"]) == (20, 0)


@pytest.mark.parametrize("frame, place, words", [
    ({"hex": "0011"}, "frame", "14 to 65535"),
    ({"hex": "0g"}, "frame.hex", "character 2"),
    ({"capture": "none.pcap"}, "frame.capture", "No such file"),
    ({"capture": "in.pcap", "number": 3}, "frame.number", "only 2 packets"),
    ({"capture": "in.pcap", "vary": [{"offset": 5000, "values": [1]}]}, "frame.vary[0].offset",
     "past the frame"),
    ({"capture": "in.pcap", "vary": [{"offset": 30, "from": 1, "to": 256}]}, "frame.vary[0].to",
     "at most 255"),
    ({"capture": "in.pcap", "vary": [{"offset": 33, "bytes": 2, "values": [1]}]}, "frame.vary[0]",
     "only part of this field"),
    ({"capture": "in.pcap", "vary": [{"offset": 1, "values": [1]}] * 2}, "frame.vary[1]",
     "overlaps"),
], ids=lambda each: each if isinstance(each, str) else "")
def test_a_bad_frame_names_the_place(frame, place, words):
    handmade.save([datagram()] * 2)
    error = freshet("run --rate 1 -w out.pcap --frame", frame, status=2).err
    assert f"--{place}: " in error and words in error


def test_its_capture_is_not_overwritten():
    before = handmade.save([datagram()]).read_bytes()
    freshet("run --rate 1 --packets 1 -w in.pcap --frame", {"capture": "in.pcap"}, status=2)
    assert open("in.pcap", "rb").read() == before
