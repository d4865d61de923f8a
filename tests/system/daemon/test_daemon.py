"""The daemon's life, its methods and its files."""
import json
import os
import signal
import stat
from pathlib import Path

import pytest

import captures
from network import FAR_MAC
from programs import Process, freshet, one_of_each_model, run, scenario, source, wait_until


@pytest.mark.parametrize("threads", [1, 2])
def test_thousands_of_sources_cross_a_veth_under_every_method(lab, start_daemon, threads):
    daemon = start_daemon("-i lab0 --dst-mac", FAR_MAC, "--threads", threads, inside=lab.near)
    assert daemon.call("version")["protocol"] == 1
    crowd = [source(f"web{i}", 2, model="poisson") for i in range(3000)]
    assert len(daemon.start(*crowd, *one_of_each_model(count=20))["sources"]) == 3006
    wait_until(lambda: lab.arrived() > 1000)
    assert len(daemon.call("rescale", name="web1*", factor=2)["sources"]) == 1111
    daemon.call("rescale", name="speech", count=2000)
    daemon.call("rescale", name="mmpp", rate="50pps", over="50ms")
    daemon.call("pause", name="web2*")
    daemon.call("stop", name="cbr")
    states = daemon.states()
    assert (states["web1"], states["web2"], states["cbr"]) == ("running", "paused", "stopped")
    daemon.call("resume", name="web*")
    assert len(daemon.call("dump")["sources"]) == 3005
    daemon.await_more(500, "speech")
    daemon.call("stop", name="*")
    stats = daemon.call("stats")
    assert (stats["packets"], stats["bytes"]) == lab.far.received("lab1")
    assert stats["scheduled"] == stats["packets"] and stats["outputs"][0]["backend"] == "xdp"
    assert daemon.shutdown()["packets"] == lab.arrived() == stats["packets"]


def test_ctl_drives_every_method(lab, start_daemon):
    daemon = start_daemon("-i lab0 --dst-mac", FAR_MAC, inside=lab.near)
    assert freshet("ctl version").out.startswith("freshetd ")
    assert "web1, web2" in freshet("ctl start", scenario([source("web1"), source("web2")])).out
    freshet("ctl start --name calls --model speech --count 5")
    freshet("ctl rescale web1 2x")
    freshet("ctl rescale web2 3kpps")
    freshet("ctl rescale calls count=9 --over 10ms")
    listed = freshet("ctl list --json").json["sources"]
    assert [each["pps"] for each in listed[:2]] == [2000, 3000] and listed[2]["count"] == 9
    freshet("ctl pause 'web*'")
    assert freshet("ctl list").out.count("paused") == 2
    freshet("ctl resume web1")
    freshet("ctl stop calls")
    assert daemon.states() == {"web1": "running", "web2": "paused", "calls": "stopped"}
    assert [each["name"] for each in freshet("ctl dump").json["sources"]] == ["web1", "web2"]
    assert "web1" in freshet("ctl -s control.sock stats").out
    assert "no source matches" in freshet("ctl stop absent", status=2).err
    freshet("ctl shutdown")
    assert daemon.wait()["packets"] == lab.arrived() > 0
    assert "start freshetd" in freshet("ctl stats", status=1).err


def test_ctl_gives_the_line_of_a_wrong_key(daemon):
    Path("bad.json").write_text('{"sources": [\n{"cuont": 1}]}')
    assert "bad.json:2: sources[0].cuont: " in freshet("ctl start bad.json", status=2).err


def test_sources_wait_finish_and_start_again_while_the_daemon_stays(daemon):
    daemon.start(source("short", packets=5), source("late", start="1h"))
    daemon.await_state("short", "finished")
    assert daemon.states()["late"] == "waiting" and daemon.packets("short") == 5
    daemon.start(source("short", packets=3))
    daemon.await_state("short", "finished")
    assert daemon.packets("short") == 3
    assert daemon.shutdown()["packets"] == 8
    stamps = [captures.stamp(record.frame) for record in captures.read("out.pcap")]
    assert len({(each.source, each.sequence) for each in stamps}) == 8


def test_start_is_all_or_nothing(daemon):
    daemon.start(source("web"))
    for wrong in (source("web"), source("bad", size=1)):
        error = daemon.refused("start", sources=[source("fine"), wrong],
                               outputs={"new": {"pcap": "new.pcap"}})
        assert error["code"] == -32602
    assert daemon.states() == {"web": "running"} and not Path("new.pcap").exists()


def test_the_daemon_sends_what_a_run_would(start_daemon):
    path = scenario(one_of_each_model(count=3, size="imix", packets=5), seed=5)
    run(path, "--csv run.csv")
    daemon = start_daemon("--csv daemon.csv")
    freshet("ctl start", path)
    wait_until(lambda: set(daemon.states().values()) == {"finished"})
    daemon.shutdown()

    def rows(file):
        found = [(int(row.pop("time").replace(".", "")), row) for row in captures.read_csv(file)]
        return [(time - found[0][0], row) for time, row in found]
    assert rows("daemon.csv") == rows("run.csv") != []


def test_a_dump_reloads_to_the_same_load(daemon, start_daemon):
    daemon.start(*one_of_each_model(count=4))
    daemon.call("rescale", name="s*", factor=2)
    daemon.call("rescale", name="poisson", rate="1Mbps")
    daemon.call("rescale", name="cbr", count=7)
    daemon.call("pause", name="mmpp")
    Path("dump.json").write_text(freshet("ctl dump").out)
    second = start_daemon("-c dump.json -s second.sock", path="second.sock")

    def loads(each):
        return [{**entry, "factor": None} for entry in each.call("list")["sources"]]
    assert loads(second) == loads(daemon)
    assert second.call("dump") == json.loads(Path("dump.json").read_text())


def test_a_dump_keeps_the_limit_that_a_start_set(daemon):
    daemon.start(source("a"), source("b", duration="1min"), source("c", start=600), duration="1h")
    assert [each["duration"] for each in daemon.call("dump")["sources"]] == [3600, "1min", 3000]


def test_a_dump_keeps_the_seed_of_a_start(daemon):
    daemon.start(source("a", model="poisson"), seed=77)
    Path("dump.json").write_text(freshet("ctl dump").out)
    freshet("run dump.json --packets 50 --csv dumped.csv")
    freshet("run --name a --model poisson --rate 1000 --seed 77 --packets 50 --csv direct.csv")
    assert captures.read_csv("dumped.csv") == captures.read_csv("direct.csv")


def test_a_report_that_cannot_be_written_is_a_failure(start_daemon):
    with open("/dev/full", "wb") as full:
        daemon = start_daemon(stdout=full)
    daemon.has_ended = True
    daemon.call("shutdown")
    assert "cannot write the report" in daemon.process.wait(1).err


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_a_whole_capture_and_no_socket(daemon, number):
    assert stat.S_IMODE(os.stat("control.sock").st_mode) == 0o660
    daemon.start(source("web"))
    daemon.await_more(10)
    daemon.process.signal(number)
    assert daemon.wait()["packets"] == len(captures.read("out.pcap"))
    assert not Path("control.sock").exists()


def test_a_live_socket_is_respected_and_a_stale_one_replaced(daemon, start_daemon):
    assert "already listening" in Process("freshetd", "-w other.pcap").wait(1).err
    daemon.has_ended = True
    daemon.process.signal(signal.SIGKILL)
    daemon.process.wait(-signal.SIGKILL)
    assert start_daemon().states() == {}


def test_a_capture_is_never_overwritten(start_daemon):
    Path("out.pcap").write_text("precious")
    daemon = start_daemon("-w out.pcap")
    daemon.start(source("a", packets=2), outputs={"own": {"pcap": "out.pcap"}})
    daemon.await_state("a", "finished")
    daemon.shutdown()
    assert Path("out.pcap").read_text() == "precious"
    assert [len(captures.read(f"out.{number}.pcap")) for number in (1, 2)] == [0, 2]


def test_a_clients_files_stay_inside_the_directory(start_daemon, tmp_path):
    for folder in ("inside", "outside"):
        Path(folder).mkdir()
    Path("inside/door").symlink_to("../outside")
    Path("inside/link.pcap").symlink_to(tmp_path / "outside/x.pcap")
    daemon = start_daemon("-c", scenario([], daemon={"directory": "inside"}))
    for path in ("../outside/x.pcap", f"{tmp_path}/outside/x.pcap", "door/x.pcap", "link.pcap", "-",
                 f"{tmp_path}/inside/../outside/x.pcap"):
        error = daemon.refused("start", sources=[source("a")], outputs={"own": {"pcap": path}})
        assert error["code"] == -32602, path
    assert os.listdir("outside") == []
    daemon.start(source("a"), outputs={"own": {"pcap": "x.pcap"}})
    daemon.await_more(3)
    daemon.call("stop", name="a")
    assert len(captures.read("inside/x.pcap")) == daemon.packets("a")


@pytest.mark.parametrize("output", [{"udp": "127.0.0.1:9"}, {"interface": "lo"}])
def test_a_client_cannot_add_a_network_output(daemon, output):
    error = daemon.refused("start", sources=[source("a", packets=1)], outputs={"own": output})
    assert "config or flags" in error["message"]


def test_a_full_disk_fails_only_the_sources_that_write_to_it(small_disk, daemon):
    daemon.start(source("safe"))
    daemon.start(source("doomed", 10000, size=1000), outputs={"own": {"pcap": "small/x.pcap"}})
    daemon.await_state("doomed", "failed")
    daemon.await_more(10, "safe")
    daemon.call("stop", name="doomed")
    assert daemon.packets("doomed") == len(captures.read("small/x.pcap")) > 0


def test_a_scale_with_no_sources_to_act_on_draws_a_warning(start_daemon):
    daemon = start_daemon("-w out.pcap --scale 2")
    daemon.start(source("web", 100))
    assert daemon.call("list")["sources"][0]["pps"] == 100
    assert "--scale and --duration affect only the config's sources" in daemon.process.err
