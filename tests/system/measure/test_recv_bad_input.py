"""Foreign, cut and damaged packets, and bad flags for the commands that measure."""
import random
from pathlib import Path

import pytest

from handmade import ether, filler, fragments, opaque, patched, tag, tcp, udp
from measuring import counts, measure, stamp, stamped
from programs import freshet, scenario, source

PORTS = "-i lab0 --receive lab1 --gateway 198.18.0.254"


def test_foreign_packets_are_counted_apart():
    foreign = [opaque(60), ether(udp()), ether(tcp()), ether(udp(b"")), ether(udp(bytes(18))),
               ether(udp(stamp(1, version=0xF2)))]
    first, last = stamped([0, 1])
    report = measure([first, *foreign, last])
    assert (counts(report), report["foreign"], report["cut"]) == ((2, 0, 0, 0), 6, 0)


def test_a_stamp_is_found_under_tags_and_before_a_trailer():
    frames = [ether(udp(stamp(0)), tag(5, 0x88A8) + tag(6)), ether(udp(stamp(1))) + filler(4),
              ether(tcp(stamp(2))), ether(udp(filler(1400) + stamp(3)))]
    report = measure(frames)
    assert (counts(report), report["foreign"]) == ((4, 0, 0, 0), 0)
    assert report["bytes"] == sum(map(len, frames))


def test_a_frame_cut_at_any_length_is_cut():
    frame, = stamped([0])
    report = measure([(frame[:kept], len(frame)) for kept in range(14, len(frame))])
    assert (report["packets"], report["foreign"], report["cut"]) == (0, 46, 46)


def test_a_fragmented_packet_counts_at_most_once():
    report = measure([ether(each) for each in fragments(udp(filler(2000) + stamp(0)), 800)])
    assert report["packets"] <= 1 and report["packets"] + report["foreign"] == 3


def test_a_stamp_with_a_wrong_byte_is_foreign():
    frame, = stamped([0])
    report = measure([patched(frame, at, bytes([frame[at] ^ 0x10])) for at in range(42, 60)])
    assert (report["packets"], report["foreign"]) == (0, 18)


def test_random_damage_leaves_other_flows_alone():
    draw, frames = random.Random(1), []
    shapes = [ether(udp(stamp(0, source=2))), ether(tcp(stamp(0, source=2)), tag(1)),
              ether(udp(stamp(0, source=2), src="fd00::1", dst="fd00::2"))]
    for good in stamped(range(5000)):
        damaged = bytearray(draw.choice(shapes))
        for _ in range(draw.randint(1, 4)):
            damaged[draw.randrange(12, len(damaged))] = draw.randrange(256)
        frames += [good, bytes(damaged[:draw.choice([None, draw.randint(14, 60)])])]
    report = measure(frames)
    assert (5000, 0, 0, 0) in map(counts, report["sources"])
    assert report["packets"] + report["foreign"] == 10000


def test_valid_stamps_of_random_values_harm_nothing():
    draw = random.Random(2)
    frames = [ether(udp(stamp(draw.getrandbits(32), draw.getrandbits(40),
                              draw.getrandbits(draw.choice([1, 24])),
                              draw.getrandbits(draw.choice([1, 24]))))) for _ in range(5000)]
    times = [draw.getrandbits(draw.choice([20, 58])) for _ in frames]
    report = measure(frames, "--flows", times=times)
    assert 5000 in (report["packets"], report["packets"] + report["untracked"])
    assert 0 <= report["loss"] <= 1


@pytest.mark.parametrize("command, named", [
    ("recv", "--listen"),
    ("recv -r absent.pcap", "absent.pcap"),
    ("recv -r text", "text"),
    ("recv -r text -i lab1", "-r"),
    ("recv -i absent0 --duration 1", "absent0"),
    ("recv --listen 127.0.0.1:70000 --duration 1", "70000"),
    ("recv -i lab1 --duration 1 --address nowhere", "nowhere"),
    ("recv -i lab1 --duration 1 --max-loss 2", "--max-loss"),
    ("recv -i lab1 --duration 1 --max-latency soon", "--max-latency"),
    ("run --rate 1 --packets 1 -w out.pcap --max-loss 0", "--receive"),
    ("run --rate 1 --packets 1 -i lab0 --dst-mac 02:00:00:00:00:02 --receive absent0", "absent0"),
    ("rfc2544 -i lab0", "--receive"),
    ("rfc2544 --receive lab1", "-i"),
    (f"rfc2544 {PORTS} --tests speed", "speed"),
    (f"rfc2544 {PORTS} --sizes 10", "10"),
    (f"rfc2544 {PORTS} --sizes 64,huge", "huge"),
    (f"rfc2544 {PORTS} --trial 0", "--trial"),
    (f"rfc2544 {PORTS} --resolution 0", "--resolution"),
    (f"rfc2544 {PORTS} --max-rate 0", "--max-rate"),
    (f"rfc2544 {PORTS} --repeats 0", "--repeats"),
    (f"rfc2544 {PORTS} --expect 64", "--expect"),
    (f"rfc2544 {PORTS} --sizes 64 --expect 128:1kpps", "128"),
    (f"search {PORTS}", "scenario"),
    ("search scenario.json -i lab0", "--receive"),
    (f"search scenario.json {PORTS} --vary nobody", "nobody"),
    (f"search scenario.json {PORTS} --judge nobody", "nobody"),
    (f"search scenario.json {PORTS} --max-scale 0", "--max-scale"),
], ids=lambda text: text.replace(PORTS, ""))
def test_bad_usage_is_named(router, command, named):
    Path("text").write_text("This is no capture, however long it goes on.\n")
    scenario([source("web")])
    assert named.lower() in freshet(command, inside=router.tester, status=(1, 2) if "absent0"
                                    in command else 2).err.lower()


@pytest.mark.parametrize("expect", [{"loss": 2}, {"latency": "soon"}, {"mos": 9}, {"los": 0}, 3],
                         ids=str)
def test_a_bad_expectation_is_refused(expect):
    assert "expect" in freshet("check", scenario([source("web", expect=expect)]), status=2).err


def test_a_group_without_a_route_asks_for_its_interface():
    assert "name the group's interface" in freshet("recv --listen 239.1.1.1:9000", status=1).err
