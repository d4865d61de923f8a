"""`freshet fit` with cbr, poisson, renewal, onoff and speech, and the sizes that it gives them."""
import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from programs import freshet
from workloads import generated, public, table


def rng():
    return np.random.default_rng(1)


def exponential(mean):
    return {"dist": "exponential", "mean": mean}


def pareto(mean, shape):
    return {"dist": "pareto", "mean": mean, "shape": shape}


def fit(trace, model):
    freshet("fit", trace, "--model", model, "-o fitted.json", status=(0, 1))
    return json.loads(Path("fitted.json").read_text())["sources"][0]


def refusal(trace, model):
    return freshet("fit", trace, "--model", model, "-o fitted.json", status=2).err


def played(packets=40000):
    """The gaps and sizes that the fitted scenario sends."""
    freshet("run fitted.json --seed 2 --csv played.csv --packets", packets)
    times, sizes = np.loadtxt("played.csv", delimiter=",", skiprows=1, usecols=(0, 1)).T
    return np.diff(times), sizes


def ks_distance(a, b):
    both = np.concatenate([a, b])
    below = [np.searchsorted(np.sort(x), both, side="right") / len(x) for x in (a, b)]
    return np.abs(below[0] - below[1]).max()


def scv(values):
    return values.var() / values.mean() ** 2


def numbers_in(value):
    if isinstance(value, (dict, list)):
        return sum(map(numbers_in, value.values() if isinstance(value, dict) else value))
    return not isinstance(value, str)


def test_cbr_finds_the_interval_and_the_jitter():
    times = np.arange(1, 3001) * 0.002 + rng().uniform(-0.0003, 0.0003, 3000)
    arrivals = fit(table(time=times), "cbr")["arrivals"]
    assert arrivals["interval"] == approx(0.002, rel=1e-3)
    assert arrivals["jitter"] == approx(0.0003, rel=0.05)


@pytest.mark.parametrize("interval", [0.00237, 0.00037])
def test_rounding_is_not_jitter(interval):
    source = fit(table(time=np.round(np.arange(3000) * interval, 3)), "cbr")
    assert source["arrivals"] == {"model": "cbr", "interval": approx(interval, rel=1e-3)}
    assert "batch" not in source


@pytest.mark.parametrize("model", ["cbr", "onoff", "speech"])
@pytest.mark.parametrize("decimals", [9, 1])
def test_poisson_traffic_is_refused_with_advice(model, decimals):
    times = np.round(rng().exponential(0.002, 5000).cumsum(), decimals)
    assert "try --model" in refusal(table(time=times), model)


def test_one_clump_is_no_constant_rate():
    assert "share two times" in refusal(table(gap=[0] * 50 + [5]), "cbr")


def test_ties_on_a_fine_clock_are_batches():
    times = np.repeat(rng().exponential(0.01, 2000).cumsum(), 3)
    source = fit(table(time=times), "poisson")
    assert source["batch"] == 3
    assert 3 * source["arrivals"]["rate"] == approx(len(times) / np.ptp(times), rel=0.01)


def test_ties_on_a_coarse_clock_are_not():
    times = np.round(rng().exponential(0.001, 5000).cumsum(), 3)
    source = fit(table(time=times), "renewal")
    assert source["arrivals"]["gap"] == exponential(approx(np.diff(times).mean(), rel=1e-3))
    assert "batch" not in source


@pytest.mark.parametrize("family, key, value, draw", [
    ("gamma", "shape", 3, lambda: rng().gamma(3, 1e-6, 5000)),
    ("lognormal", "sigma", 1.2, lambda: rng().lognormal(3, 1.2, 5000)),
    ("pareto", "shape", 1.5, lambda: 0.001 * (1 + rng().pareto(1.5, 5000))),
])
def test_renewal_finds_the_family_and_keeps_the_mean(family, key, value, draw):
    gaps = draw()
    gap = fit(table(gap=gaps), "renewal")["arrivals"]["gap"]
    assert (gap["dist"], gap[key]) == (family, approx(value, rel=0.1))
    mean = {"gamma": lambda: gap["shape"] * gap["scale"], "pareto": lambda: gap["mean"],
            "lognormal": lambda: np.exp(gap["mu"] + gap["sigma"] ** 2 / 2)}[family]()
    assert mean == approx(gaps.mean(), rel=1e-3)


def test_what_fits_no_family_gets_a_few_bins():
    random = rng()
    gaps = random.permutation(np.concatenate(
        [random.normal(1e-3, 1e-4, 3000), random.uniform(4e-3, 9e-3, 2000)]))
    sizes = random.permutation(np.concatenate(
        [[66] * 1500, [1514] * 1500, np.rint(70 + random.gamma(2, 90, 2000))]))
    source = fit(table(gap=gaps, size=sizes), "renewal")
    assert numbers_in(source["arrivals"]) < 70 and numbers_in(source["size"]) < 70
    new_gaps, new_sizes = played()
    for old, new in (gaps, new_gaps), (sizes, new_sizes):
        assert new.mean() == approx(old.mean(), rel=0.015)
        assert scv(new) == approx(scv(old), rel=0.04)
        assert ks_distance(old, new) < 0.02


def test_imix_comes_back():
    size = fit(generated({"model": "cbr", "rate": 100}, 6000, "--size imix"), "cbr")["size"]
    assert size["values"] == [60, 590, 1514]
    assert np.array(size["weights"]) / 6000 == approx(np.array([7, 4, 1]) / 12, abs=0.02)


@pytest.mark.parametrize("sizes", [[42], [70000], [20, 54, 1500, 70000]])
def test_sizes_that_no_frame_has_still_run(sizes):
    fit(table(gap=np.full(100, 0.01), size=np.resize(sizes, 100)), "cbr")
    assert freshet("run fitted.json --packets 20 -w out.pcap --json").report["packets"] == 20


@pytest.mark.parametrize("on, off", [
    (exponential(0.01), exponential(0.03)),
    (exponential(0.001), exponential(0.005)),  # over a third of the ON periods send nothing
    (pareto(0.01, 1.7), pareto(0.03, 1.7)),
    (exponential(0.003), pareto(0.03, 1.9)),
])
def test_onoff_gives_back_its_periods(on, off):
    trace = generated({"model": "onoff", "rate": 1000, "on": on, "off": off}, 20000)
    arrivals = fit(trace, "onoff")["arrivals"]
    assert arrivals == {"model": "onoff", "rate": approx(1000, rel=1e-6),
                        "on": approx(on, rel=0.1), "off": approx(off, rel=0.1)}
    times = np.loadtxt(trace, delimiter=",", skiprows=1, usecols=0)
    share = arrivals["on"]["mean"] / (arrivals["on"]["mean"] + arrivals["off"]["mean"])
    assert arrivals["rate"] * share == approx(1 / np.diff(times).mean(), rel=1e-3)


def jittered(arrivals, packets, deviation):
    times = np.loadtxt(generated(arrivals, packets), delimiter=",", skiprows=1, usecols=0)
    return table(time=np.sort(np.round(1 + times + rng().normal(0, deviation, packets), 6)))


def test_onoff_tolerates_jitter():
    model = {"model": "onoff", "rate": 1000, "on": exponential(0.02), "off": exponential(0.05)}
    arrivals = fit(jittered(model, 20000, 5e-5), "onoff")["arrivals"]
    assert arrivals["rate"] == approx(1000, rel=0.005)
    for period in "on", "off":
        assert arrivals[period] == approx(model[period], rel=0.1)


def assert_default_speech(arrivals):
    assert arrivals["interval"] == 0.02
    assert arrivals["on"] == exponential(approx(1, rel=0.1))
    assert arrivals["off"]["mean"] + arrivals["off"]["shift"] == approx(1.35, rel=0.1)


@pytest.mark.parametrize("file, codec, size", [("calls.pcap", "g722", 214),
                                               ("merged.csv", "g729", 74)])
def test_speech_gives_back_its_calls(file, codec, size):
    source = fit(generated({"model": "speech", "codec": codec}, 30000, "--count 25", file=file),
                 "speech")
    assert (source["count"], source["arrivals"]["codec"], source["size"]) == (25, codec, size)
    assert_default_speech(source["arrivals"])


def test_one_call_with_jitter():
    source = fit(jittered({"model": "speech"}, 30000, 0.001), "speech")
    assert source["count"] == 1
    assert_default_speech(source["arrivals"])


def test_a_real_call_with_no_silence():
    source = fit(public("captures/rtp-g711a.pcap"), "speech")
    assert source["arrivals"]["codec"] == "g711a"
    gaps, sizes = played(500)
    assert gaps == approx(0.03) and set(sizes) == {294}
