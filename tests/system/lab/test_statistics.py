"""Every member of a real report has a row. `merge` knows the rows, and warns of any other."""
import json
import socket
from pathlib import Path

import pytest

from programs import UNHURRIED, freshet, run, scenario, source, spawn

SHARD = f"--seed 1 --shard 0/2 --tolerance 1 {UNHURRIED}"
LEFT_OUT = {"shard", "intervals"}


def paths(value, path=()):
    if isinstance(value, dict):
        return {each for key in value.keys() - LEFT_OUT for each in paths(value[key], (*path, key))}
    if isinstance(value, list):
        return {each for item in value for each in paths(item, path)}
    return {path}


def merge(report):
    """With a second shard that is the same."""
    other = {**report, "shard": {**report["shard"], "index": 1}}
    Path("0.json").write_text(json.dumps(report))
    Path("1.json").write_text(json.dumps(other))
    return freshet("merge --json 0.json 1.json", status=(0, 3))


def check_rows(report):
    done = merge(report)
    assert "no rule" not in done.err and paths(report) <= paths(done.report)
    return done.report


@pytest.fixture
def replayed():
    run("--rate 100 --duration 0.2 -w in.pcap")
    return freshet("replay in.pcap --json -w out.pcap --csv out.csv --html r.html", SHARD).report


def test_files_and_a_replay(replayed):
    replayed["sources"][0].update(slid=2, filtered=3)
    (merged,) = check_rows(replayed)["sources"]
    assert (merged["slid"], merged["filtered"], merged["count"]) == (2, 6, 1)


def test_a_member_without_a_row_is_left_out_and_named_once(replayed):
    replayed["outputs"][0]["deepest_queue"] = 5
    done = merge(replayed)
    assert done.err.count('no rule for adding "deepest_queue"') == 1
    assert "deepest_queue" not in done.out


def test_a_link_and_all_that_is_received(lab):
    lab.near.ip("link add out0 type veth peer name back0", "link set out0 up", "link set back0 up")
    path = scenario([{"name": "call", "count": 40, "arrivals": {"model": "speech"},
                      "expect": {"mos": 1}},
                     source("lossy", count=2, errors={"model": "bernoulli", "loss": 0.3},
                            expect={"rate": 1})])
    report = run(path, SHARD, "-i out0 --receive back0 --backend packet --duration 0.3 --flows",
                 "--dst-mac 02:00:00:00:0a:02 --max-outage 1s", inside=lab.near)
    assert {("received", "sources", "mos"), ("received", "flows", "copy"),
            ("received", "outages", "start")} <= paths(report)
    assert check_rows(report)["received"]["lost"] == 2 * report["received"]["lost"]


def test_a_udp_server():
    with socket.socket(type=socket.SOCK_DGRAM) as server:
        server.bind(("127.0.0.1", 0))
        server.settimeout(20)
        process = spawn("run --json --rate 100 --duration 0.05 --payload 50", SHARD,
                        f"--to 127.0.0.1:{server.getsockname()[1]}")
        for _ in range(5):
            server.sendto(*server.recvfrom(2000))
        (output,) = check_rows(process.wait().report)["outputs"]
    assert sum(output["replies"]["rtt"]["histogram"].values()) == 10


def test_a_tcp_server_and_its_users():
    users = {"name": "web", "count": 2, "arrivals": {
        "model": "users", "http": {"timeout": 0.05},
        "states": {"a": {"path": "/", "think": "5ms", "next": "a"}}}}
    with socket.create_server(("127.0.0.1", 0)) as silent:
        path = scenario([users, source("bulk", 100, count=2)], duration=0.2,
                        outputs={"server": {"tcp": f"127.0.0.1:{silent.getsockname()[1]}"}})
        merged = check_rows(run(path, SHARD))
    assert {("sources", "http", "responses"), ("outputs", "connects")} <= paths(merged)
