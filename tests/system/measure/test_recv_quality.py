"""Latency, jitter, MOS and DSCP against independent calculations, and limits on them."""
import numpy
import pytest

import captures
from handmade import MS, ether, save, udp
from measuring import counts, measure, stamp, stamped
from programs import freshet, run


def delayed(delays, *flags, gap=20 * MS, first=0, **options):
    sent = [first + index * gap for index in range(len(delays))]
    return measure([ether(udp(stamp(index, time))) for index, time in enumerate(sent)], *flags,
                   times=[time + int(delay) for time, delay in zip(sent, delays)], **options)


def e_model(delay, loss):
    """ITU-T G.107 as Cole and Rosenbluth reduce it, for G.711 with concealment and random loss."""
    milliseconds, percent = delay * 1e3, loss * 100
    rating = (93.2 - 0.024 * milliseconds - 0.11 * max(0, milliseconds - 177.3)
              - 95 * percent / (percent + 25.1))
    return 1 + 0.035 * rating + 7e-6 * rating * (rating - 60) * (100 - rating)


def test_latency_matches_numpy():
    delays = numpy.random.default_rng(1).lognormal(13, 0.7, 5000).astype(int)
    latency, seconds = delayed(delays)["latency"], delays / 1e9
    assert [latency[name] for name in ("min", "mean", "max")] == pytest.approx(
        [seconds.min(), seconds.mean(), seconds.max()], rel=1e-4)
    assert [latency["p50"], latency["p99"]] == pytest.approx(
        numpy.percentile(seconds, [50, 99]), rel=0.02)


def test_latency_survives_the_wrap_of_the_stamps_time():
    latency = delayed([3 * MS] * 1200, gap=1000 * MS)["latency"]
    assert [latency[name] for name in ("min", "p50", "max")] == pytest.approx([0.003] * 3)


def test_a_senders_clock_that_is_ahead_gives_no_huge_latency():
    report = delayed([-5 * MS] * 10, first=10 * MS)
    assert -0.0051 < report["latency"]["min"] <= report["latency"]["max"] <= 0
    assert report["jitter"] == 0


def test_jitter_follows_rfc_3550():
    delays = numpy.random.default_rng(2).integers(MS, 5 * MS, 2000)
    jitter = 0
    for step in numpy.abs(numpy.diff(delays)):
        jitter += (step - jitter) / 16
    assert delayed(delays)["jitter"] == pytest.approx(jitter / 1e9, rel=0.001)


@pytest.mark.parametrize("delay, loss", [(0, 0), (0, 0.03), (0.1, 0.01), (0.3, 0)])
def test_mos_follows_the_e_model(delay, loss):
    run("--model speech --seed 1 --packets 5000 -w call.pcap")
    records = captures.read("call.pcap")
    kept = numpy.random.default_rng(3).random(len(records)) >= loss
    frames = [each.frame[:-18] + stamp(index, each.time) for index, each in enumerate(records)]
    heard = numpy.flatnonzero(kept)
    report = measure([frames[index] for index in heard],
                     times=[records[index].time + int(delay * 1e9) for index in heard])
    call, = report["sources"]
    packetization = 0.02
    assert call["mos"] == pytest.approx(e_model(delay + packetization, call["loss"]), abs=0.1)


def test_only_speech_has_a_mos():
    assert measure(stamped(range(10)))["sources"][0].get("mos") is None


@pytest.mark.parametrize("addresses", [{}, {"src": "fd00::1", "dst": "fd00::2"}], ids=["4", "6"])
def test_each_dscp_is_counted(addresses):
    marks = [46 << 2, 46 << 2 | 3, 0, 10 << 2]
    report = measure([ether(udp(stamp(index), tos=tos, **addresses))
                      for index, tos in enumerate(marks)])
    assert report["dscp"] == report["sources"][0]["dscp"] == {"46": 2, "0": 1, "10": 1}


@pytest.mark.parametrize("limit, status", [("0", 3), ("0.09", 3), ("0.1", 0), ("20%", 0)])
def test_max_loss_sets_the_exit_status(limit, status):
    report = measure(stamped([0, 1, 2, 3, 5, 6, 7, 8, 9]), "--max-loss", limit, status=status)
    check, = report["verdict"]["checks"]
    assert (check["metric"], check["value"]) == ("loss", 0.1)
    assert report["verdict"]["passed"] == check["passed"] == (status == 0)


@pytest.mark.parametrize("slow, status", [(5, 0), (20, 3)])
def test_max_latency_judges_the_99th_percentile(slow, status):
    report = delayed([MS] * (1000 - slow) + [9 * MS] * slow, "--max-latency 2ms", status=status)
    assert report["verdict"]["passed"] == (status == 0)


@pytest.mark.parametrize("limit", ["--max-loss 0.5", "--max-latency 1s"])
def test_hearing_nothing_meets_no_limit(limit):
    assert not measure([ether(udp())], limit, status=3)["verdict"]["passed"]


def test_packets_ends_the_reading():
    assert counts(measure(stamped(range(100)), "--packets 7")) == (7, 0, 0, 0)


def test_the_text_report_gives_the_loss():
    text = freshet("recv --flows -r", save(stamped([0, 1, 3]))).out
    assert "lost" in text.lower() and "25" in text


def test_jitter_max_remembers_what_the_estimate_forgets():
    delays = [MS + index % 2 * MS // 2 for index in range(500)] + [MS] * 500
    report = delayed(delays, "--flows")
    assert report["jitter"] < 1e-8
    for each in (report, report["sources"][0], report["flows"][0]):
        assert each["jitter_max"] == pytest.approx(0.0005, rel=1e-4)


def test_what_was_not_measured_is_null():
    report = measure([ether(udp())])
    assert [report[name] for name in ("loss", "jitter", "jitter_max", "pps", "bps", "outages",
                                      "longest_outage")] == [None] * 7
    assert report["ports"] == []
