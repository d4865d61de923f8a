"""The workload models work wherever a source does, and give the load that `check` predicts."""
from pathlib import Path

import pytest

import captures
from programs import UNHURRIED, freshet, run, scenario, source, wait_until

THINK = {"dist": "exponential", "mean": 0.02}
WORKLOADS = {
    "renewal": {"arrivals": {"model": "renewal",
                             "gap": {"dist": "gamma", "shape": 2, "scale": 0.005}}},
    "map": {"arrivals": {"model": "map", "d0": [[-400, 0], [0, -50]], "d1": [[360, 40], [10, 40]]},
            "size": [100, 1000]},
    "series": {"arrivals": {"model": "series", "slot": 0.02, "mean": 3, "stddev": 1,
                            "process": {"ar": [0.5], "ma": [0.2]}}},
    "video": {"arrivals": {"model": "series", "slot": 0.02, "mean": 3000, "stddev": 500,
                           "unit": "bytes", "process": {"fgn": 0.7}}},
    "users": {"arrivals": {"model": "users", "states": {
        "ask": {"packets": 1, "think": THINK, "next": "fetch"},
        "fetch": {"bytes": {"dist": "uniform", "low": 500, "high": 6000}, "rate": "10Mbps",
                  "think": THINK, "next": {"ask": 0.5, "fetch": 0.5}}}}},
    "trace": {"arrivals": {"model": "trace", "file": "trace.csv", "loop": True}},
    "profile": source("a", 100, "poisson") | {
        "profile": {"shape": "linear", "period": 0.1, "points": [[0, 0], [0.05, 2]]}},
}


@pytest.fixture(params=WORKLOADS)
def workload(request):
    Path("trace.csv").write_text("gap,size\n0.002,100\n0.02,900\n0.008,300\n")
    return WORKLOADS[request.param] | {"name": "a", "count": 6}


@pytest.mark.parametrize("factor", [1, 2.5])
def test_check_predicts_the_load(workload, factor):
    path = scenario([workload], seed=1, duration=200)
    predicted = freshet("check --json", path, f"--scale {factor}").json
    report = run(path, f"--scale {factor} -w /dev/null")
    assert report["pps"] == pytest.approx(predicted["pps"], rel=0.03)
    assert report["bps"] == pytest.approx(predicted["bps"], rel=0.03)


def test_the_shards_union_is_the_whole(workload):
    path = scenario([workload], seed=2, duration=1)
    assert run(path, "-w whole.pcap")["packets"] > 100
    for i in range(3):
        run(path, f"--shard {i}/3 -w {i}.pcap")
    union = [record for i in range(3) for record in captures.read(f"{i}.pcap")]
    assert sorted(union) == sorted(captures.read("whole.pcap"))


def test_two_threads_send_what_the_file_holds(workload, lab):
    path = scenario([workload], seed=3, duration=0.2)
    run(path, "-w whole.pcap")
    tap = lab.tap()
    run(path, UNHURRIED, "-i lab0 --backend packet --dst-mac 02:00:00:00:0a:02 --threads 2",
        inside=lab.near)

    def identity(frame):
        return len(frame), captures.stamp(frame)._replace(sent=0)

    expected = sorted(identity(record.frame) for record in captures.read("whole.pcap"))
    wait_until(lambda: len(tap.frames()) >= len(expected))
    assert sorted(map(identity, tap.frames())) == expected != []


def test_a_rescale_silences_it_and_brings_it_back(workload, daemon):
    daemon.start(workload)
    daemon.await_more(20)
    daemon.call("rescale", name="a", factor=0)
    sent = daemon.packets()
    daemon.start(source("clock"))
    daemon.await_more(60, "clock")
    assert daemon.packets("a") == sent
    daemon.call("rescale", name="a", factor=3)
    daemon.await_more(100, "a")
    assert daemon.shutdown()["packets"] == len(captures.read("out.pcap"))
