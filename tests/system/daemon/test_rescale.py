"""Changes of load, judged by the capture's timestamps against the reply's `at`."""
import time

import pytest

import captures
from captures import SECOND
from programs import source, wait_until

MILLISECOND = SECOND // 1000
BLUR = 2000  # nanoseconds: `at` is a double


def change(daemon, method="rescale", **params):
    return round(daemon.call(method, name="a", **params)["at"] * SECOND)


def finish(daemon):
    daemon.shutdown()
    return captures.read("out.pcap")


def gaps(records, start, end=2**63):
    times = [record.time for record in records if start + BLUR < record.time < end - BLUR]
    return {after - before for before, after in zip(times, times[1:])}


def test_factor_and_rate_take_effect_at_the_time_given(daemon):
    start = round(daemon.start(source("a", 1000))["at"] * SECOND)
    instants = [start]
    for params in ({"factor": 2}, {"factor": 2}, {"rate": "2.4Mbps"}, {"factor": 0.5}):
        daemon.await_more(20)
        instants.append(change(daemon, **params))
    daemon.await_more(20)
    records = finish(daemon)
    assert abs(records[0].time - start) < BLUR
    found = [gaps(records, *span) for span in zip(instants, [*instants[1:], 2**63])]
    assert found == [{1000_000}, {500_000}, {500_000}, {200_000}, {2000_000}]
    assert [captures.stamp(each.frame).sequence for each in records] == list(range(len(records)))


def test_a_factor_cuts_a_long_gap_short(daemon):
    daemon.start(source("a", 0.001))
    wait_until(daemon.packets)
    at = change(daemon, factor=1e5)
    daemon.await_more(2)
    assert finish(daemon)[1].time - at == pytest.approx(10 * MILLISECOND, rel=0.05)


def test_count_adds_and_removes_copies_and_leaves_the_others_alone(daemon):
    daemon.start(source("a", 500, count=2))
    daemon.await_more(20)
    more = change(daemon, count=5)
    daemon.await_more(50)
    fewer = change(daemon, count=1)
    daemon.await_more(20)
    copies = captures.grouped(finish(daemon), lambda record: captures.stamp(record.frame).copy)
    assert sorted(copies) == [0, 1, 2, 3, 4]
    for copy, records in copies.items():
        assert gaps(records, 0) == {2 * MILLISECOND}
        assert (records[0].time > more - BLUR) == (copy >= 2)
        assert (records[-1].time < fewer + BLUR) == (copy >= 1)


def test_a_ramp_is_linear(daemon):
    daemon.start(source("a", 1000))
    at = change(daemon, factor=9, over="400ms")
    daemon.await_more(2300)
    records = finish(daemon)
    quarters = [sum(0 <= record.time - at - quarter * SECOND // 10 < SECOND // 10
                    for record in records) for quarter in range(4)]
    assert quarters == pytest.approx([200, 400, 600, 800], abs=2)
    assert gaps(records, at + 400 * MILLISECOND) <= {111_111, 111_112}


def test_pause_is_silent_and_resume_sends_no_backlog(daemon):
    daemon.start(source("a", 1000))
    daemon.await_more(10)
    paused = change(daemon, "pause")
    time.sleep(0.1)
    resumed = change(daemon, "resume")
    daemon.await_more(20)
    stopped = change(daemon, "stop")
    records = finish(daemon)
    assert not [record for record in records if paused + BLUR < record.time < resumed - BLUR]
    assert gaps(records, resumed) == {MILLISECOND}
    assert -BLUR < stopped - records[-1].time < MILLISECOND + BLUR


def test_a_factor_changes_the_number_of_calls_and_a_rate_is_refused(daemon):
    daemon.start({"name": "a", "count": 10, "arrivals": {"model": "speech"}})
    change(daemon, factor=2.46)
    assert "count" in daemon.refused("rescale", name="a", rate=5)["message"]
    assert daemon.call("stats")["sources"][0]["count"] == 25
