"""freshet fit: the file that it writes, and its choice of a model or of classes."""
import json
import os
import resource
import signal
import stat
from pathlib import Path

import numpy as np
import pytest

from programs import freshet
from workloads import generated, public, table

POISSON = {"model": "poisson", "rate": 1000}


def exponential(mean):
    return {"dist": "exponential", "mean": mean}


def captured(sources, *flags):
    Path("in.json").write_text(json.dumps({"sources": sources}), encoding="utf-8")
    freshet("run in.json --seed 1 -w secret.pcap --snaplen 80", *flags)
    return "secret.pcap"


def fitted(trace, *flags):
    report = freshet("fit", trace, "-o out.json --json", *flags).json
    assert json.loads(Path("out.json").read_text(encoding="utf-8")) == report["scenario"]
    return report


def few_gaps(**columns):
    return table(gap=np.random.default_rng(1).exponential(0.01, 12), **columns)


def test_a_scenario_runs_at_any_scale_and_tells_nothing_of_the_capture():
    packet = {"src": "10.9.8.7", "dst_port": 4711, "protocol": "tcp", "dscp": "AF41"}
    trace = captured([{"arrivals": POISSON, "size": 300, "packet": packet}], "--packets 1000")
    report = fitted(trace, "--html page.html")
    rate = report["scenario"]["sources"][0]["arrivals"]["rate"]
    assert report["scenario"] == {"version": 1, "sources": [{
        "name": "fitted", "arrivals": {"model": "poisson", "rate": rate}, "size": 300,
        "packet": {"protocol": "tcp", "dscp": "AF41"}}]}
    assert report["comparison"]["match"] and "simplest" in report["reason"]
    assert "<svg" in Path("page.html").read_text(encoding="utf-8")
    sent = freshet("run out.json --seed 1 --scale 2 --duration 10s -w /dev/null --json").report
    assert sent["packets"] == pytest.approx(20 * rate, rel=0.03)
    again = freshet("fit", trace, "-o -")
    assert again.raw == Path("out.json").read_bytes()
    assert "it matches the trace" in again.err


@pytest.mark.parametrize("arrivals", [
    {"model": "cbr", "rate": 1000, "jitter": "200us"},
    {"model": "renewal", "gap": {"dist": "gamma", "shape": 3, "scale": 0.001}},
    {"model": "onoff", "rate": 1000, "on": exponential(0.02), "off": exponential(0.05)},
    {"model": "speech"},
    {"model": "mmpp", "rates": [100, 1000], "generator": [[-5, 5], [20, -20]]},
    {"model": "series", "slot": "10ms", "mean": 20, "stddev": 5, "unit": "packets",
     "process": {"ar": [0.8]}},
], ids=lambda arrivals: arrivals["model"])
def test_auto_picks_the_kind_that_made_the_trace(arrivals):
    report = fitted(generated(arrivals, 3000))
    assert report["model"] == arrivals["model"] and report["comparison"]["match"]
    assert report["tried"][-1]["match"]
    assert all(row["failures"] and not row["match"] for row in report["tried"][:-1])


@pytest.mark.parametrize("days", [1, 5])
def test_a_daily_cycle_becomes_a_profile_with_the_same_mean(days):
    day = {"points": [[0, 0.3], ["12h", 1.7], ["24h", 0.3]], "shape": "linear", "period": "24h"}
    source = {"arrivals": {"model": "poisson", "rate": 0.05 / days}, "profile": day}
    report = fitted(captured([source], f"--duration {24 * days}h"))
    assert report["model"] == "poisson"
    assert report["scenario"]["sources"][0]["profile"]["period"] == pytest.approx(86400, rel=0.02)
    assert report["pps"] == pytest.approx(0.05 / days, rel=0.05)


def test_a_short_steady_trace_matches_its_own_model():
    report = fitted(table(gap=np.full(235, 0.03)))
    assert report["model"] == "cbr" and report["comparison"]["match"]


def test_a_fit_that_does_not_match_is_written_and_says_so():
    trace = table(gap=np.tile([0.001, 0.1], 150))
    assert "does NOT match" in freshet("fit", trace, "--model poisson -o out.json").out
    report = fitted(trace, "--time-limit 1ns")
    assert report["timed_out"] and "--time-limit" in report["notes"][-1]
    assert report["reason"].startswith("No model") and not report["comparison"]["match"]


def test_a_size_that_no_frame_can_have_is_raised():
    report = fitted(few_gaps(size=np.full(12, 10)), "--model poisson")
    assert report["scenario"]["sources"][0]["size"] == 60
    assert "raised to 60 bytes" in report["notes"][0]


def test_a_matrix_has_a_row_to_a_line():
    mmpp = {"model": "mmpp", "rates": [100, 1000], "generator": [[-5, 5], [20, -20]]}
    report = fitted(generated(mmpp, 300), "--model mmpp --order 3")
    lines = [line.strip(" ,") for line in Path("out.json").read_text(encoding="utf-8").split("\n")]
    rows = [json.loads(line) for line in lines if line.startswith("[")]
    assert rows == report["scenario"]["sources"][0]["arrivals"]["generator"] and len(rows) == 3


def test_links_modes_and_pipes_survive():
    trace = few_gaps()
    os.mkdir("kept")
    os.symlink("kept/real.json", "out.json")
    fitted(trace, "--model poisson")
    os.chmod("kept/real.json", 0o600)
    scenario = fitted(trace, "--model renewal")["scenario"]
    assert os.path.islink("out.json") and os.listdir("kept") == ["real.json"]
    assert stat.S_IMODE(os.stat("out.json").st_mode) == 0o600
    os.mkfifo("pipe")
    with open(os.open("pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as pipe:
        freshet("fit", trace, "--model renewal -o pipe")
        assert json.load(pipe) == scenario


def test_a_failed_write_leaves_the_old_file():
    def fill_disk():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (64, 64))

    Path("out.json").write_text("old", encoding="utf-8")
    freshet("fit", few_gaps(), "--model poisson -o out.json", status=1, preexec_fn=fill_disk)
    assert Path("out.json").read_text(encoding="utf-8") == "old"
    assert sorted(os.listdir()) == ["out.json", "trace.csv"]


@pytest.mark.parametrize("flags, words", [
    ("absent.csv", "-o FILE"),
    ("absent.csv -o absent/out.json", "folder exists"),
    ("trace.csv -o ./trace.csv", "also the trace"),
    ("trace.csv -o new.json --html ./new.json", "also the file of --html"),
    ("trace.csv -o out.json --order 2", "`auto` has none"),
    ("trace.csv -o out.json --family gamma", "only for --model distribution"),
    ("trace.csv -o out.json --model map", "at least 200 gaps, and the trace has 12"),
    ("trace.csv -o out.json --model classes", "needs a capture"),
    ("trace.csv -o out.json --model poisson --columns value", "--model series"),
    ("tied.csv -o out.json --columns time", "no duration"),
])
def test_bad_input_is_explained_and_changes_nothing(flags, words):
    few_gaps()
    table("tied.csv", time=np.ones(50))
    Path("out.json").write_text("old", encoding="utf-8")
    assert words in freshet("fit", flags, status=2).err
    assert Path("out.json").read_text(encoding="utf-8") == "old"
    assert sorted(os.listdir()) == ["out.json", "tied.csv", "trace.csv"]


def test_auto_gives_values_a_series():
    report = fitted(table(value=np.random.default_rng(1).normal(100, 5, 200)), "--columns value")
    assert report["model"] == "series" and "comparison" not in report


def test_classes_give_back_the_sources():
    trace = captured([
        {"count": 20, "arrivals": {"model": "speech"}, "packet": {"dscp": "EF"}, "name": "calls"},
        {"count": 5, "arrivals": {"model": "poisson", "rate": 30}, "size": "imix", "name": "web"},
        {"count": 2, "arrivals": {"model": "cbr", "rate": 25}, "size": 1000, "name": "bulk",
         "packet": {"protocol": "tcp"}}], "--duration 12s")
    calls, web, bulk = fitted(trace, "--model classes")["scenario"]["sources"]
    assert [(each["count"], each["arrivals"]["model"], each.get("packet"))
            for each in (calls, web, bulk)] == [
        (20, "speech", {"dscp": "EF"}), (5, "poisson", None), (2, "cbr", {"protocol": "tcp"})]
    assert web["arrivals"]["rate"] == pytest.approx(30, rel=0.1)
    assert bulk["arrivals"]["interval"] == pytest.approx(0.04, rel=0.01) and bulk["size"] == 1000


def test_flows_of_one_packet_are_one_copy_and_order_counts_classes():
    ports = {"src_port": {"from": 1024, "to": 60000}}
    trace = captured([{"arrivals": POISSON, "size": size, "packet": ports, "name": str(size)}
                      for size in (100, 400, 1400)], "--packets 400")
    sources = fitted(trace, "--model classes --order 3")["scenario"]["sources"]
    assert sorted((each["size"], each["count"]) for each in sources) == [
        (100, 1), (400, 1), (1400, 1)]


def test_the_classes_of_a_real_capture_add_up_to_it():
    trace = public("captures/tcpreplay-test.pcap")
    fitted(trace, "--model classes")
    sources, whole = freshet("check out.json --json").json["sources"], freshet(
        "analyze", trace, "--json").json
    for rate, total in ("pps", whole["packets"]), ("bps", 8 * whole["bytes"]):
        assert sum(each[rate] for each in sources) == pytest.approx(total / whole["duration"],
                                                                    rel=0.01)
