"""`reload` and SIGHUP."""
import contextlib
import signal
from pathlib import Path

import pytest

import captures
from network import FAR_MAC
from programs import freshet, scenario, source, wait_until

FILE = {"file": {"pcap": "out.pcap"}}


def configure(*sources, outputs=FILE):
    return scenario(list(sources), "config.json", outputs=outputs)


def test_only_what_changed_is_touched(start_daemon):
    steady = source("steady", packet={"dst_port": 1})
    once = source("once", packets=3)
    daemon = start_daemon("-c", configure(steady, once, source("changed"), source("gone")))
    daemon.start(source("client"))
    daemon.await_state("once", "finished")
    configure(steady, once, source("changed", 2000), source("new"))
    result = daemon.call("reload")
    assert (result["sources"], result["stopped"]) == (["changed", "new"], ["changed", "gone"])
    assert daemon.states() == {"steady": "running", "once": "finished", "changed": "running",
                               "gone": "stopped", "client": "running", "new": "running"}
    assert daemon.call("reload")["sources"] == []
    daemon.await_more(50, "steady")
    daemon.shutdown()
    times = [each.time for each in captures.read("out.pcap") if captures.dst_port(each.frame) == 1]
    assert {after - before for before, after in zip(times, times[1:])} == {10**6}


def test_a_bad_config_changes_nothing(start_daemon):
    daemon = start_daemon("-c", configure(source("a")))
    before = daemon.call("dump")
    configure(source("b", "fast"))
    assert "config.json:" in freshet("ctl reload", status=2).err
    configure(source("b", output="x"), outputs={"x": {"pcap": "x.pcap"}, "y": {"pcap": "no/y"}})
    assert "no/y" in daemon.refused("reload")["message"]
    assert daemon.call("dump") == before and not Path("x.pcap").exists()


def test_sighup_moves_sources_to_a_changed_output(start_daemon):
    daemon = start_daemon("-c", configure(source("a")))
    daemon.await_more(10)
    configure(source("a"), outputs={"file": {"pcap": "next.pcap"}})
    daemon.process.signal(signal.SIGHUP)
    wait_until(lambda: captures.has_records("next.pcap"))
    report = daemon.call("stats")
    assert [output["target"] for output in report["outputs"]] == ["next.pcap"]
    daemon.call("stop", name="a")
    assert len(captures.read("out.pcap")) == daemon.call("stats")["packets"] - daemon.packets("a")


def test_an_output_is_not_changed_under_a_clients_source(start_daemon):
    daemon = start_daemon("-c", configure())
    daemon.start(source("client"))
    configure(outputs={"file": {"pcap": "next.pcap"}})
    assert "client" in daemon.refused("reload")["message"]


def test_a_changed_interface_keeps_its_back_end(lab, start_daemon):
    link = {"interface": "lab0", "dst_mac": FAR_MAC}
    daemon = start_daemon("-c", configure(source("a"), outputs={"lab": link}), inside=lab.near)
    backend = daemon.call("stats")["outputs"][0]["backend"]
    configure(source("a"), outputs={"lab": {**link, "dst_mac": "02:00:00:00:00:77"}})
    daemon.call("reload")
    assert [output["backend"] for output in daemon.call("stats")["outputs"]] == [backend]
    daemon.await_more(20)
    assert daemon.shutdown()["packets"] == lab.arrived()


def test_without_a_config_there_is_nothing_to_reload(daemon):
    assert "-c FILE" in daemon.refused("reload")["message"]


def fill(daemon, **keys):
    daemon.start(source("flood", 10000, size=1000), **keys)
    wait_until(lambda: any(each["state"] == "failed" for each in daemon.call("stats")["outputs"]))


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("config", ["", "-c config.json", "-c -"])
def test_a_file_from_a_flag_recovers_under_a_running_source(small_disk, start_daemon, config,
                                                            threads):
    with configure().open() as file:
        daemon = start_daemon("-w small/out.pcap --csv safe.csv --threads", threads, config,
                              stdin=file)
    daemon.start(source("steady", 100))
    fill(daemon)
    daemon.call("stop", name="flood")
    (small_disk / "out.pcap").unlink()
    assert freshet("ctl reload --json").json["stopped"] == []
    wait_until(lambda: captures.has_records("small/out.pcap"))
    assert daemon.states()["steady"] == "running"
    assert [each["state"] for each in daemon.shutdown()["outputs"]] == ["open", "open"]
    assert is_on_one_grid(captures.read("small/out.pcap"))


def is_on_one_grid(records):
    return {after.time - before.time for before, after in zip(records, records[1:])} <= {10**7}


@pytest.mark.parametrize("flags", ["-w small/out.pcap", "-w small/out.pcap --rotate 1MB --keep 9",
                                   "--csv small/out.csv"])
def test_a_disk_that_is_still_full_is_tried_again_later(small_disk, start_daemon, flags):
    (small_disk / "ballast").write_bytes(bytes(280 << 10))
    daemon = start_daemon(flags)
    fill(daemon)
    daemon.await_state("flood", "failed")
    with contextlib.suppress(OSError):
        (small_disk / "crumbs").write_bytes(bytes(20 << 10))
    first, = small_disk.glob("out*")
    written = first.read_bytes()
    assert "free some space" in freshet("ctl reload", status=1).err
    (small_disk / "ballast").unlink()
    daemon.process.signal(signal.SIGHUP)
    wait_until(lambda: "works again" in daemon.process.err)
    daemon.start(source("after", packets=20))
    daemon.await_state("after", "finished")
    file = Path(daemon.shutdown()["outputs"][0]["file"])
    assert len((captures.read_csv if "csv" in flags else captures.read)(file)) == 20
    assert first.read_bytes() == written and len(list(small_disk.glob("out*"))) == 2


def test_the_configs_sources_come_back_with_their_file(small_disk, start_daemon):
    daemon = start_daemon("-w small/out.pcap -c", configure(source("a", 100), source("held")))
    daemon.call("stop", name="held")
    for _ in range(2):
        fill(daemon)
        daemon.await_state("a", "failed")
        (small_disk / "out.pcap").unlink()
        assert daemon.call("reload")["sources"] == ["a"]
        wait_until(lambda: captures.has_records("small/out.pcap"))
    assert daemon.states() == {"a": "running", "held": "stopped", "flood": "failed"}
    assert daemon.process.err.count("has failed") == 2
