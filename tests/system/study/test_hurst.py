"""The Hurst parameter of `freshet analyze`, on series whose memory is known."""
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

from programs import freshet, scenario
from workloads import public

METHODS = ("variance_time", "rs", "wavelet", "whittle")


def fractional_noise(count, hurst, seed):
    """Exact, by Davies and Harte's method."""
    lags, random = np.arange(count + 1.0), np.random.default_rng(seed)
    power = 2 * hurst
    covariances = ((lags + 1)**power - 2 * lags**power + abs(lags - 1)**power) / 2
    spectrum = np.fft.fft(np.r_[covariances, covariances[-2:0:-1]]).real
    noise = random.normal(size=2 * count) + 1j * random.normal(size=2 * count)
    return np.fft.fft(np.sqrt(spectrum / (2 * count)) * noise).real[:count]


def analyze(values, *flags):
    Path("values.txt").write_text("\n".join(map(repr, np.asarray(values, float).tolist())))
    return freshet("analyze values.txt --columns value", *flags)


def hurst_of(values):
    return analyze(values, "--json").json["hurst"]


def test_the_nile_has_its_published_value():
    path = public("traces/nile-minima.txt.gz")
    report = freshet("analyze --json --columns value", path).json
    assert report["hurst"]["whittle"] == pytest.approx(0.837, abs=0.0005)
    assert report["hurst"]["is_long_range"]
    assert any("too short" in note for note in report["notes"])


def test_bellcore_is_long_range_dependent():
    path = public("traces/bc-paug89.iat.txt.gz")
    hurst = freshet("analyze --json --bin 100ms", path).json["hurst"]
    assert [hurst[key] for key in METHODS] == pytest.approx([0.834, 0.813, 0.795, 0.838], abs=0.02)
    assert hurst["is_long_range"] and hurst["agree"]
    for details in hurst["details"].values():
        assert details["from"] >= 16
        assert details["from_seconds"] == pytest.approx(details["from"] / 10)
        assert details["to_seconds"] == pytest.approx(details["to"] / 10)


@pytest.mark.parametrize("known", [0.3, 0.55, 0.7, 0.9])
def test_each_estimator_recovers_a_known_value(known):
    hurst = hurst_of(fractional_noise(40009, known, seed=1))
    assert [hurst[key] for key in METHODS] == pytest.approx([known] * 4, abs=0.05)
    assert hurst["estimate"] == pytest.approx(known, abs=0.015)
    assert hurst["agree"] and hurst["is_long_range"] == (known > 0.5)


def test_intervals_are_neither_too_narrow_nor_too_wide():
    fits = [hurst_of(fractional_noise(1024, 0.7, seed)) for seed in range(30)]
    for key in METHODS:
        details = [fit["details"][key] for fit in fits]
        low, high = np.array([(each["low"], each["high"]) for each in details]).T
        assert np.sum((low < 0.7) & (high > 0.7)) >= 26
        assert 0.6 < np.median(high - low) / 3.92 / np.std([fit[key] for fit in fits]) < 1.8


def test_variance_time_points_are_numpys():
    values = fractional_noise(1000, 0.8, seed=2)
    points = hurst_of(values)["details"]["variance_time"]["points"]
    assert [point["scale"] for point in points] == [1, 2, 4, 8, 16, 32, 64]
    for point in points:
        block = int(point["scale"])
        means = values[:1000 // block * block].reshape(-1, block).mean(axis=1)
        assert point["value"] == pytest.approx(means.var(ddof=1) / values.var(), rel=1e-5)


@pytest.mark.parametrize("mean", [0.2, 20])
def test_poisson_counts_give_a_half(mean):
    hurst = hurst_of(np.random.default_rng(3).poisson(mean, 20000))
    assert [hurst[key] for key in METHODS] == pytest.approx([0.5] * 4, abs=0.04)
    assert hurst["verdict"] == "short_range"


@pytest.mark.parametrize("memory", [0.2, 0.6, 0.9, 0.99])
def test_an_autoregression_is_not_long_range_dependent(memory):
    noise = np.random.default_rng(4).normal(size=16384)
    assert not hurst_of(signal.lfilter([1], [1, -memory], noise))["is_long_range"]


@pytest.mark.parametrize("arrivals, is_long_range", [
    ({"model": "mmpp", "rates": [100, 1000], "generator": [[-10, 10], [40, -40]]}, False),
    ({"model": "selfsimilar", "rate": 300, "hurst": 0.8}, True),
    ({"model": "series", "slot": "10ms", "unit": "packets", "mean": 6, "stddev": 2,
      "process": {"fgn": 0.8}}, True)])
def test_generated_traffic_is_told_apart(arrivals, is_long_range):
    freshet("run --csv sent.csv --duration 200s --seed 1",
            scenario([{"name": "a", "arrivals": arrivals}]))
    hurst = freshet("analyze sent.csv --json --bin 10ms").json["hurst"]
    assert hurst["is_long_range"] == is_long_range
    assert hurst["estimate"] == pytest.approx(0.8 if is_long_range else 0.5, abs=0.08)


def test_a_trend_is_not_taken_for_memory():
    values = np.random.default_rng(5).normal(size=8192) + np.linspace(0, 2, 8192)
    report = analyze(values, "--json").json
    assert report["hurst"]["wavelet"] == pytest.approx(0.5, abs=0.03)
    assert not report["hurst"]["agree"] and not report["hurst"]["is_long_range"]
    assert any("disagree" in note for note in report["notes"])


def test_a_random_walk_is_not_stationary():
    walk = np.random.default_rng(6).normal(size=4096).cumsum()
    assert hurst_of(walk)["verdict"] == "nonstationary"


def test_the_unit_does_not_matter():
    values = fractional_noise(512, 0.7, seed=7)
    plain = hurst_of(values)
    for changed in (hurst_of(values * 1e-6), hurst_of(values + 1e9)):
        assert [changed[key] for key in METHODS] == pytest.approx([plain[key] for key in METHODS],
                                                                  abs=1e-3)


@pytest.mark.parametrize("values, words", [(range(63), "too short"), ([0.1] * 500, "are equal"),
                                           ([0, 1] * 500, "too few scales")])
def test_what_has_no_value_is_explained(values, words):
    report = analyze(values, "--json").json
    assert report["hurst"]["whittle"] is None and not report["hurst"]["is_long_range"]
    assert any(words in note for note in report["notes"])
    assert "nan" not in analyze(values).out.lower()


def test_text_and_page_show_each_estimate():
    values = fractional_noise(2048, 0.8, seed=8)
    hurst, text = hurst_of(values), analyze(values, "--html page.html").out
    for key in METHODS:
        details = hurst["details"][key]
        assert f"{hurst[key]:.3f}  {details['low']:.3f} to {details['high']:.3f}" in text
        assert f"Fit, H = {hurst[key]:.3f}" in Path("page.html").read_text()
