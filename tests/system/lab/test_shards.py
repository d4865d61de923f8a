"""--shard, --start-at and `freshet merge`."""
import json
import math
import signal
import time
from collections import Counter
from pathlib import Path

import pytest

import captures
from programs import UNHURRIED, freshet, one_of_each_model, run, scenario, source, spawn, wait_until


def shard_reports(count, *arguments):
    reports = [run(*arguments, f"--shard {i}/{count} -w {i}.pcap") for i in range(count)]
    return reports, save(reports)


def save(reports):
    for i, report in enumerate(reports):
        Path(f"{i}.json").write_text(json.dumps(report))
    return " ".join(f"{i}.json" for i in range(len(reports)))


@pytest.mark.parametrize("shard", ["0/2", "1/2", "2/3"])
@pytest.mark.parametrize("limit", [{"packets": 100}, {"count": 1}], ids=["whole", "one copy"])
def test_an_output_can_fail_in_a_shard_that_lacks_a_source(shard, limit):
    path = scenario([source("a", **limit), source("b", count=6, size=1000)], seed=1, duration=20)
    done = freshet("run --json -w out.pcap --shard", shard, path, status=1,
                   wrapper=["prlimit", "--fsize=200000"])
    assert "out.pcap" in done.err and done.report["sources"][1]["state"] == "failed"


def test_the_shards_union_and_sum_are_the_one_host_run():
    run("--rate 100 --duration 0.2 -w in.pcap")
    replayed = {"name": "tape", "count": 2, "arrivals": {"model": "replay", "file": "in.pcap"}}
    path = scenario([*one_of_each_model(count=5, size="imix"), replayed, source("single"),
                     source("limited", count=4, packets=33)], seed=7, duration=1)
    whole = run(path, "-w whole.pcap")
    reports, names = shard_reports(3, path)
    union = [record for i in range(3) for record in captures.read(f"{i}.pcap")]
    assert sorted(union) == sorted(captures.read("whole.pcap"))
    sent = {name: sorted(each["sources"][i]["packets"] for each in reports)
            for i, name in enumerate(row["name"] for row in whole["sources"])}
    assert sent["limited"] == [0, 0, 33] and sent["tape"][:2] == [0, 0] and sent["poisson"][0] > 0
    merged = freshet("merge --json", names).report
    assert merged["sources"] == whole["sources"] and merged["bytes"] == whole["bytes"]
    assert "histogram" not in whole["lateness"] and "shard" not in whole


def test_a_replay_goes_whole_to_the_first_shard():
    run("--rate 100 --duration 0.2 -w in.pcap")
    reports = [freshet(f"replay in.pcap --json --seed 1 --shard {i}/2 -w {i}.pcap").report
               for i in range(2)]
    assert [each["packets"] for each in reports] == [20, 0]


def test_threads_do_not_change_a_shard_and_what_came_back_adds_up(lab):
    path = scenario([source(name, 100, "poisson", count=7) for name in "ab"], seed=3, duration=0.2)
    run(path, "-w whole.pcap")
    tap = lab.tap()
    lab.near.ip("link add out0 type veth peer name back0", "link set out0 up", "link set back0 up")
    flags = f"{UNHURRIED} --backend packet --dst-mac 02:00:00:00:0a:02"
    for i in range(3):
        run(path, flags, f"-i lab0 --shard {i}/3 --threads {i + 1}", inside=lab.near)

    def identity(frame):
        return captures.stamp(frame)._replace(sent=0)

    expected = sorted(identity(record.frame) for record in captures.read("whole.pcap"))
    wait_until(lambda: len(tap.frames()) >= len(expected))
    assert sorted(map(identity, tap.frames())) == expected

    reports = [run(path, flags, f"-i out0 --receive back0 --max-loss 0 --shard {i}/2",
                   inside=lab.near) for i in range(2)]
    merged = freshet("merge --json", save(reports)).report
    latency = merged["received"]["latency"]
    parts = [each["received"]["latency"] for each in reports]
    assert merged["received"]["packets"] == sum(latency["histogram"].values()) == len(expected)
    assert latency["histogram"] == Counter(parts[0]["histogram"]) + Counter(parts[1]["histogram"])
    assert latency["min"] == min(part["min"] for part in parts) and merged["verdict"]["passed"]


def test_percentiles_come_from_the_summed_histograms():
    reports, _ = shard_reports(2, "--seed 1 --rate 100 --count 2 --duration 1")
    reports[0]["lateness"].update(histogram={"1024": 980}, max=1.03e-6)
    reports[1]["lateness"].update(histogram={"1048576": 15, "8388608": 5}, max=0.0084)
    merged = freshet("merge --json", save([{**each, "elapsed": 1} for each in reports])).report
    lateness = merged["lateness"]
    assert (merged["elapsed"], merged["pps"]) == (1, 200)
    assert math.isclose(lateness["p50"], 1024e-9, rel_tol=0.02)
    assert math.isclose(lateness["p99"], 1048576e-9, rel_tol=0.02) and lateness["max"] == 0.0084


def test_each_sources_lateness_is_summed():
    reports, _ = shard_reports(2, "--seed 1 --rate 100 --count 3 --duration 1")
    for report, total in zip(reports, (1, 5)):
        (row,) = report["sources"]
        row["lateness"] = {"mean": total / row["packets"], "total": total}
    (merged,) = freshet("merge --json", save(reports)).report["sources"]
    assert merged["lateness"] == {"mean": 6 / 300, "total": 6}


def test_merge_names_the_report_that_does_not_belong():
    reports, names = shard_reports(3, "--seed 1 --rate 100 --count 3 --duration 1")
    good = reports[2]
    for text, complaint in [
        (json.dumps(good)[:-40], "is damaged"),
        ("[]", "is damaged"),
        (json.dumps({**good, "packets": 1}), "is damaged"),
        (json.dumps({**good, "lateness": {"max": 0, "histogram": {"x": 1}}}), "is damaged"),
        (json.dumps({**good, "seed": 2}), "is from another seed"),
        (json.dumps({**good, "shard": {"index": 2, "count": 4}}), "is one of 4 shards"),
        (json.dumps(reports[0]), "repeats 0.json"),
    ]:
        Path("2.json").write_text(text)
        assert f"2.json: {complaint}" in freshet("merge", names, status=2).err
    assert "shard 2/3" in freshet("merge 0.json 1.json", status=2).err
    assert freshet("merge --json --partial 0.json 1.json").report["missing"] == [2]


@pytest.mark.parametrize("flags, complaint", [
    ("--shard 0/2", "needs a seed"),
    ("--seed 1 --shard 0/2 --packets 5", "--packets"),
    ("--seed 1 --shard 2/2", "not a shard"),
    ("--seed 1 --shard 1", "not a shard"),
    ("--start-at soon", "--start-at"),
])
def test_bad_flags(flags, complaint):
    assert complaint in freshet("run --rate 1 --duration 1 -w out.pcap", flags, status=2).err


def test_the_run_starts_when_told_or_says_how_late():
    flags = f"--rate 100 --duration 0.05 --realtime {UNHURRIED} -w out.pcap"
    for start in (time.time() + 0.5, time.time() - 100):
        shard = run(flags, f"--start-at {start:.6f}")["shard"]
        first = captures.read("out.pcap")[0].time / 1e9
        assert first == pytest.approx(shard["started"], abs=1e-3) and first > start - 1e-3
        assert shard["late"] == pytest.approx(first - start, abs=1e-3)


def test_a_signal_ends_the_wait_and_spares_the_old_file():
    Path("out.pcap").write_text("old")
    process = spawn(f"run --rate 1 --duration 1 -w out.pcap --start-at {time.time() + 50:.0f}")
    wait_until(lambda: len(list(Path(f"/proc/{process.popen.pid}/task").iterdir())) > 1)
    process.signal(signal.SIGINT)
    assert "before the start" in process.wait(1).err and Path("out.pcap").read_text() == "old"
