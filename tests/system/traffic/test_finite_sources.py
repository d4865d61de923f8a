"""A source that ends by itself does so with the last of the copies that it has then."""
from pathlib import Path

import captures
import handmade
from programs import run, scenario, wait_until


def test_a_replay_ends_when_its_last_unfinished_clone_is_removed(daemon):
    handmade.save(handmade.numbered(3))
    arrivals = {"model": "replay", "file": "in.pcap", "stagger": "1h"}
    daemon.start({"name": "a", "count": 2, "arrivals": arrivals})
    wait_until(lambda: daemon.packets() == 3)
    daemon.call("pause", name="a")
    daemon.call("resume", name="a")
    assert daemon.states() == {"a": "running"}
    daemon.call("rescale", name="a", count=1)
    daemon.await_state("a", "finished")


def start_until(daemon, order, played):
    """Starts three copies of one packet each, which come in this order, and lets some play."""
    Path("gaps.csv").write_text("gap\n1\n")
    source = {"name": "a", "count": 3, "arrivals": {"model": "trace", "file": "gaps.csv"}}
    for seed in range(100):
        run(scenario([source]), "--csv out.csv --seed", seed)
        rows = captures.read_csv("out.csv")
        if [int(row["copy"]) for row in rows] == order:
            break
    reach = (float(rows[played - 1]["time"]) + float(rows[played]["time"])) / 2
    daemon.start({**source, "profile": {"points": [[0, reach * 20], [0.05, 1e-4]]}}, seed=seed)
    wait_until(lambda: daemon.packets() == played)


def test_a_trace_ends_when_its_last_unfinished_copy_is_removed(daemon):
    start_until(daemon, [0, 1, 2], played=1)
    daemon.call("rescale", name="a", count=1)
    daemon.await_state("a", "finished")


def test_a_copy_that_ended_and_was_removed_does_not_end_the_others(daemon):
    start_until(daemon, [2, 0, 1], played=1)
    daemon.call("rescale", name="a", count=2)
    daemon.call("rescale", name="a", factor=5e4)
    daemon.await_state("a", "finished")
    assert daemon.packets() == 3
