"""Captures and CSV files."""
import json
import os
import subprocess
import time
from pathlib import Path

import pytest

import captures
from captures import SECOND
from programs import UNHURRIED, freshet, run, scenario, source, spawn

TEN = "--rate 1kpps --packets 10 --seed 1"


def times(path="out.pcap"):
    return [record.time for record in captures.read(path)]


def test_virtual_time_counts_from_zero_and_does_not_wait():
    report = run("--interval 1h --duration 24h -w out.pcap")
    assert times() == [hour * 3600 * SECOND for hour in range(24)]
    assert (report["packets"], report["bytes"], report["elapsed"]) == (24, 24 * 60, 86400)


@pytest.mark.parametrize("epoch", ["1893456000.5", "2030-01-01T01:00:00.5+01:00"])
def test_the_epoch_dates_the_capture(epoch):
    run(TEN, "-w out.pcap --epoch", epoch)
    assert times()[0] == 1893456000 * SECOND + SECOND // 2


def test_real_time_carries_the_dates_at_which_packets_were_due():
    before = time.time_ns()
    run(TEN, UNHURRIED, "--realtime -w out.pcap")
    assert before < times()[0] < times()[-1] < time.time_ns()
    assert [each - times()[0] for each in times()] == [i * SECOND // 1000 for i in range(10)]


def test_start_duration_packets_and_batch_bound_a_source():
    run(scenario([source("timed", 1, start="2s", duration="3s"),
                  source("counted", 1, start="10s", packets=5, batch=2)]), "-w out.pcap")
    assert [each / SECOND for each in times()] == [2, 3, 4, 10, 10, 11, 11, 12]


def test_scale_multiplies_the_rate():
    assert run("--rate 1kpps --scale 2.5 --duration 1s -w out.pcap")["packets"] == 2500


def test_snaplen_cuts_records_and_keeps_their_sizes():
    run(TEN, "--size 500 -w whole.pcap")
    assert run(TEN, "--size 500 --snaplen 50 -w cut.pcap")["bytes"] == 5000
    assert captures.read("cut.pcap") == [record._replace(frame=record.frame[:50])
                                         for record in captures.read("whole.pcap")]


def test_a_capture_on_standard_output_moves_the_report_aside():
    result = freshet("run", TEN, "--json -w -")
    assert len(captures.parse(result.raw)) == json.loads(result.err)["packets"] == 10


def test_a_reader_that_leaves_ends_the_run():
    process = spawn("run --rate 1Mpps --duration 10s -w -", stdout=subprocess.PIPE)
    process.popen.stdout.read(100)
    process.popen.stdout.close()
    assert "Broken pipe" in process.wait(1).err


def test_a_named_pipe_works():
    os.mkfifo("pipe")
    process = spawn("run", TEN, "-w pipe")
    data = subprocess.run(["cat", "pipe"], capture_output=True, timeout=60).stdout
    process.wait()
    assert len(captures.parse(data)) == 10


def test_csv_rows_match_the_capture():
    run("--model poisson --rate 1kpps --size imix --count 3 --name web --packets 500",
        "-w out.pcap --csv out.csv")
    assert Path("out.csv").read_text().startswith("time,size,source,copy\n")
    rows = [(int(row["time"].replace(".", "")), int(row["size"]), row["source"], int(row["copy"]))
            for row in captures.read_csv("out.csv")]
    assert len(rows) == 500
    assert rows == [(record.time, record.size, "web", captures.stamp(record.frame).copy)
                    for record in captures.read("out.pcap")]


def test_csv_sizes_need_not_fit_a_frame():
    run(TEN, "--size 1MB --csv out.csv")
    assert {row["size"] for row in captures.read_csv("out.csv")} == {"1000000"}


def test_hostile_names_stay_text_in_csv():
    plain = ['a,b', 'say "hi"', "semi;colon", "café", " ", '"' * 200]
    formulas = ["=1+1", "+1", "-1", "@SUM(A1)", " =1", '=HYPERLINK("x","y")']
    run(scenario([source(name, packets=1) for name in plain + formulas]), "--csv out.csv")
    names = {row["source"] for row in captures.read_csv("out.csv")}
    assert {name for name in names if name.strip("' ")} == (
        {*plain, *["'" + name for name in formulas]} - {" "})
    assert len(names) == len(plain + formulas)


def test_sources_feed_the_outputs_that_they_name_beside_the_scenario():
    Path("plans").mkdir()
    report = run(scenario(
        [source("both", packets=5, output=["a", "rows"]), source("one", packets=3, output="b")],
        file="plans/two.json",
        outputs={"a": {"pcap": "a.pcap"}, "b": {"pcap": "b.pcap"}, "rows": {"csv": "rows.csv"}}))
    assert (len(times("plans/a.pcap")), len(times("plans/b.pcap"))) == (5, 3)
    assert len(captures.read_csv("plans/rows.csv")) == 5
    assert report["packets"] == 8


def test_an_output_flag_replaces_the_files_outputs():
    run(scenario([source("a", packets=5, output="lab")],
                 outputs={"lab": {"interface": "absent0"}, "old": {"pcap": "old.pcap"}}),
        "-w out.pcap")
    assert len(times()) == 5 and not Path("old.pcap").exists()


@pytest.mark.parametrize("pace", ["", f"--realtime {UNHURRIED}"])
def test_a_full_disk_keeps_every_whole_record(small_disk, pace):
    result = freshet("run --json --rate 10kpps --size imix --duration 20s", pace,
                     "-w small/out.pcap", status=1)
    records = captures.read("small/out.pcap")
    assert "No space left" in result.err and "out.pcap" in result.err
    assert result.report["packets"] == len(records)
    assert result.report["bytes"] == sum(record.size for record in records)
    assert Path("small/out.pcap").stat().st_size > 300 * 1024 - 1530


def test_a_full_disk_keeps_every_whole_row(small_disk):
    report = run("--rate 10kpps --duration 20s --csv small/out.csv", status=1)
    assert Path("small/out.csv").read_text().endswith(",0\n")
    assert report["packets"] == len(captures.read_csv("small/out.csv"))


def test_a_report_never_replaces_the_capture():
    refusal = freshet("run --rate 1 --packets 1 -w same --html same", status=2)
    assert "--write" in refusal.err and not Path("same").exists()
