"""`freshet fit --model map`, judged by queues that NumPy works out."""
import json
import os
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from programs import IS_SANITIZED, PATIENCE, run, spawn
from queues import Map, correlations, trace_queue
from workloads import generated, public, table

THREE_STATES = {"model": "map", "d0": [[-0.1, 0, 0], [0, -1, 0], [0, 0, -10]],
                "d1": [[0.005, 0.09, 0.005], [0.05, 0.05, 0.9], [9, 0.5, 0.5]]}
UTILIZATIONS = np.arange(0.2, 0.81, 0.075)


def fit(trace, *flags, **options):
    fitting = spawn("fit --model map -o model.json", trace, *flags, **options)
    fitting.popen.wait(10 * PATIENCE)
    fitting.wait()
    return Map(json.loads(Path("model.json").read_text())["sources"][0]["arrivals"])


@pytest.mark.skipif(IS_SANITIZED, reason="the fits would take minutes under a sanitizer")
@pytest.mark.parametrize("name", ["bc-paug89.iat", "livemaps-1030"])
def test_a_real_trace_and_its_fit_fill_a_queue_alike(name):
    path = public(f"traces/{name}.txt.gz")
    gaps, ours = np.loadtxt(path), fit(path)
    assert ours.order <= 64 and ours.mean == approx(gaps.mean(), rel=0.01)
    assert ours.scv == approx(gaps.var() / gaps.mean() ** 2, rel=0.1)
    assert ours.correlations(1000) == approx(correlations(gaps, 1000), abs=0.03)
    assert [ours.queue(each) for each in UTILIZATIONS] == approx(
        [trace_queue(gaps, each, runs=4) for each in UTILIZATIONS], rel=0.2)


def test_a_known_map_comes_back_whatever_the_processors():
    ours = fit(generated(THREE_STATES, 12000))
    order = np.argsort(-np.diag(ours.d0))
    assert np.diag(ours.d0)[order] == approx([-0.1, -1, -10], rel=0.1)
    assert ours.embedded[np.ix_(order, order)] == approx(Map(THREE_STATES).embedded, abs=0.03)
    first = Path("model.json").read_bytes()
    fit("trace.csv", wrapper=["taskset", "-c", str(min(os.sched_getaffinity(0)))])
    assert Path("model.json").read_bytes() == first


def test_ties_on_a_coarse_clock_in_any_unit_and_a_bound_on_the_states():
    random = np.random.default_rng(1)
    rates = np.repeat(random.choice([0.3, 3], 600), random.geometric(0.1, 600))
    gaps = np.diff(np.floor(np.cumsum(random.exponential(1 / rates)))) * 1e6
    ours = fit(table(gap=gaps), "--order 6")
    assert ours.order <= 6 and ours.mean == approx(gaps.mean())
    assert [ours.queue(each) for each in (0.2, 0.5, 0.8)] == approx(
        [trace_queue(gaps, each, runs=50) for each in (0.2, 0.5, 0.8)], rel=0.3)


def test_sizes_follow_the_gaps_where_they_did():
    random = np.random.default_rng(2)
    is_large = random.random(4000) < 0.3
    gaps = random.gamma(3, np.where(is_large, 1e-2, 1e-4))
    fit(table(gap=gaps, size=np.where(is_large, 1400, 80)))
    run("model.json --seed 1 --packets 8000 --csv again.csv")
    times, sizes = np.loadtxt("again.csv", delimiter=",", skiprows=1, usecols=(0, 1)).T
    assert np.mean((np.diff(times) > 2e-3) == (sizes[1:] == 1400)) > 0.98
    assert np.mean(sizes == 1400) == approx(0.3, abs=0.03)
