"""Loss, duplicates and reordering, from the sequence numbers in handmade captures."""
import random

import pytest

from handmade import MS, ether, tcp, udp
from measuring import counts, measure, stamp, stamped

WRAP = 2**32


def sent_in_order(sequences):
    """As a network would deliver them: each keeps the send time that goes with its number."""
    first = min(sequences)
    return [ether(udp(stamp(each, each - first - 2 * MS))) for each in sequences]


@pytest.mark.parametrize("sequences, lost, duplicates, reordered", [
    ([0, 1, 2, 3], 0, 0, 0),
    ([1, 3, 2, 4], 0, 0, 1),
    ([1, 2, 2, 4], 1, 1, 0),
    ([0, 4, 1, 2, 3], 0, 0, 3),
    ([0, 2, 1, 1], 0, 1, 1),
    ([1, 0, 2], 0, 0, 1),
    ([5, 2, 6], 2, 0, 1),
    ([7000, 7001], 0, 0, 0),
    ([0, 1_000_000], 999_999, 0, 0),
], ids=str)
@pytest.mark.parametrize("base", [0, WRAP - 3], ids=["from_zero", "across_2_to_the_32"])
def test_each_packet_has_one_fate(base, sequences, lost, duplicates, reordered):
    report = measure(sent_in_order([base + each for each in sequences]))
    assert counts(report) == (len(sequences), lost, duplicates, reordered)
    assert counts(report["sources"][0]) == counts(report)


def test_loss_is_counted_past_2_to_the_32():
    step = 2**30
    assert counts(measure(stamped(range(5000, 10 * step, step)))) == (10, 9 * (step - 1), 0, 0)


def test_a_jumbled_stream_matches_rfc_4737():
    draw = random.Random(1)
    kept = [each for each in range(1, 5000) if draw.random() > 0.05]
    kept += draw.sample(kept, 100)
    sequences = [0, *sorted(kept, key=lambda each: each + draw.uniform(0, 20)), 5000]
    seen, highest, reordered = set(), -1, 0
    for each in sequences:
        reordered += each < highest and each not in seen
        seen.add(each)
        highest = max(highest, each)
    report = measure(sent_in_order(sequences))
    assert counts(report) == (len(sequences), 5001 - len(seen), 100, reordered)
    assert report["loss"] == pytest.approx(1 - len(seen) / 5001)


def test_bursts_are_runs_of_lost_packets():
    missing = {3, 100, 101, *range(2000, 2006)}
    report = measure(stamped([each for each in range(2010) if each not in missing]))
    assert report["loss_bursts"] == {"count": 3, "mean": 3, "longest": 6}


@pytest.mark.parametrize("sequences, count, longest", [
    ([0, 2, 1, 3], 0, 0), ([0, 6, 3, 7], 2, 2), ([0, 5000, 5001], 1, 4999)], ids=str)
def test_a_late_packet_fills_or_splits_its_burst(sequences, count, longest):
    bursts = measure(sent_in_order(sequences))["loss_bursts"]
    assert (bursts["count"], bursts["longest"] or 0) == (count, longest)


@pytest.mark.parametrize("length", [10, 5000])
def test_a_restarted_sender_is_neither_duplicated_nor_reordered(length):
    assert counts(measure(stamped([*range(length)] * 2))) == (2 * length, 0, 0, 0)


def test_flows_are_numbered_apart():
    frames = [ether(udp(stamp(sequence, sequence * MS, source=source, copy=copy)))
              for sequence in range(5) for source in (1, 2) for copy in range(3)
              if (source, copy, sequence) != (2, 1, 3)]
    report = measure(frames, "--flows")
    assert sorted((each["flow_count"], *counts(each)) for each in report["sources"]) == [
        (3, 14, 1, 0, 0), (3, 15, 0, 0, 0)]
    assert sorted(map(counts, report["flows"])) == [(4, 1, 0, 0)] + [(5, 0, 0, 0)] * 5


def test_intervals_show_when_the_loss_was():
    sequences = [each for each in range(3000) if not 1500 <= each < 1510]
    frames = [ether(udp(stamp(each, each * MS))) for each in sequences]
    intervals = measure(frames, times=[each * MS for each in sequences])["intervals"]
    lossy, = [each for each in intervals if each["lost"]]
    assert lossy["lost"] == 10 and 0.5 < lossy["time"] <= 2
    assert (intervals[0]["pps"], intervals[0]["bps"]) == pytest.approx((1000, 480_000), rel=0.02)


def test_frames_that_gro_merged_before_the_capture_are_each_counted():
    merged = ether(tcp(b"".join(bytes(82) + stamp(sequence) for sequence in (0, 1, 3))))
    report = measure([merged])
    assert (*counts(report), report["bytes"]) == (3, 1, 0, 0, 3 * 154)
