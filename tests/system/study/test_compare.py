"""freshet compare: its queues against independent solutions, and its verdicts."""
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize

from programs import freshet
from queues import Map, found_by_arrivals
from workloads import generated, public, table

LOADS = [0.2, 0.35, 0.5, 0.65, 0.8]
POISSON = {"model": "poisson", "rate": 1000}
MMPP = {"model": "mmpp", "rates": [100, 1000], "generator": [[-10, 10], [40, -40]]}
HIDDEN_MOVES = {"model": "map", "d0": [[-9, 2, 0], [0, -3, 1], [0.5, 0, -40]],
                "d1": [[6, 0, 1], [0.5, 1.5, 0], [0, 1.5, 38]]}


def scenario(arrivals, file="model.json", **source):
    Path(file).write_text(json.dumps({"sources": [{"arrivals": arrivals, **source}]}))
    return file


def compare(*arguments):
    process = freshet("compare --json", *arguments, status=(0, 3))
    assert process.popen.returncode == (0 if process.json["match"] else 3)
    assert process.json["match"] == (process.json["distance"] <= 1)
    return process.json


def failed(report):
    return {check["name"] for check in report["checks"] if not check["passed"]}


def column(rows, key):
    return [row[key] for row in rows]


def exponential(count, seed=1):
    return np.random.default_rng(seed).exponential(0.001, count)


@pytest.mark.parametrize("arrivals", [MMPP, HIDDEN_MOVES], ids=["mmpp", "map"])
def test_a_map_is_solved_exactly(arrivals):
    if arrivals is MMPP:  # a scale speeds the packets up, and not the chain
        d1 = 2 * np.diag(arrivals["rates"])
        d0 = np.array(arrivals["generator"]) - d1
    else:
        d0, d1 = 2 * np.array(arrivals["d0"]), 2 * np.array(arrivals["d1"])
    report = compare(table(gap=exponential(400)), scenario(arrivals, scale=2),
                     "--utilization 0.6,10%")
    assert report["other"]["method"] == "exact"
    assert column(report["queue"], "utilization") == [0.1, 0.6]
    for queue in report["queue"]:
        found = found_by_arrivals(d0, d1, queue["utilization"], 1500)
        assert queue["other"] == pytest.approx(found @ np.arange(len(found)), rel=1e-6)
        assert queue["other_p99"] == np.searchsorted(found.cumsum(), 0.99)
        assert column(queue["tail"], "other") == pytest.approx(
            [found[level:].sum() for level in column(queue["tail"], "packets")], rel=1e-4)
    exact, points = Map({"d0": d0, "d1": d1}), report["autocorrelation"]
    assert report["other"]["mean_gap"] == pytest.approx(exact.mean)
    assert report["other"]["scv"] == pytest.approx(exact.scv)
    lags = np.array(column(points, "lag"), int)
    assert column(points, "other") == pytest.approx(exact.correlations(lags.max())[lags - 1],
                                                    abs=1e-6)


def test_simulated_queues_are_those_of_mm1_and_dm1():
    report = compare(table(gap=exponential(50000)), table("steady.csv", gap=np.full(20000, 0.001)))
    roots = np.array([optimize.brentq(lambda s, load=load: s - np.exp((s - 1) / load), 0, 0.99)
                      for load in LOADS])
    assert column(report["queue"], "utilization") == LOADS
    assert column(report["queue"], "trace") == pytest.approx([u / (1 - u) for u in LOADS], rel=0.05)
    assert column(report["queue"], "other") == pytest.approx(roots / (1 - roots), rel=0.06)
    half = report["queue"][2]
    assert half["trace_p99"] == 6
    assert column(half["tail"], "trace")[:4] == pytest.approx([0.5, 0.25, 0.125, 0.0625], rel=0.05)
    assert {"scv", "gaps", "queue"} <= failed(report) and "rate" not in failed(report)
    assert "gaps of the other are constant" in " ".join(report["notes"])


def test_the_published_fit_of_bellcore_has_its_known_queue():
    report = compare(public("traces/bc-paug89.iat.txt.gz"), public("traces/bellcore-kpc16.json"),
                     "--until 10")
    assert column(report["queue"], "other") == pytest.approx([0.715, 3.90, 12.85, 37.1, 788],
                                                             rel=0.002)
    assert "queue" in failed(report)


@pytest.mark.parametrize("arrivals", [MMPP, {"model": "selfsimilar", "rate": 5000, "sources": 50}],
                         ids=["mmpp", "selfsimilar"])
def test_bursty_traffic_matches_its_model_and_not_poisson(arrivals):
    trace = generated(arrivals, 8000, "--size imix")
    report = compare(trace, scenario(arrivals, size="imix"))
    assert report["match"] and "sizes" in column(report["checks"], "name")
    assert compare(trace, generated(arrivals, 8000, "--size imix --seed 2", file="b.pcap"))["match"]
    poisson = compare(trace, scenario({**POISSON, "rate": report["trace"]["pps"]}))
    assert "dispersion" in failed(poisson) and "rate" not in failed(poisson)


def test_the_same_gaps_in_another_order_do_not_match():
    gaps = np.diff(np.loadtxt(generated(MMPP, 20000), delimiter=",", skiprows=1, usecols=0))
    shuffled = np.random.default_rng(1).permutation(gaps)
    report = compare(table(gap=gaps), table("b.csv", gap=shuffled))
    assert "autocorrelation" in failed(report) and not {"gaps", "scv"} & failed(report)


def test_rate_and_sizes_are_judged_and_small_sizes_count_as_the_least_frame():
    trace = table(gap=exponential(3000), size=np.tile([20, 20, 100], 1000))
    sizes = {"dist": "choice", "values": [20, 100], "weights": [2, 1]}
    assert compare(trace, scenario(POISSON, size=sizes))["match"]
    assert failed(compare(trace, scenario(POISSON, size=200))) == {
        "sizes", "mean_size", "delay", "delay_p99", "loss"}
    assert failed(compare(trace, scenario(POISSON, count=2))) == {"rate", "gaps"}


def test_a_coarse_clock_alone_fails_nothing():
    trace = table(time=np.floor(exponential(5000).cumsum() / 0.004) * 0.004)
    for other in scenario(POISSON), table("fine.csv", gap=exponential(5000, seed=2)):
        report = compare(trace, other)
        assert report["match"] and report["trace"]["scv"] > 2.5 * report["other"]["scv"]
        assert "multiples of 4 ms" in " ".join(report["notes"])


def test_sources_are_merged_and_a_profile_is_followed_and_no_output_is_opened():
    sources = [{"arrivals": {**POISSON, "rate": 500},
                "profile": {"shape": "linear", "points": [[0, 0.2], [4, 1.8]]}}] * 2
    Path("model.json").write_text(json.dumps({"sources": sources}))
    freshet("run model.json --seed 5 --duration 4 --csv trace.csv")
    Path("model.json").write_text("// a ramp\n" + json.dumps(
        {"sources": sources, "outputs": {"out": {"pcap": "out.pcap"}}}))
    report = compare("trace.csv model.json")
    assert report["match"] and report["other"]["method"] == "simulation"
    assert report["other"]["pps"] == pytest.approx(1000, rel=0.03)
    assert not Path("out.pcap").exists()
    assert compare("trace.csv model.json") == report
    assert compare("trace.csv model.json --seed 2")["queue"] != report["queue"]


@pytest.mark.parametrize("source, failure", [
    ({"count": 0}, "number of packets"), ({"paused": True}, "number of packets"),
    ({"packets": 10}, "number of packets"), ({"scale": 1e-9}, "mean rate"),
    ({"scale": 1e5}, "mean rate"),
    ({"errors": {"model": "bernoulli", "loss": 1}}, "number of packets")])
def test_a_scenario_that_is_silent_or_far_off_ends_without_a_match(source, failure):
    assert failure in compare(table(gap=exponential(200)), scenario(POISSON, **source))["failures"]


def test_the_text_and_the_page_give_the_verdict():
    trace = table("<b>.csv", gap=np.full(200, 0.001))
    with open(scenario({"model": "cbr", "rate": 1010}), "rb") as piped:
        assert "Match: all" in freshet("compare", trace, "-", stdin=piped).out
    text = freshet("compare", trace, scenario(POISSON), "--html page.html", status=3).out
    page = Path("page.html").read_text()
    assert "No match: they differ in the SCV" in text and "exact" in text and "nan" not in text
    assert "No match" in page and "&#60;b&#62;.csv" in page and "<b>.csv" not in page
    assert page.count("<svg") == 9 and "nan" not in page.split("</style>")[1]


@pytest.mark.parametrize("arguments, message", [
    ("trace.csv", "name two files"),
    ("model.json trace.csv", "name the trace first"),
    ("trace.csv short.csv", "short.csv: a comparison needs 50 gaps, and this has 9"),
    ("tied.csv model.json", "every packet has the same time"),
    ("trace.csv model.json --columns value", "only packets can be compared"),
    ("trace.csv model.json --utilization 0.5,1", '"1" is not from 0.01 to 0.99'),
    ("trace.csv replay.json", "compare with that capture itself")])
def test_bad_input_is_explained(arguments, message):
    table(gap=exponential(100))
    table("short.csv", gap=exponential(9))
    table("tied.csv", time=np.full(100, 5))
    scenario(POISSON)
    if "replay" in arguments:
        scenario({"model": "replay", "file": generated(POISSON, 5, file="a.pcap")}, "replay.json")
    assert message in freshet("compare", arguments, status=2).err
