"""Connections in virtual time, judged by tshark."""
from collections import Counter
from pathlib import Path

import pytest

import captures
from connecting import clients, connections
from programs import freshet, run, scenario, source

SIZES = {"dist": "lognormal", "mu": 8, "sigma": 1.5, "max": 500_000}
PLANS = {
    "short": {},
    "bare": {"exchanges": 0},
    "one way": {"request": 30_000, "response": 0},
    "drawn": {"exchanges": {"dist": "uniform", "low": 1, "high": 4}, "request": SIZES,
              "response": SIZES, "think": {"dist": "exponential", "mean": 0.3}, "hold": 1,
              "rtt": {"dist": "uniform", "low": 0.001, "high": 0.3}},
    "paced": {"response": 20_000, "pace": "300kbps", "mss": 500},
    "long": {"response": 4_000_000},
    "reset": {"close": "reset"},
}


def capture(*sources, flags=""):
    return run(scenario(sources, seed=1), "-w out.pcap", flags)


def test_tshark_flags_nothing_and_sees_the_bytes_that_are_reported():
    report = capture(*(clients(1 if name == "long" else 20, 50, name,
                               {"dst_port": 50_000 + index, **packet}, **plan)
                       for index, (name, plan) in enumerate(PLANS.items())
                       for packet in [{"src": "2001:2::1", "vlan": 7} if index % 2 else {}]))
    packets = captures.dissect("out.pcap", "tcp.srcport tcp.dstport tcp.len tcp.analysis.flags "
                               "tcp.flags.syn frame.time_epoch", "-d", "tcp.port==50000-50009,data")
    assert [each for each in packets if each["tcp.analysis.flags"]] == []
    times = [float(each["frame.time_epoch"]) for each in packets]
    assert times == sorted(times) and len(times) == report["outputs"][0]["packets"]
    for index in range(len(PLANS)):
        found = connections(report, index)
        assert found["completed"] == report["sources"][index]["packets"] > 0
        for key, member in (("tcp.dstport", "request_bytes"), ("tcp.srcport", "response_bytes")):
            own = [each for each in packets if int(each[key]) == 50_000 + index]
            assert sum(int(each["tcp.len"]) for each in own) == found[member]
            assert sum(each["tcp.flags.syn"] in ("1", "True") for each in own) == found["completed"]


def test_http_is_valid_and_has_the_sizes_that_were_asked_for():
    sizes = [1, 90, 95, 100, 110, 2000, 4100, 4300, 50_000]
    capture(*(clients(1, name=str(size), protocol="http", request=size, response=size,
                      path="/a?b=1") for size in sizes))
    packets = captures.dissect("out.pcap", "tcp.stream tcp.dstport tcp.len http.request.uri "
                               "http.host http.response.code http.content_length")
    asked = Counter()
    for each in packets:
        asked[each["tcp.stream"]] += int(each["tcp.len"]) * (each["tcp.dstport"] == "80")
    assert sorted(asked.values())[1:] == sizes[1:] and 70 < min(asked.values()) < 90
    assert [(each["http.request.uri"], each["http.host"]) for each in packets
            if each["http.host"]] == [("/a?b=1", "198.19.0.1")] * len(sizes)
    assert sorted(int(each["http.content_length"]) for each in packets
                  if each["http.response.code"] == "200") == sizes


def test_udp_exchanges_datagrams():
    report = capture(clients(5, protocol="udp", exchanges=2, request=2000, response=100))
    lengths = Counter(each["udp.length"] for each in captures.dissect("out.pcap", "udp.length"))
    assert lengths == {"1480": 10, "536": 10, "108": 10}
    assert connections(report)["connect_time"]["p50"] is None


def test_a_seed_gives_the_same_bytes_and_other_sources_keep_theirs():
    def frames(*sources, flags=""):
        capture(*sources, flags=flags)
        return captures.read("out.pcap")

    web, plain = clients(30, 100, **PLANS["drawn"]), source("plain", 300, "poisson", packets=900)
    both = frames(web, plain)
    assert both == frames(web, plain) != frames(web, plain, flags="--seed 2")
    assert [each for each in both if each.frame[23] == 17] == frames(plain)
    assert [each.time for each in both] == sorted(each.time for each in both)


def test_times_are_those_of_the_round_trip_and_a_run_waits_for_its_connections():
    web = clients(10**6, 100, rtt="20ms", exchanges=2, think=1, hold=5)
    report = capture(web, flags="--duration 1")
    found = connections(report)
    assert (found["completed"], found["peak_open"], found["open"]) == (100, 100, 0)
    assert found["connect_time"]["max"] == found["response_time"]["max"] == 0.02
    assert report["elapsed"] == pytest.approx(7.08, abs=0.011)
    assert found["goodput"] == pytest.approx(100 * 2 * 1200 * 8 / report["elapsed"])


def test_together_makes_large_requests_get_large_responses():
    def order(together):
        capture(clients(12, packet={"dst_port": 50_000}, request=SIZES, response=SIZES,
                        together=together))
        sizes = Counter()
        for each in captures.dissect("out.pcap", "tcp.stream tcp.dstport tcp.len",
                                     "-d", "tcp.port==50000,data"):
            sizes[each["tcp.dstport"] == "50000", each["tcp.stream"]] += int(each["tcp.len"])
        return [[stream for (is_request, stream), _ in sizes.most_common() if is_request == side]
                for side in (True, False)]

    assert len(set(map(tuple, order(True)))) == 1 and len(set(map(tuple, order(False)))) == 2


def test_shards_use_different_ports_and_add_up():
    path = scenario([source("web", 100, count=4, duration=0.5, connection={})], seed=1)
    ports = []
    for index in range(2):
        Path(f"{index}.json").write_text(
            freshet(f"run --json --shard {index}/2 --max-failures 0 -w out.pcap", path).out)
        ports.append({each.frame[34:36] for each in captures.read("out.pcap")
                      if each.frame[47] == 2})
    done = freshet("merge --json 0.json 1.json")
    assert len(ports[0] | ports[1]) == 200 == connections(done.json)["completed"]
    assert "no rule" not in done.err and done.json["verdict"]["outcome"] == "passed"
    assert connections(done.json, 0)["response_time"]["p999"] == 0.001


@pytest.mark.parametrize("keys, words", [
    ({"packet": {"protocol": "tcp"}}, "has the protocol"),
    ({"size": 100}, "makes its own packets"),
    ({"packet": {"dst": "224.0.0.1"}}, "needs one server"),
    ({"packet": {"src_port": "1,5,9"}}, "without gaps"),
    ({"expect": {"loss": 0}}, 'judged by "failures"'),
    ({"connection": {"path": "/"}}, "only HTTP"),
    ({"connection": {"protocol": "http", "path": "/a\r\nb"}}, "without spaces"),
    ({"connection": {"response": "3GB"}}, "from 0 to"),
    ({"connection": {"hold": 100}}, 'give "src" a range of 2 times'),
    ({"connection": {"hold": "1000h"}, "packet": {"src": "10.0.0.0/8"}}, "of memory")])
def test_check_refuses_what_cannot_work(keys, words):
    path = scenario([source("web", 1000, **{"connection": {}, **keys})])
    assert words in freshet("check", path, status=2).err


def test_check_foresees_what_is_open_within_the_runs_length():
    path = scenario([source("web", 1000, connection={"hold": 100})])
    assert freshet("check --json --duration 20", path).json["sources"][0]["open"] == 20_000
    assert "source ports" in freshet("run -w out.pcap --duration 90", path, status=2).err
    assert "needs an interface" in freshet("run --to 127.0.0.1:9", path, status=2).err
