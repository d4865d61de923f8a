"""`fit --model kpc`, judged by composing its factors with NumPy."""
import json
import os
import shlex

import numpy as np
import pytest
from scipy.signal import lfilter

from programs import freshet
from queues import Map
from workloads import generated, public, table


class Fit(Map):
    def __init__(self, trace, *flags):
        self.report = freshet("fit", trace, "--model kpc -o model.json --json", *flags).json
        freshet("check model.json")
        with open("model.json") as file:
            self.factors = json.load(file)["sources"][0]["arrivals"]["kronecker"]
        d0, d1 = -np.eye(1), np.eye(1)
        for factor in self.factors:
            d0, d1 = -np.kron(d0, factor["d0"]), np.kron(d1, factor["d1"])
        super().__init__({"d0": d0, "d1": d1})
        self.third = 6 * (self.after @ np.linalg.matrix_power(self.sojourn / self.mean, 3)).sum()

    def correlations_at(self, lags):
        return self.correlations(max(lags))[np.array(lags) - 1]

    def assert_matches(self, gaps, lags, within):
        centred = gaps - gaps.mean()
        measured = [centred[lag:] @ centred[:-lag] / (centred @ centred) for lag in lags]
        assert self.mean == pytest.approx(gaps.mean(), rel=1e-6)
        assert self.scv == pytest.approx(gaps.var() / gaps.mean() ** 2, rel=0.03)
        assert self.correlations_at(lags) == pytest.approx(measured, abs=within)


def wandering(count, memory):
    noise = np.random.default_rng(1).normal(size=count)
    return lfilter([np.sqrt(1 - memory ** 2)], [1, -memory], noise)


def test_bellcore_gets_sixteen_states_and_is_as_close_as_the_published_fit():
    fit = Fit(public("traces/bc-paug89.iat.txt.gz"))
    ranked = sorted(fit.report["details"]["orders"], key=lambda row: row["bic"])
    assert [row["states"] for row in ranked[:2]] == [16, 32]
    assert [len(factor["d0"]) for factor in fit.factors] == [2] * 4
    assert fit.mean == pytest.approx(0.00314282, rel=2e-6)
    assert fit.scv == pytest.approx(3.22361, rel=1e-3)
    assert fit.correlations_at([1, 2, 10, 100, 1000]) == pytest.approx(
        [0.200048, 0.189274, 0.098796, 0.015726, 0.013776], abs=0.027)


def test_a_map_of_two_states_comes_back():
    model = {"model": "map", "d0": [[-4, 0], [0, -0.25]], "d1": [[3.9, 0.1], [0.025, 0.225]]}
    [factor] = Fit(generated(shlex.quote(json.dumps(model)), 20000), "--order 2").factors
    for name in ("d0", "d1"):
        assert np.array(factor[name]) == pytest.approx(np.array(model[name]), rel=0.2)


@pytest.mark.parametrize("memory, spread, unit", [(0.8, 0.3, 1e4), (-0.6, 0.5, 1e-5)],
                         ids=["regular", "alternating"])
def test_gaps_more_regular_than_poisson_keep_their_correlation(memory, spread, unit):
    gaps = unit * np.exp(spread * wandering(4000, memory))
    gaps *= np.random.default_rng(2).gamma(4, size=len(gaps))
    Fit(table(gap=gaps), "--order 16").assert_matches(gaps, [1, 2, 3, 10], 0.04)


def test_ties_are_gaps_like_any_other():
    gaps = np.floor(np.random.default_rng(2).exponential(np.exp(0.7 * wandering(8000, 0.9))))
    Fit(table(gap=gaps), "--order 4").assert_matches(gaps, [1, 2, 10], 0.04)


@pytest.mark.parametrize("shape, states", [(0.3, 2), (1, 1), (4.5, 5)])
def test_independent_gaps_get_a_renewal_process(shape, states):
    gaps = np.random.default_rng(3).gamma(shape, size=5000)
    gaps *= np.random.default_rng(4).lognormal(0, 0.5 * (shape < 1), len(gaps))
    fit = Fit(table(gap=gaps))
    assert fit.order == states
    assert fit.correlations_at([1, 2]) == pytest.approx(0, abs=1e-7)
    assert any("renewal" in note for note in fit.report["notes"])
    fit.assert_matches(gaps, [1], 0.03)
    if shape < 1:
        assert fit.third == pytest.approx(np.mean((gaps / gaps.mean()) ** 3), rel=0.01)


@pytest.mark.parametrize("gaps", [[0.5] * 600, [0] * 599 + [1], [0, 1] * 300],
                         ids=["constant", "tied", "pairs"])
def test_odd_gaps_give_a_model_that_runs(gaps):
    assert Fit(table(gap=gaps), "--order 4").mean == pytest.approx(np.mean(gaps), rel=1e-6)


def test_one_seed_gives_one_fit_on_any_number_of_processors():
    trace = table(gap=np.exp(wandering(1000, 0.9)))
    processors = os.sched_getaffinity(0)
    on_all = Fit(trace, "--order 8 --seed 7").factors
    os.sched_setaffinity(0, {min(processors)})
    try:
        assert Fit(trace, "--order 8 --seed 7").factors == on_all
    finally:
        os.sched_setaffinity(0, processors)


def test_an_order_must_be_a_power_of_two():
    trace = table(gap=np.exp(wandering(1000, 0.9)))
    refusal = freshet("fit", trace, "--model kpc --order 12 -o model.json", status=2)
    assert "power of two" in refusal.err
