"""Several seeds, and their confidence intervals."""
import numpy
import pytest
import scipy.stats

import captures
from programs import freshet, run, scenario, source


@pytest.mark.parametrize("count", [2, 3, 4, 25])
def test_intervals_are_students(count):
    path = scenario([source("a", 300, "poisson"), source("b", 100)], seed=9, duration=1)
    report = freshet("run --json -w /dev/null", path, f"--replications {count}").json
    counts = [each["packets"] for each in report["runs"]]
    low, high = scipy.stats.t.interval(0.95, count - 1, numpy.mean(counts), scipy.stats.sem(counts))
    assert report["means"]["pps"] == pytest.approx(
        {"mean": numpy.mean(counts), "low": low, "high": high, "stddev": numpy.std(counts, ddof=1)})
    assert counts[-1] == run(path, f"--seed {9 + count - 1} -w /dev/null")["packets"]
    assert report["sources"][1] == {"name": "b", "means": report["sources"][1]["means"] | {
        "packets": {"mean": 100, "low": 100, "high": 100, "stddev": 0}}}


def test_each_replication_has_its_own_file():
    text = freshet("run --model poisson --rate 50 --packets 9 --replications 3 --csv out.csv").out
    files = [captures.read_csv(name) for name in ("out.csv", "out.1.csv", "out.2.csv")]
    assert len({rows[-1]["time"] for rows in files}) == 3 and "95% confidence" in text


@pytest.mark.parametrize("flags, advice", [
    ("--replications 2", "must end"), ("--replications 1 --packets 1", "at least 2"),
    ("--replications 2 --packets 1 --html page", "single run")])
def test_what_cannot_be_replicated_is_refused(flags, advice):
    assert advice in freshet("run --rate 1 -w out.pcap", flags, status=2).err
