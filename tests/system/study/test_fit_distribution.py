"""freshet fit --model distribution, against SciPy."""
import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy import signal, stats

from browser import Page
from programs import freshet, scenario

SCIPY = {
    "exponential": (stats.expon, ["mean"]),
    "gamma": (stats.gamma, ["shape", "scale"]),
    "weibull": (stats.weibull_min, ["shape", "scale"]),
    "loglogistic": (stats.fisk, ["shape", "scale"]),
    "pearson5": (stats.invgamma, ["shape", "scale"]),
    "pearson6": (stats.betaprime, ["shape1", "shape2", "scale"]),
}


@pytest.fixture
def random():
    return np.random.default_rng(1)


def fit(values, *flags, file="data.txt", **options):
    np.savetxt(file, values, fmt="%.12g")
    return freshet("fit --model distribution", Path(file), *flags, **options)


def by_name(report):
    return {candidate["name"]: candidate for candidate in report["candidates"]}


def anderson_darling(values, frozen):
    x, n = np.sort(values), len(values)
    return -n - np.mean((2 * np.arange(1, n + 1) - 1) * (frozen.logcdf(x) + frozen.logsf(x)[::-1]))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # from SciPy's first guesses
def test_estimates_and_statistics_agree_with_scipy(random):
    values = stats.betaprime(6, 8, scale=0.01).rvs(1000, random_state=random)
    report = fit(values, "--json").json
    assert (report["of"], report["n"], report["notes"]) == ("gaps", 1000, [])
    assert np.diff([candidate["bic"] for candidate in report["candidates"]]).min() > -0.01
    for name, (family, keys) in SCIPY.items():
        candidate = by_name(report)[name]
        *shapes, _, scale = family.fit(values, floc=0)
        found = [candidate["distribution"][key] for key in keys]
        assert found == approx([*shapes, scale], rel=2e-3)
        frozen = family(*found[:-1], scale=found[-1])
        likelihood = frozen.logpdf(values).sum()
        assert candidate["bic"] == approx(len(keys) * np.log(1000) - 2 * likelihood, abs=0.05)
        assert candidate["aic"] == approx(2 * len(keys) - 2 * likelihood, abs=0.05)
        assert candidate["ks"]["statistic"] == approx(stats.kstest(values, frozen.cdf).statistic)
        assert candidate["ad"]["statistic"] == approx(anderson_darling(values, frozen), rel=1e-5)
        counts, _ = np.histogram(frozen.cdf(values), candidate["chi2"]["cells"], (0, 1))
        chi2 = stats.chisquare(counts, ddof=len(keys))
        assert (candidate["chi2"]["statistic"], candidate["chi2"]["p"]) == approx(tuple(chi2))
    assert all(by_name(report)["exponential"][test]["p"] < 0.001 for test in ("chi2", "ks", "ad"))


def test_a_large_sample_loses_nothing_by_being_condensed(random):
    values = random.gamma(2, 3, 60000)
    best = fit(values, "--json --family gamma").json["candidates"][0]
    shape, _, scale = stats.gamma.fit(values, floc=0)
    assert best["distribution"] == approx({"dist": "gamma", "shape": shape, "scale": scale}, 1e-4)
    frozen = stats.gamma(best["distribution"]["shape"], scale=best["distribution"]["scale"])
    assert best["ks"]["statistic"] == approx(stats.kstest(values, frozen.cdf).statistic, rel=1e-4)
    assert best["ad"]["statistic"] == approx(anderson_darling(values, frozen), rel=1e-3)


def test_moments_and_percentiles_are_matched(random):
    values = random.lognormal(0, 0.4, 500)
    moments = by_name(fit(values, "--json --method moments").json)
    percentiles = by_name(fit(values, "--json --method percentiles").json)
    for name in ("gamma", "weibull", "loglogistic", "pearson5"):
        by_moments, by_percentiles = (
            SCIPY[name][0](each[name]["distribution"]["shape"],
                           scale=each[name]["distribution"]["scale"])
            for each in (moments, percentiles))
        assert (by_moments.mean(), by_moments.var()) == approx((values.mean(), values.var()), 1e-5)
        assert by_percentiles.ppf([0.25, 0.75]) == approx(np.quantile(values, [0.25, 0.75]), 1e-4)


def test_a_scenario_accepts_every_candidate_with_its_mean(random):
    heavy = np.where(random.random(600) < 0.2, 0, 1e-3 * random.pareto(0.7, 600))
    candidates = [candidate for values in (heavy, random.poisson(3, 300))
                  for candidate in fit(values, "--json --columns gap").json["candidates"]]
    assert "max" in json.dumps(candidates[0]["distribution"])
    sources = [{"name": f"s{i}", "arrivals": {"model": "renewal", "gap": each["distribution"]}}
               for i, each in enumerate(candidates)]
    rates = [source["pps"] for source in freshet("check --json", scenario(sources)).json["sources"]]
    assert rates == approx([1 / each["mean"] for each in candidates], rel=1e-5)


def test_sizes_of_packets_are_a_choice_and_their_gaps_exponential():
    freshet("run --seed 1 --csv trace.csv", scenario(
        [{"name": "a", "arrivals": {"model": "poisson", "rate": 1000}, "size": "imix"}],
        duration="2s"))
    sizes = freshet("fit trace.csv --model distribution --of sizes --json").json["candidates"][0]
    assert sizes["distribution"]["values"] == [60, 590, 1514]
    assert sizes["distribution"]["weights"] == approx([7 / 12, 4 / 12, 1 / 12], abs=0.03)
    text = freshet("fit trace.csv --model distribution").out
    best = json.loads(next(line[4:] for line in text.splitlines() if line.startswith(" 1  {")))
    assert best == approx({"dist": "exponential", "mean": 0.001}, rel=0.07)


def test_order_sets_the_branches(random):
    report = fit(random.lognormal(0, 1.5, 500), "--json --family hyperexponential,HyperErlang "
                 "--order 5").json
    assert [len(each["distribution"]["means"]) for each in report["candidates"]] == [5, 5]


def test_correlated_values_get_a_note_and_are_thinned(random):
    values = signal.lfilter([1], [1, -0.9], random.normal(size=5000))
    report = fit(values, "--json --columns value --family normal").json
    assert "correlated" in report["notes"][0] and 30 <= report["tested"] < 500
    normal, = report["candidates"]
    frozen = stats.norm(values.mean(), values.std())
    assert normal["distance"] == approx(stats.kstest(values, frozen.cdf).statistic, rel=1e-4)
    kept = values[::report["stride"]]
    assert abs(np.corrcoef(kept[1:], kept[:-1])[0, 1]) < 0.2
    assert normal["ad"]["statistic"] == approx(
        anderson_darling(kept, stats.norm(kept.mean(), kept.std())), rel=1e-4)


def test_a_fit_that_would_change_the_load_gets_a_note(random):
    values = random.exponential(1, 500)
    assert "above the data's" in fit(values, "--family lognormal").out
    assert "the data's," not in " ".join(
        fit(values, "--family lognormal --method moments --json").json["notes"])


@pytest.mark.parametrize("values, words", [
    ([7], "The only value is 7"),
    ([2.5] * 50, "Every value is 2.5"),
    ([0, 3.14159265359], "too few"),
    ([-1, 1, 3, 1e300], "too few"),
    ([0] * 99 + [1e6], "own frequencies"),
])
def test_odd_data_is_explained(values, words):
    process = fit(values, "--columns value --json --html page.html")
    assert words in process.out and "null" not in process.out
    assert "nan" not in Path("page.html").read_text().lower()


@pytest.mark.parametrize("flags, words", [
    ("--family gama", 'did you mean "gamma"'),
    ("--family poisson", "data.txt: no family of those named suits"),
    ("--method guess", "least-squares"),
    ("--order 17", "--order"),
    ("--of gaps", "give --of values"),
])
def test_bad_requests_are_refused(flags, words):
    assert words in fit([1.5, -2.25, 3], "--columns value", flags, status=2).err


def test_the_page_has_every_plot(random):
    fit(random.gamma(3, 1e-3, 2000), "--html page.html --family gamma,normal", file="<b>x.txt")
    page = Page("page.html")
    assert page.facts[0]["Input"] == "<b>x.txt"
    assert [row["Family"] for row in page.table("Candidates, best first")] == ["gamma", "normal"]
    plots = page.plots
    assert plots.pop("Box plots: quartiles, and the 1st and 99th percentiles") == []
    assert {title: series[1:] for title, series in plots.items()} == dict.fromkeys(
        ["Histogram with density", "Frequency comparison", "Q-Q plot", "P-P plot",
         "Distribution difference"], ["gamma", "normal"])
    assert " ms" in page.text and Path("page.html").stat().st_size < 60000
