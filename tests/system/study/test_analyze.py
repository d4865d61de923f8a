"""`freshet analyze`, against NumPy, SciPy, tshark and closed forms."""
import re
import subprocess
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from browser import Page
from programs import freshet, run, scenario, source
from workloads import generated, public, table

MMPP = {"model": "mmpp", "rates": [100, 1000], "generator": [[-1, 1], [4, -4]]}


def analyze(*arguments, **options):
    return freshet("analyze --json", *arguments, **options).json


def test_statistics_agree_with_numpy_and_scipy():
    random = np.random.default_rng(1)
    gaps = np.round(random.lognormal(-7, 1, 9000) * (1.5 + np.sin(np.arange(9000) / 40)), 9)
    sizes = np.minimum(60 + np.round(gaps * 1e5 + random.exponential(200, 9000), -1), 1514)
    report = analyze(table(gap=gaps, size=sizes), "--histogram sturges")
    for ours, values in ((report["gaps"], gaps), (report["sizes"], sizes)):
        centred = values - values.mean()
        counts, edges = np.histogram(values, "sturges")
        expected = {"n": 9000, "mean": values.mean(), "median": np.median(values),
                    "cv": stats.variation(values), "scv": stats.variation(values) ** 2,
                    "lexis": values.var() / values.mean(), "skewness": stats.skew(values),
                    "kurtosis": stats.kurtosis(values, fisher=False)}
        assert {key: ours[key] for key in expected} == approx(expected)
        assert ours["quantiles"]["p99"] == approx(np.quantile(values, 0.99))
        assert ours["histogram"] == {"edges": approx(edges), "counts": list(counts)}
        assert {"1", "10", "100", "1000", "8000"} <= set(ours["acf"])
        assert ours["acf"] == approx(
            {lag: centred[int(lag):] @ centred[:-int(lag)] / (centred @ centred)
             for lag in ours["acf"]}, abs=1e-9)
    both = report["dependence"]
    assert both["linear"] == approx(stats.pearsonr(gaps, sizes)[0])
    assert both["rank"] == approx(stats.spearmanr(gaps, sizes)[0])
    assert both["next_gap"]["rank"] == approx(stats.spearmanr(gaps[1:], sizes[:-1])[0], abs=1e-5)
    joint = np.histogram2d(sizes, gaps, [both["joint"]["size_edges"], both["joint"]["gap_edges"]])
    assert np.abs(joint[0] - both["joint"]["counts"]).max() <= 1
    for rule in ("scott", "fd", 7):
        cells = analyze("trace.csv --histogram", rule)["gaps"]["histogram"]["counts"]
        assert cells == list(np.histogram(gaps, rule)[0])


@pytest.mark.parametrize("name, columns, expected", [
    ("bc-paug89.iat", "gap", [999999, 0.00314282, 3.22361, 9.34592, 0.200048, 0.098796, 0.015726]),
    ("livemaps-1030", "gap", [170659, 8967.78, 0.392698, 0.461133, 0.218617, 0.010228, 0.001601]),
    ("nile-minima", "value", [663, 1148.125, 0.005966, 0.243365, 0.574938, 0.277723, -0.104843]),
    ("video-vbr", "value", [1000, 122.746, 0.286282, 1.2943, 0.958413, 0.514821, -0.137706])])
def test_public_traces_have_their_known_statistics(name, columns, expected):
    ours = analyze(public(f"traces/{name}.txt.gz"), "--columns", columns)[columns + "s"]
    figures = [ours[key] for key in ("n", "mean", "scv", "skewness")]
    assert figures + [ours["acf"][lag] for lag in ("1", "10", "100")] == approx(
        expected, rel=1e-5, abs=1e-6)


def test_an_mmpp_has_its_closed_form_dispersion():
    report = analyze(generated(MMPP, 400000))
    index = {each["scale"]: each["index"] for each in report["dispersion"]}
    assert [index[0.01], index[0.1], index[1]] == approx([5.552, 40.447, 149.364], rel=0.1)
    assert report["poisson"]["rejected"] and report["suggestion"]["model"] == "mmpp"
    assert not report["trend"]["found"] and report["cycles"] == report["abnormal_periods"] == []


@pytest.mark.parametrize("arrivals, model", [
    ({"model": "poisson", "rate": 500}, "poisson"), ({"model": "cbr", "rate": 300}, "cbr"),
    ({"model": "renewal", "gap": {"dist": "weibull", "shape": 0.7, "scale": 0.01}}, "renewal"),
    ({"model": "onoff", "rate": 1000, "on": {"dist": "exponential", "mean": 0.02},
      "off": {"dist": "exponential", "mean": 0.1}}, "onoff"),
    ({"model": "selfsimilar", "rate": 300, "hurst": 0.85}, "selfsimilar"),
    ({"model": "speech"}, "speech")], ids=lambda each: each if isinstance(each, str) else "")
def test_it_suggests_the_model_that_made_the_traffic(arrivals, model):
    report = analyze(generated(arrivals, 40000, file="trace.pcap"))
    assert report["suggestion"]["model"] == model
    assert report["poisson"]["rejected"] == (model != "poisson")
    assert f"--model {model}" in report["summary"][-1]


def test_flows_protocols_and_parts_agree_with_tshark():
    run(scenario([source("a", 200, "poisson", count=3, size="imix"),
                  source("b", 90, size=300, packet={"protocol": "tcp", "dst": "2001:db8::1"}),
                  source("c", 10, packet={"protocol": "icmp", "vlan": 5})]),
        "--seed 1 --duration 2s -w trace.pcap")
    fields = "frame.time_relative frame.len _ws.col.Protocol udp.srcport".split()
    rows = [line.split("\t") for line in subprocess.run(
        ["tshark", "-r", "trace.pcap", "-Tfields", *(f"-e{each}" for each in fields)],
        capture_output=True, text=True, check=True).stdout.splitlines()]
    report = analyze("trace.pcap")
    assert {each["name"]: each["packets"] for each in report["protocols"]} == Counter(
        row[2] for row in rows)
    assert report["flows"]["count"] == 5 and report["bytes"] == sum(int(row[1]) for row in rows)
    largest = report["flows"]["largest"][0]
    port = re.match(r"UDP 198.18.0.1:(\d+) > 198.19.0.1:\d+$", largest["name"])[1]
    assert largest["bytes"] == sum(int(row[1]) for row in rows if row[3] == port)

    chosen = [float(row[0]) for row in rows if row[2] == "UDP" and 0.5 <= float(row[0]) < 1.25]
    with open("trace.pcap", "rb") as pipe:
        part = analyze("- --filter udp --from 500ms --until 1.25", stdin=pipe)
    assert (part["packets"], part["duration"]) == (len(chosen), approx(chosen[-1] - chosen[0]))
    times = [float(row[0]) for row in rows]
    assert analyze(table(time=times), "--from 1")["packets"] == sum(time >= 1 for time in times)


def test_a_flood_and_a_break_are_flagged_and_left_out_only_on_request():
    random = np.random.default_rng(2)
    times = np.sort(np.r_[random.uniform(0, 200, 20000), random.uniform(50, 54, 6000)])
    table(time=np.where(times > 150, times + 0.7, times))
    whole, clean = analyze("trace.csv"), analyze("trace.csv --drop-outliers")
    period = whole["abnormal_periods"][0]
    assert (period["from"], period["until"]) == (approx(50, abs=1), approx(54, abs=1))
    assert whole["gaps"]["outliers"]["first"] == [
        {"position": np.sum(times <= 150), "value": approx(0.7, abs=0.05)}]
    assert whole["packets"] == 26000 == clean["packets"] + clean["left_out"]
    assert clean["pps"] == approx(100, rel=0.02)
    assert whole["poisson"]["rejected"] and not clean["poisson"]["rejected"]


def test_a_cycle_and_a_trend_are_measured():
    points = [[t, 1 + t / 200 + 0.5 * np.sin(2 * np.pi * t / 25)] for t in range(201)]
    run(scenario([source("a", 100, "poisson", profile={"points": points, "shape": "linear"})]),
        "--seed 1 --duration 200s --csv trace.csv")
    report = analyze("trace.csv")
    assert [(each["period"], each["amplitude"]) for each in report["cycles"]] == [
        (approx(25, rel=0.02), approx(50, rel=0.1))]
    assert report["trend"]["found"] and report["trend"]["last"] == approx(200, rel=0.1)


@pytest.mark.parametrize("text, words", [
    ("time\n5\n", "One packet has no gap"), ("time\n" + "5\n" * 200, "have one time"),
    ("value\n" + "0.1\n" * 200, "Every value is 0.1"), ("value\n-1\n1\n", "mean of 0"),
    ("gap,size\n" + "0.1,60\n" * 2000, "steady pace"), ("gap\n0\n0\n1\n", "this has 3"),
    ("gap,size\n" + "0,0\n" * 999 + "1e9,1\n", "Try"), ("value\n" + "0\n" * 99 + "1\n", "Try")],
    ids=range(8))
def test_degenerate_data_is_explained(text, words):
    Path("trace.csv").write_text(text)
    out = freshet("analyze trace.csv --html page.html").out
    assert words in " ".join(out.split())
    assert not re.search(r"(?i)(?<![a-z])(nan|inf)\b", out + Path("page.html").read_text())


@pytest.mark.parametrize("flags, words", [
    ("", "name a capture"), ("none.csv", "cannot open none.csv"), (".", "is a folder"),
    ("empty.csv", "empty.csv: no row"), ("trace.csv --filter udp", "drop --filter"),
    ("trace.csv --from 1h", "lasts 3 s"), ("trace.csv --from 2 --until 1", "--until: 1 is not"),
    ("trace.csv --bin 1ns", "give at least 200 ns"), ("trace.csv --bin 0", "--bin"),
    ("trace.csv --columns gaps", 'did you mean "gap"'), ("trace.csv --histogram 0", "--histogram"),
    ("trace.csv --html trace.csv", "also an input")])
def test_bad_usage_names_the_remedy(flags, words):
    table(time=[0, 1, 3])
    Path("empty.csv").touch()
    assert words in freshet("analyze", flags, status=2).err


def test_the_page_has_every_plot_and_stays_small():
    freshet("analyze --html page.html", generated(MMPP, 100000, "--size imix", file="trace.pcap"))
    page = Page("page.html")
    titles = " | ".join(page.plots)
    assert titles.count("The trace, in bins") == titles.count("Poisson, in bins") == 5
    for part in ("Index of dispersion", "Histogram of the sizes", "Autocorrelation of the gaps",
                 "Q-Q", "P-P", "Variance-time", "Rescaled range", "Hill"):
        assert part in titles
    assert page.table("Protocols")[0]["Packets"] == "100,000" and "--model mmpp" in page.text
    assert Path("page.html").stat().st_size < 300_000
