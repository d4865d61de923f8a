"""A capture as one of the daemon's sources."""
import os
from pathlib import Path

import pytest

import captures
from handmade import MS, ether, number, numbered, pcap, save, udp
from programs import freshet, run, scenario, source


def replayed(file="in.pcap", name="tape", count=1, **keys):
    return {"name": name, "count": count, "arrivals": {"model": "replay", "file": file, **keys}}


def taped():
    return [each for each in captures.read("out.pcap") if captures.dst_port(each.frame) == 7000]


def test_the_keys_mirror_the_flags(daemon):
    save(numbered(3), "a"), save(numbered(2, first=3), "b")
    daemon.start(replayed(["a", "b"], count=2, multiplier=2, loop=2, loopdelay_ms=3, ttl="+1",
                          unique_ip=True, enet_vlan="add", enet_vlan_tag=5, portmap="7000:9"))
    daemon.await_state("tape", "finished")
    daemon.shutdown()
    freshet("replay a b -w direct.pcap --count 2 -x 2 -l 2 --loopdelay-ms 3 --ttl +1 --unique-ip",
            "--enet-vlan add --enet-vlan-tag 5 --portmap 7000:9")
    records = captures.read("out.pcap")
    assert len(records) == 20
    assert [(each.time - records[0].time, each.frame) for each in records] == [
        (each.time, each.frame) for each in captures.read("direct.pcap")]


@pytest.mark.parametrize("length, size", [(50, 60), (9000, 1400)], ids=("held", "streamed"))
def test_it_is_rescaled_paused_and_stopped_beside_generated_traffic(daemon, length, size):
    save(numbered(length, size), gap=2 * MS)
    daemon.start(replayed(loop=0), source("steady", packet={"dst_port": 9}))
    daemon.await_more(20, "tape")
    daemon.call("rescale", name="tape", factor=4)
    daemon.await_more(200, "tape")
    daemon.call("pause", name="tape")
    daemon.await_more(150, "steady")
    daemon.call("resume", name="tape")
    daemon.await_more(200, "tape")
    daemon.call("stop", name="tape")
    daemon.await_more(20, "steady")
    assert daemon.states() == {"tape": "stopped", "steady": "running"}
    count = daemon.packets("tape")
    daemon.shutdown()
    records = taped()
    assert [number(each.frame) for each in records] == [index % length for index in range(count)]
    gaps = [after.time - before.time for before, after in zip(records, records[1:])]
    assert (gaps[0], gaps[-1]) == (2 * MS, MS // 2) and max(gaps) > 20 * MS


def test_a_new_count_adds_clones(daemon):
    save(numbered(10))
    daemon.start(replayed(loop=0))
    daemon.await_more(5)
    daemon.call("rescale", name="tape", count=3)
    daemon.await_more(400)
    daemon.shutdown()
    assert len({each.frame[26:30] for each in taped()}) == 3


def test_captures_are_read_only_inside_the_directory(start_daemon, tmp_path):
    Path("inside").mkdir()
    save(numbered(3), "secret.pcap"), save(numbered(3), "inside/in.pcap")
    Path("inside/link").symlink_to("../secret.pcap")
    os.mkfifo("inside/pipe")
    daemon = start_daemon("-w out.pcap -c", scenario([], daemon={"directory": "inside"}))
    for file in ("../secret.pcap", f"{tmp_path}/secret.pcap", "link", ["in.pcap", "link"], "-",
                 "pipe", "missing", []):
        assert daemon.refused("start", sources=[replayed(file)])["code"] == -32602, file
    daemon.start(replayed())
    daemon.await_state("tape", "finished")
    assert daemon.packets() == 3


def test_a_damaged_capture_fails_only_its_own_source(daemon):
    Path("in.pcap").write_bytes(pcap(numbered(3)) + b"\xff" * 50)
    daemon.start(replayed(), source("steady"))
    daemon.await_state("tape", "failed")
    daemon.await_more(5, "steady")
    assert daemon.packets("tape") == 3
    daemon.shutdown(status=(0, 1, 2))


def test_a_scenario_replays_from_its_own_folder_and_spares_its_input():
    Path("folder").mkdir()
    capture = save([ether(udp())] * 4, "folder/in.pcap")
    file = scenario([replayed(), source("steady", packets=3)], "folder/scenario.json")
    assert run(file, "-w out.pcap")["packets"] == 7
    assert freshet("check --json", file).json["sources"][0]["pps"] == pytest.approx(1000)
    freshet("run", file, "-w", capture, status=2)
    assert capture.read_bytes() == pcap([ether(udp())] * 4)
