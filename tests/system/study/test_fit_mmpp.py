"""`fit --model mmpp` gives back the model that made the traffic."""
import json
import shlex

import numpy as np
import pytest
from scipy.linalg import expm

from programs import freshet
from workloads import generated, table

TWO = {"rates": [100, 1000], "generator": [[-1, 1], [4, -4]]}
THREE = {"rates": [50, 400, 3000], "generator": [[-3, 2, 1], [4, -8, 4], [10, 20, -30]]}
SILENT = {"rates": [0, 1000], "generator": [[-50, 50], [100, -100]]}


def traffic(model, packets):
    return generated(shlex.quote(json.dumps({"model": "mmpp", **model})), packets)


def fit(trace, *flags):
    report = freshet("fit", trace, "--model mmpp -o model.json --json", *flags).json
    with open("model.json") as file:
        return json.load(file)["sources"][0]["arrivals"], report["details"]


def mean_rate(arrivals):
    generator = np.array(arrivals["generator"], float)
    generator[:, 0] = 1
    return np.linalg.inv(generator)[0] @ arrivals["rates"]


@pytest.mark.parametrize("model", [TWO, THREE, SILENT], ids=["two", "three", "silent"])
def test_a_known_model_comes_back(model):
    arrivals, _ = fit(traffic(model, 15000))
    assert arrivals["rates"] == pytest.approx(model["rates"], rel=0.07)
    assert np.array(arrivals["generator"]) == pytest.approx(np.array(model["generator"]), rel=0.3)


def test_a_coarse_clock_makes_no_state():
    times = np.loadtxt(traffic(TWO, 8000), delimiter=",", skiprows=1, usecols=0)
    arrivals, _ = fit(table(time=np.floor(times * 500) / 500))
    assert arrivals["rates"] == pytest.approx(TWO["rates"], rel=0.07)


def test_the_likelihood_allows_for_moves_within_a_gap():
    times = np.loadtxt(traffic({**SILENT, "rates": [60, 1000]}, 1500), delimiter=",", skiprows=1,
                       usecols=0)
    arrivals, details = fit(table(time=times), "--order 2")
    gaps, d1 = np.diff(times), np.diag(arrivals["rates"])
    chances, likelihood = np.full(2, 0.5), 0
    for gap in gaps:
        chances = chances @ expm((arrivals["generator"] - d1) * gap) @ d1 * gaps.mean()
        likelihood += np.log(chances.sum())
        chances /= chances.sum()
    assert details["orders"][0]["log_likelihood"] == pytest.approx(likelihood, abs=2)


def test_one_change_of_rate_keeps_both_rates_and_the_mean():
    random = np.random.default_rng(1)
    gaps = np.concatenate([random.exponential(0.01, 3000), random.exponential(0.001, 3000)])
    arrivals, _ = fit(table(gap=gaps))
    assert arrivals["rates"] == pytest.approx([100, 1000], rel=0.06)
    assert mean_rate(arrivals) == pytest.approx(1 / gaps.mean(), rel=1e-6)


@pytest.mark.parametrize("gaps", [[0.5] * 200, [0] * 199 + [1], [1e-6, 2e-6] * 100 + [1e4],
                                  ([0] * 99 + [1.001e-6]) * 2, [1e-9, 1e-9, 1e-9, 5e-8] * 50],
                         ids=["constant", "tied", "outage", "sends-too-fast", "moves-too-fast"])
def test_odd_gaps_give_a_model_that_runs(gaps):
    arrivals, _ = fit(table(gap=gaps), "--order 2")
    assert mean_rate(arrivals) == pytest.approx(1 / np.mean(gaps), rel=1e-4)
    freshet("check model.json")


def test_sizes_follow_the_states():
    random = np.random.default_rng(1)
    is_fast = np.arange(3000) // 100 % 2
    times = np.cumsum(random.exponential(np.where(is_fast, 0.001, 0.02)))
    fit(table(time=times, size=np.where(is_fast, 1400, 100)), "--order 2")
    freshet("run model.json --seed 1 --packets 3000 --csv sent.csv")
    rows = np.genfromtxt("sent.csv", delimiter=",", names=True)
    gaps, sizes = np.diff(rows["time"]), rows["size"][1:]
    assert gaps[sizes < 700].mean() > 5 * gaps[sizes > 700].mean()
