"""No output or report is written over a file that a source reads, or over another output."""
import os
from pathlib import Path

import pytest

import handmade
from programs import freshet, scenario, source

GAPS = b"0.001\n0.002\n"
READERS = {
    "trace": (GAPS, {"arrivals": {"model": "trace", "file": "input", "loop": True}}),
    "replay": (handmade.pcap(handmade.numbered(3)),
               {"arrivals": {"model": "replay", "file": "input"}}),
    "lines": (GAPS, source("a", content={"lines": "input"})),
    "empirical": (GAPS, {"arrivals": {"model": "renewal",
                                      "gap": {"dist": "empirical", "file": "input"}}}),
}


def reading(kind):
    data, reader = READERS[kind]
    Path("input").write_bytes(data)
    os.link("input", "alias")
    return data, reader


@pytest.mark.parametrize("kind", READERS)
def test_a_run_spares_what_its_sources_read(kind):
    data, reader = reading(kind)
    for flags in ("-w alias", "--csv alias", "-w out --html alias", "-w out --junit alias"):
        refusal = freshet("run --packets 1", scenario([reader]), flags, status=2)
        assert "also an input" in refusal.err
    assert Path("input").read_bytes() == data and not Path("out").exists()


def test_compare_spares_what_its_scenario_reads():
    data, reader = reading("empirical")
    freshet("run --model poisson --rate 500 --packets 200 --seed 1 --csv trace.csv")
    refusal = freshet("compare trace.csv --html alias", scenario([reader]), status=2)
    assert "also an input" in refusal.err
    assert Path("input").read_bytes() == data


@pytest.mark.parametrize("kind", READERS)
def test_a_later_request_spares_what_a_source_reads(daemon, kind):
    data, reader = reading(kind)
    daemon.start({**reader, "paused": True})
    daemon.start(source("writer", packets=1), outputs={"new": {"pcap": "alias"}})
    daemon.await_state("writer", "finished")
    daemon.shutdown()
    assert Path("input").read_bytes() == data


def test_a_report_spares_the_outputs_and_the_other_report():
    path = scenario([source("a", packets=1)], outputs={"kept": {"pcap": "out"}})
    for flags in ("--html ./out", "--junit out", "--html page --junit ./page"):
        assert "give each its own" in freshet("run", path, flags, status=2).err
    assert os.listdir() == [path.name]
