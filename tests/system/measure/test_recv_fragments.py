"""A fragmented datagram arrives when all of it has, as tshark sees it."""
import random
import subprocess

import pytest

from handmade import CLIENT6, MS, SERVER6, ether, fragments, save, udp
from measuring import counts, interrupt, listening, measure, stamp
from network import FAR_IP
from programs import PATIENCE, UNHURRIED, freshet, run, wait_until

FAMILIES = pytest.mark.parametrize("addresses", [{}, {"src": CLIENT6, "dst": SERVER6}],
                                   ids=["ipv4", "ipv6"])


def pieces(sequence, payload=1600, size=1480, ident=None, **addresses):
    packet = udp(bytes(payload - 18) + stamp(sequence, sequence * MS),
                 ident=sequence if ident is None else ident, **addresses)
    return [ether(each) for each in fragments(packet, size)]


def test_what_arrives_is_what_tshark_reassembles():
    draw = random.Random(1)
    frames = [each for sequence in range(1, 200) for each in pieces(sequence, 4000)
              if draw.random() > 0.1]
    frames = sorted(frames, key=lambda each: frames.index(each) + draw.uniform(0, 8))
    path = save([*pieces(0), *frames, *pieces(200)])
    whole = len(subprocess.check_output(["tshark", "-r", path, "-Y", "udp"], timeout=PATIENCE,
                                        stderr=subprocess.DEVNULL).splitlines())
    report = freshet("recv --json -r", path).json
    assert counts(report)[:3] == (whole, 201 - whole, 0) and 100 < whole < 180
    assert 0 < report["incomplete"] <= report["lost"]


@FAMILIES
@pytest.mark.parametrize("order", [1, -1], ids=["forwards", "backwards"])
@pytest.mark.parametrize("payload, size", [(1473, 1480), (1480, 1480), (1489, 1480), (40, 8)])
def test_a_stamp_may_straddle_fragments(addresses, order, payload, size):
    report = measure([each for sequence in range(3)
                      for each in pieces(sequence, payload, size, **addresses)[::order]])
    assert counts(report) == (3, 0, 0, 0)
    assert report["bytes"] == 3 * (payload + (62 if addresses else 42))


@FAMILIES
def test_a_remnant_does_not_complete_a_later_datagram_with_its_id(addresses):
    first, broken, last = (pieces(each, 4000, ident=7, **addresses) for each in range(3))
    assert counts(measure([*first, broken[0], *last])) == (2, 1, 0, 0)
    assert counts(measure([*first, *broken[:2], last[0], last[2]]))[0] == 1


def test_a_repeated_fragment_is_no_second_datagram():
    one, two, three = pieces(0, 4000)
    assert counts(measure([one, two, one, two, three])) == (1, 0, 0, 0)


def test_the_kernels_fragments_are_counted(lab):
    receiver = listening("-i lab1", inside=lab.far)
    run("--rate 1000 --packets 20 --payload 1480 --tolerance 1 --to", f"{FAR_IP}:9", UNHURRIED,
        inside=lab.near)
    wait_until(lambda: lab.far.received("lab1")[0] >= 40)
    assert counts(interrupt(receiver))[:3] == (20, 0, 0)
