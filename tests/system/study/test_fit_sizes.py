"""freshet fit: packet models that keep sizes with gaps, and what each says that it leaves out."""
import json
from pathlib import Path

import numpy as np
import pytest

from programs import freshet
from workloads import SIZE_RUNS, link_delays, public, sent, table

GROUP = np.array([8, 1, 1, 3, 1, 1, 3, 1, 1, 3, 1, 1])


def fitted(trace, *flags):
    return freshet("fit", trace, "-o out.json --json", *flags).json


def delay_ratios(times, sizes, seeds):
    """The fitted model's mean delay over the trace's, on a link that the trace half fills."""
    bps = 16 * sizes.sum() / times[-1]
    return np.array([link_delays(*sent("out.json --duration", times[-1], seed=seed), bps).mean()
                     for seed in seeds]) / link_delays(times, sizes, bps).mean()


def size_runs():
    Path("in.json").write_text(json.dumps({"sources": [SIZE_RUNS]}))
    return sent("in.json --duration 3s")


def video(pictures):
    """Each picture's packets, 20 us apart, at 25 pictures a second."""
    counts = np.ceil(pictures / 1200).astype(int)
    times = np.concatenate([i / 25 + 2e-5 * np.arange(count) for i, count in enumerate(counts)])
    sizes = np.concatenate([[1200] * (count - 1) + [max(total - 1200 * (count - 1), 60)]
                            for total, count in zip(pictures, counts)])
    return times, sizes


@pytest.mark.parametrize("model, chosen", [("auto", "trains"), ("map", "map")])
def test_runs_of_large_packets_are_kept(model, chosen):
    times, sizes = size_runs()
    assert fitted(table(time=times, size=sizes), "--model", model)["model"] == chosen
    assert np.median(delay_ratios(times, sizes, range(7))) == pytest.approx(1, abs=0.4)


def test_a_model_that_loses_them_says_so_and_analyze_suggests_another():
    times, sizes = size_runs()
    report = fitted(table(time=times, size=sizes), "--model poisson")
    assert report["comparison"]["outcome"] == "differs"
    assert any("order of the sizes" in each for each in report["left_out"])
    analysis = freshet("analyze trace.csv --json").json
    assert analysis["suggestion"]["model"] == "trains"
    row = next(row for row in analysis["dispersion"] if row["scale"] == 0.1)
    sums = np.bincount(((times - times[0]) / 0.1).astype(int), sizes)[:-1]
    assert row["byte_index"] == pytest.approx(
        sums.var() / sums.mean() * sizes.mean() / (sizes ** 2).mean(), rel=0.01)
    assert row["index"] < 2 and analysis["byte_hurst"]["estimate"] > analysis["hurst"]["estimate"]


def test_a_video_keeps_its_group_of_pictures():
    noise = np.random.default_rng(1).lognormal(0, 0.15, 600)
    times, sizes = video(np.round(3000 * np.tile(GROUP, 50) * noise))
    report = fitted(table(time=times, size=sizes))
    assert report["model"] == "video" and report["details"]["pictures_per_group"] == 12
    assert delay_ratios(times, sizes, range(3)) == pytest.approx(1, abs=0.15)
    times, sizes = sent("out.json --duration 10s")
    pictures = np.add.reduceat(sizes, np.flatnonzero(np.diff(times, prepend=-1) > 0.01))
    assert len(pictures) == pytest.approx(250, abs=2)
    assert set(np.diff(np.flatnonzero(pictures > 15500))) == {12}


def test_real_scenes_keep_their_delay():
    times, sizes = video(np.round(60 * np.loadtxt(public("traces/video-vbr.txt.gz"))))
    fitted(table(time=times, size=sizes), "--model video")
    assert 0.5 < np.median(delay_ratios(times, sizes, range(9))) < 2


@pytest.mark.parametrize("model, words", [("video", "steady interval"), ("trains", "sizes")])
def test_a_trace_of_another_kind_is_refused(model, words):
    trace = table(gap=np.random.default_rng(1).exponential(1, 300))
    assert words in freshet("fit", trace, "-o out.json --model", model, status=2).err


def mixed():
    poisson = {"model": "poisson", "rate": 300}
    Path("in.json").write_text(json.dumps({"sources": [
        {"arrivals": poisson, "count": 3, "size": {"dist": "choice", "values": [74, 1400]},
         "stamp": False, "packet": {"protocol": "tcp", "dst": "2001:db8::7"}},
        {"arrivals": poisson, "size": 100}]}))
    freshet("run in.json --seed 1 --duration 1s -w trace.pcap")
    return "trace.pcap"


def test_one_source_keeps_the_main_protocol_and_version_and_lists_the_rest():
    report = fitted(mixed(), "--model poisson --html page.html")
    assert report["scenario"]["sources"][0]["packet"] == {
        "protocol": "tcp", "dst": "2001:2:0:1::1", "src_port": "1024-1027"}
    assert [each.split(",")[0] for each in report["left_out"]] == ["UDP", "IPv4", "Addresses"]
    assert report["comparison"]["flows"]["count"] == {"trace": 4, "other": 4}
    assert "IPv4, which 2" in Path("page.html").read_text()


def test_classes_keep_each_version():
    report = fitted(mixed(), "--model classes")
    shares = report["comparison"]["flows"]["packet_shares"]["ipv6"]
    assert shares["other"] == pytest.approx(shares["trace"], abs=0.02) and shares["trace"] > 0.7


@pytest.mark.parametrize("gaps", [np.tile([0.001] * 19 + [0.5], 3), np.tile([0.001, 0.02], 30)])
def test_analyze_suggests_only_what_fit_takes(gaps):
    trace = table(gap=gaps)
    model = freshet("analyze", trace, "--json").json["suggestion"]["model"]
    assert fitted(trace, "--model", model)["pps"] == pytest.approx(1 / gaps.mean(), rel=0.3)


def test_the_time_limit_also_cuts_the_comparison_of_a_long_trace():
    freshet("run --model poisson --rate 1000 --packets 100000 --csv long.csv")
    report = fitted("long.csv", "--model poisson --time-limit 1ns")
    assert report["timed_out"] and "comparison" not in report
    assert "freshet compare" in " ".join(report["notes"])
