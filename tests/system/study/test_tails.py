"""The tail of `freshet analyze`, against closed forms and NumPy."""
import re
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from test_hurst import analyze


def draws(seed=1):
    return np.random.default_rng(seed)


def tail_of(values):
    return analyze(values, "--json").json["tail"]


@pytest.mark.parametrize("index", [0.8, 1.5, 3])
def test_a_pareto_index_is_recovered(index):
    values = np.sort(1 + draws().pareto(index, 20000))[::-1]
    tail = tail_of(values)
    top, threshold = values[:tail["used"]], values[tail["used"]]
    shares = (np.arange(len(top)) + 0.5) / len(values)
    assert tail["threshold"] == approx(threshold)
    assert tail["hill"] == approx(1 / np.log(top / threshold).mean())
    assert tail["llcd"] == approx(-np.polyfit(np.log(top), np.log(shares), 1)[0])
    for key in ("hill", "llcd"):
        assert 0.85 * index < tail["details"][key]["low"] < index
        assert index < tail["details"][key]["high"] < 1.15 * index
    assert tail["is_straight"] and tail["is_heavy"] == (index < 2)


def test_curves_are_numpys():
    values = np.round(draws().lognormal(3, 1, 5000))
    tail, ordered = tail_of(values), np.sort(values)[::-1]
    curves = (tail["details"]["llcd"]["points"], tail["details"]["hill"]["points"],
              tail["mean_residual_life"], tail["mass_disparity"]["points"])
    assert all(20 < len(curve) <= 200 for curve in curves)
    for point in curves[0]:
        assert point["share"] == approx(np.mean(values >= point["x"]))
    for point in curves[1]:
        k = int(point["k"])
        assert point["index"] == approx(1 / np.log(ordered[:k] / ordered[k]).mean())
    for point in curves[2]:
        assert point["mean_excess"] == approx(values[values > point["x"]].mean() - point["x"])
    for point in curves[3]:
        below = ordered[::-1][:round(point["count"] * len(values))]
        assert point["mass"] == approx(below.sum() / values.sum(), rel=1e-4)

    assert [row["left_out"] for row in tail["without_largest"]] == [0, 1, 10, 100]
    for row in tail["without_largest"]:
        rest = ordered[row["left_out"]:]
        assert [row["mean"], row["cv"]] == approx([rest.mean(), rest.std() / rest.mean()])
        assert row["mean_change"] == approx(rest.mean() / values.mean() - 1, abs=1e-9)


def test_an_exponential_has_its_closed_forms():
    tail = tail_of(-np.log((np.arange(20000) + 0.5) / 20000))
    assert tail["shape"] == "light" and not tail["is_straight"]
    assert tail["far_hill"] > tail["hill"] + 2
    # The mass above x is (1 + x)/e^x: a half at 1.67835, and the count below x at 1.14619.
    disparity = tail["mass_disparity"]
    assert disparity["joint_ratio"] == approx(np.exp(-1.14619), rel=1e-3)
    assert disparity["n_half"] == approx(np.exp(-1.67835), rel=1e-3)
    assert disparity["m_half"] == approx((1 - np.log(2)) / 2, rel=1e-3)
    assert disparity["median_distance"] == approx(1.67835 / np.log(2), rel=1e-3)


def test_rounding_and_zeros_leave_the_index():
    values = np.r_[np.round(2 * (1 + draws().pareto(1.5, 20000))), np.zeros(5000)]
    report = analyze(values, "--json").json
    assert [report["tail"]["hill"], report["tail"]["llcd"]] == approx([1.5, 1.5], abs=0.1)
    assert any("5000 of 25000" in note for note in report["notes"])


@pytest.mark.parametrize("values, shape, words", [
    (draws().uniform(0, 10, 5000), "bounded", "bound"),
    (np.minimum(1 + draws().pareto(1, 5000), 30), "bounded", "bound, about 30,"),
    (draws().choice([64, 576, 1500], 5000), "bounded", "bound, about 1500,"),
    (draws().poisson(0.5, 5000), "tied", "ties"),
    ([7] * 200, "tied", "ties"),
    ([0] * 200, "too_few", "only 0"),
    (-draws().exponential(1, 200), "too_few", "negative"),
    ([5], "too_few", "only 1")])
def test_what_has_no_index_is_explained(values, shape, words):
    report = analyze(values, "--json").json
    tail = report["tail"]
    assert (tail["shape"], tail["hill"], tail["llcd"]) == (shape, None, None)
    assert not tail["is_heavy"]
    assert any(words in note for note in report["notes"])
    shown = analyze(values, "--html page.html").out + Path("page.html").read_text()
    assert not re.search(r"\b(nan|inf)\b", shown)


def test_text_and_page_show_the_tail():
    values = 1 + draws().pareto(1.2, 2000)
    tail, text = tail_of(values), " ".join(analyze(values, "--html page.html").out.split())
    assert f"{tail['hill']:.2f} by Hill" in text and "values is heavy" in text
    for title in ("Log-log complementary distribution", "Hill plot", "Mean residual life",
                  "Mass disparity"):
        assert f"<figcaption>{title} of the values" in Path("page.html").read_text()
