"""What outlasts the daemon: the state file, and a dump."""
import itertools
import json
import random
import signal
import threading
import time
from pathlib import Path

import captures
import pytest
from freshet import Disconnected
from programs import Process, freshet, run, scenario, source, wait_until

KEEPING = "-w out.pcap --state state.json"


def kill(daemon):
    daemon.process.signal(signal.SIGKILL)
    daemon.process.wait(-signal.SIGKILL)
    daemon.has_ended = True


def stored(path="state.json"):
    return json.loads(Path(path).read_text())


def live(daemon):
    return [each for each in daemon.api.list()["sources"] if each["outputs"]]


@pytest.mark.parametrize("end", [kill, lambda daemon: daemon.shutdown()], ids=["kill", "shutdown"])
def test_a_restart_brings_back_what_clients_did(start_daemon, end):
    names = ("plain", "scaled", "stopped", "taken", "edited")
    config = [source(name, 100) for name in names]
    flags = ("-c", scenario(config, outputs={"o": {"pcap": "o.pcap"}}, daemon={"state": "s.json"}))
    daemon = start_daemon(*flags)
    daemon.api.stop("taken")
    daemon.start(source("taken", 7), source("zero"), source("held"), source("gone"),
                 source("later", start="1h"), source("done", packets=1),
                 {"name": "calls", "arrivals": {"model": "speech"}, "count": 4})
    daemon.start(source("own", 500), outputs={"own": {"pcap": "own.pcap"}})
    for name, change in {"scaled": {"count": 3}, "zero": {"factor": 0}, "calls": {"factor": 2.5},
                         "edited": {"factor": 3}}.items():
        daemon.api.rescale(name, **change)
    daemon.api.pause("held")
    daemon.api.stop("gone")
    daemon.api.stop("stopped")
    daemon.api.wait("done")
    wait_until(lambda: captures.has_records("own.pcap"))
    before = {each["name"]: each for each in live(daemon)}
    config[-1]["size"] = 200
    scenario(config, outputs={"o": {"pcap": "o.pcap"}}, daemon={"state": "s.json"})
    del before["edited"]
    for _ in range(2):
        end(daemon)
        daemon = start_daemon(*flags)
        after = {each["name"]: each for each in live(daemon)}
        assert after.pop("edited")["factor"] == 1
        assert after == before
        assert daemon.states()["stopped"] == "stopped" and daemon.packets("stopped") == 0
    assert daemon.packets("zero") == 0
    daemon.api.rescale("zero", factor=1)
    daemon.await_more(5, "zero")
    assert captures.has_records("own.pcap") and Path("own.1.pcap").exists()


def test_a_source_keeps_the_time_and_the_packets_that_it_has_left(start_daemon):
    daemon = start_daemon(KEEPING)
    at = daemon.start(source("week", duration="7d"), source("over", duration="1h"),
                      source("counted", packets=10**6))["at"]
    daemon.await_more(20, "counted")
    sent = daemon.shutdown()["sources"][2]["packets"]
    state = stored()
    assert state["started"][0]["ends_at"] == pytest.approx(at + 7 * 86400, abs=0.01)
    for entry in state["started"][:2]:
        entry["starts_at"] -= 86400
        entry["ends_at"] -= 86400
    Path("state.json").write_text(json.dumps(state))
    week, counted = start_daemon(KEEPING).api.dump()["sources"]
    assert 6 * 86400 - (time.time() - at) <= week["duration"] < 6 * 86400
    assert counted["packets"] == 10**6 - sent


def test_a_state_of_version_1_is_read_and_written(start_daemon):
    """The format is stored, so this text must never be changed to suit the code."""
    Path("state.json").write_text("""{"version": 1, "outputs": {"own": {"pcap": "own.pcap"}},
        "started": [{"source": {"name": "own", "arrivals": {"model": "cbr", "rate": 10},
                                "count": 2, "output": ["own"], "factor": 3, "paused": true,
                                "seed": 7, "packets": 99}, "starts_at": 1, "ends_at": 4e9}],
        "configured": [{"name": "web", "count": 4, "factor": 0.5, "paused": true, "stopped": false,
                        "source": {"name": "web", "arrivals": {"model": "cbr", "rate": 100}}}]}""")
    before = stored()
    daemon = start_daemon("-c", scenario([before["configured"][0]["source"]]), KEEPING)
    assert [(each["name"], each["state"], each["count"], each["factor"])
            for each in live(daemon)] == [("web", "paused", 4, 0.5), ("own", "paused", 2, 3)]
    after = stored()
    assert after["started"][0]["source"].items() >= before["started"][0]["source"].items()
    assert after["started"][0]["ends_at"] == pytest.approx(4e9, abs=60)
    assert (after["version"], after["configured"]) == (1, before["configured"])


def test_a_restart_ignores_the_packets_that_were_on_their_way(router, start_daemon):
    router.pin_neighbours()
    router.queue("400kbit", 10**6)
    flags = (router.ports, "--state state.json --linger 10")
    daemon = start_daemon(*flags, inside=router.tester)
    daemon.start(source("soak", 10000, size=100, packets=300), source("idle", paused=True))
    wait_until(lambda: daemon.packets() == 300)
    kill(daemon)
    daemon = start_daemon(*flags, inside=router.tester)
    daemon.api.stop("*")
    daemon.start(source("last", packets=1))
    daemon.api.wait()
    stats = daemon.api.stats()
    assert (stats["received"]["packets"], stats["received"]["lost"]) == (stats["packets"], 0)


@pytest.mark.parametrize("end", [kill, lambda daemon: daemon.shutdown()], ids=["kill", "shutdown"])
def test_a_missed_limit_outlasts_restarts_until_a_clear(router, start_daemon, end):
    def failed(*name):
        return [check["name"] for check in daemon.api.stats(*name)["verdict"]["checks"]
                if not check["passed"] and "restart" in check["name"]]

    router.pin_neighbours()
    router.rule("udp dport 1 numgen inc mod 1000000 == 1 drop")
    flags = (router.ports, "--state state.json --linger 0.1")
    daemon = start_daemon(*flags, inside=router.tester)
    daemon.start(source("soak", packet={"dst_port": 1}, expect={"loss": 0}),
                 source("sound", expect={"loss": 0, "rate": "900pps"}),
                 source("late", start="1h", expect={"loss": 0}))
    wait_until(lambda: stored()["failures"])
    end(daemon)
    daemon = start_daemon(*flags, inside=router.tester)
    assert failed() == failed("soak") == ["soak (before a restart) loss"] and not failed("sound")
    daemon.api.stop("*")
    end(daemon)
    daemon = start_daemon(*flags, inside=router.tester)
    assert failed() == ["soak (before a restart) loss"]
    daemon.api.clear()
    assert failed() == stored()["failures"] == []


def test_failed_requests_outlast_a_restart(start_daemon):
    flags = "--http http://127.0.0.1:9/ --state state.json"
    daemon = start_daemon(flags)
    daemon.start(source("web", packets=2, expect={"failures": 0}))
    daemon.api.wait()
    kill(daemon)
    verdict = start_daemon(flags).api.stats()["verdict"]
    assert not verdict["passed"]
    assert verdict["checks"][0]["name"] == "web (before a restart) failures"


def test_a_restored_source_does_not_hide_the_configs_in_silence(start_daemon):
    daemon = start_daemon(KEEPING)
    daemon.start(source("web"))
    daemon.shutdown()
    daemon = start_daemon(KEEPING, "-c", scenario([source("web", 99)]))
    assert 'the config\'s "web" does not start' in daemon.process.err


def test_an_idle_daemons_dump_starts(daemon):
    assert daemon.api.start(**daemon.api.dump())["sources"] == []


def test_only_its_owner_can_read_what_clients_sent(start_daemon):
    start_daemon(KEEPING).start(source("a"))
    assert Path("state.json").stat().st_mode & 0o777 == 0o600


def test_a_kill_at_any_moment_loses_no_acknowledged_change(start_daemon):
    draw, acknowledged = random.Random(1), 1
    daemon = start_daemon(KEEPING)
    daemon.start(*(source(f"s{i}", 0.001) for i in range(50)))
    for _ in range(12):
        killer = threading.Timer(draw.uniform(0, 0.02), daemon.process.popen.kill)
        killer.start()
        with pytest.raises(Disconnected):
            for factor in itertools.count(acknowledged + 1):
                daemon.api.rescale("s*", factor=factor)
                acknowledged = factor
        killer.join()
        kill(daemon)
        daemon = start_daemon(KEEPING)
        factors = [each["factor"] for each in live(daemon)]
        assert factors in ([acknowledged] * 50, [acknowledged + 1] * 50)
        acknowledged = int(factors[0])
    assert sorted(path.name for path in Path().glob("*state*")) == ["state.json", "state.json.lock"]
    assert not list(Path().glob(".*"))


@pytest.mark.parametrize("text, words", [
    ('{"version": 1, "started": [{"sou', "state.json:1"),
    ('{"version": 2}', "upgrade Freshet"),
    ('{"version": 1, "sources": []}', '"sources"'),
    ('{"version": 1, "outputs": {}, "configured": [],\n"started": [{"source": 3}]}',
     "state.json:2"),
])
def test_a_file_that_cannot_be_read_is_left_alone(text, words):
    Path("state.json").write_text(text)
    message = Process("freshetd", KEEPING).wait(2).err
    assert words in message and "move it away" in message
    assert Path("state.json").read_text() == text and not Path("out.pcap").exists()


def test_a_source_that_is_no_longer_valid_takes_no_other_with_it(start_daemon):
    run("--rate 100 --packets 10 -w in.pcap")
    daemon = start_daemon(KEEPING)
    daemon.start(source("a"), {"name": "tape", "arrivals": {"model": "replay", "file": "in.pcap",
                                                            "loop": 0}}, source("b"))
    assert "another daemon keeps" in Process("freshetd", KEEPING, "-s other.sock").wait(1).err
    daemon.shutdown()
    Path("in.pcap").unlink()
    before = stored()
    daemon = start_daemon(KEEPING)
    assert list(daemon.states()) == ["a", "b"] and '"tape" is not restored' in daemon.process.err
    assert stored("state.json.failed") == before


def test_a_change_that_cannot_be_kept_is_not_acknowledged(start_daemon, small_disk):
    daemon = start_daemon("-w out.pcap --state small/state.json")
    daemon.start(source("a"))
    with pytest.raises(OSError):
        (small_disk / "filler").write_bytes(bytes(10**6))
    assert "a restart may lose it" in daemon.refused("rescale", name="a", factor=2)["message"]
    (small_disk / "filler").unlink()
    daemon.api.pause("a")
    assert stored("small/state.json")["started"][0]["source"]["factor"] == 2


def test_a_dump_restores_from_any_folder(start_daemon, router):
    Path("lab").mkdir()
    Path("saved").mkdir()
    run("--rate 100 --packets 10 -w lab/in.pcap")
    tape = {"name": "tape", "arrivals": {"model": "replay", "file": "in.pcap", "loop": 0},
            "output": "copy"}
    scenario([tape, source("zero", scale=2, output="copy")], "lab/config.json", receive="lab1",
             outputs={"copy": {"pcap": "copy.pcap"}})
    daemon = start_daemon("-c lab/config.json", inside=router.tester)
    daemon.api.rescale("zero", factor=0)
    Path("saved/dump.json").write_text(freshet("ctl dump").out)
    dump = daemon.api.dump()
    daemon.api.stop("*")
    assert daemon.refused("start", **{**dump, "receive": ["lab0"]})["data"] == {
        "pointer": "/receive/0"}
    daemon.api.start(**dump)
    assert daemon.api.dump() == dump
    daemon.shutdown()
    daemon = start_daemon("-c saved/dump.json", inside=router.tester)
    daemon.api.rescale("zero", factor=1)
    assert daemon.api.list("zero")["sources"][0]["pps"] == 2000
    assert daemon.api.stats()["outputs"][0]["target"] == str(Path.cwd() / "lab/copy.pcap")


def test_a_stop_holds_after_a_client_has_used_the_name_up(start_daemon):
    flags = ("-c", scenario([source("web", 100)]), KEEPING)
    daemon = start_daemon(*flags)
    daemon.api.stop("web")
    daemon.start(source("web", packets=1))
    daemon.api.wait("web")
    kill(daemon)
    assert start_daemon(*flags).states() == {"web": "stopped"}


def test_a_daemon_that_serves_restores_its_dump_and_its_state(router, start_daemon):
    flags = f"-i lab0 --gateway {router.gateway} --serve lab1 --address 198.19.0.1 --state s.json"
    daemon = start_daemon(flags, inside=router.tester)
    daemon.start(source("web", 100, connection={}))
    dump = daemon.api.dump()
    daemon.api.stop("web")
    assert daemon.refused("start", **{**dump, "serve": "lab0"})["data"] == {"pointer": "/serve"}
    daemon.api.start(**dump)
    kill(daemon)
    daemon = start_daemon(flags, inside=router.tester)
    assert daemon.api.dump()["sources"][0]["connection"] == {}
    wait_until(lambda: daemon.api.stats()["connections"]["completed"])
