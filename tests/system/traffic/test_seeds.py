"""What a seed promises."""
from pathlib import Path

import pytest

import captures
from network import FAR_MAC, NEAR_MAC
from programs import UNHURRIED, one_of_each_model, run, scenario, source

PACKET = {"src_mac": NEAR_MAC, "dst_mac": FAR_MAC,
          "dst": {"from": "198.19.0.1", "to": "198.19.9.9", "pick": "random"}}


def mixture():
    return scenario(one_of_each_model(count=5, size="imix", packet=PACKET))


def capture(*arguments):
    report = run(*arguments, "--duration 1s -w out.pcap")
    assert report["packets"] > 100
    return Path("out.pcap").read_bytes(), report["seed"]


def flows(frames):
    """Each flow's frames in order, less the send time and the sums that cover it."""
    timeless = [frame[:40] + frame[42:-15] + frame[-10:-2] for frame in frames]
    return captures.grouped(timeless, lambda frame: frame[34:38])


def test_one_seed_gives_one_file_and_another_seed_another():
    first = capture(mixture(), "--seed 7")
    assert capture(mixture(), "--seed 7 --threads 2") == first
    assert capture(mixture(), "--seed 8")[0] != first[0]


def test_a_drawn_seed_is_reported_and_repeats_the_run():
    data, seed = capture(mixture())
    assert capture(mixture(), "--seed", seed)[0] == data
    assert capture(mixture())[1] != seed


def test_a_source_does_not_depend_on_the_others():
    own = source("own", model="poisson", count=3, size="imix", packet={**PACKET, "dst_port": 7})
    alone = captures.parse(capture(scenario([own]), "--seed 7")[0])
    among = captures.parse(capture(scenario([*one_of_each_model(count=9), own]), "--seed 7")[0])
    assert [record for record in among if captures.dst_port(record.frame) == 7] == alone


def test_packets_means_the_first_in_time_order():
    everything = captures.parse(capture(mixture(), "--seed 7")[0])
    first = captures.parse(capture(mixture(), "--seed 7 --packets 777")[0])
    assert first == everything[:777]
    assert [record.time for record in everything] == sorted(record.time for record in everything)


@pytest.mark.parametrize("limit", ["--duration 0.2", "--packets 501", "--packets 501 --topspeed"])
@pytest.mark.parametrize("threads", [1, 2])
def test_the_wire_carries_the_packets_of_the_file(lab, threads, limit):
    tap = lab.tap()
    written = run(mixture(), limit, "--seed 7 -w out.pcap")
    sent = run(mixture(), limit, "--seed 7 -i lab0 --threads", threads, UNHURRIED, inside=lab.near)
    assert sent["packets"] == written["packets"] > 100
    assert flows(tap.frames()) == flows(record.frame for record in captures.read("out.pcap"))
