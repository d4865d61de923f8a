"""freshet fit --model flows: connections that load a link and a table as the capture did."""
import json
import subprocess
from pathlib import Path

import numpy as np
import pytest

from programs import freshet
from workloads import link_delays, public

WEB = {"name": "web", "arrivals": {"model": "poisson", "rate": 3}, "batch": 8,
       "packet": {"src": "10.9.8.1-10.9.8.5", "dst_port": 443,
                  "dst": {"values": "10.7.0.1-10.7.0.20", "pick": "zipf"}},
       "connection": {"request": 300, "hold": 0.5, "rtt": "10ms",
                      "response": {"dist": "lognormal", "mu": 8, "sigma": 1}}}
DNS = {"name": "dns", "arrivals": {"model": "poisson", "rate": 10},
       "packet": {"dst": "2001:db8::53", "dst_port": 53},
       "connection": {"protocol": "udp", "request": 40, "response": 120}}
SCAN = {"name": "scan", "arrivals": {"model": "poisson", "rate": 5}, "stamp": False, "size": 54,
        "packet": {"protocol": "tcp", "tcp_flags": "SYN", "src_port": "2000-9000", "dst_port": 23}}


def captured(*sources, duration=10):
    Path("in.json").write_text(json.dumps({"sources": sources}))
    freshet("run in.json --seed 1 -w in.pcap --snaplen 100 --duration", duration)
    return "in.pcap"


def fitted(trace, *flags):
    return freshet("fit", trace, "--model flows -o out.json --json", *flags).json


def dissected(capture):
    fields = "frame.time_relative frame.len tcp.stream udp.stream ipv6.plen tcp.flags".split()
    text = subprocess.run(["tshark", "-nr", capture, "-Tfields", *(f"-e{each}" for each in fields)],
                          capture_output=True, text=True, check=True).stdout
    times, sizes, tcp, udp, ipv6, flags = zip(*(line.split("\t") for line in text.splitlines()))
    return {"times": np.array(times, float), "sizes": np.array(sizes, float),
            "flows": len(set(zip(tcp, udp))), "handshakes": flags.count("0x0012"),
            "tcp": np.mean([bool(each) for each in tcp]),
            "ipv6": np.mean([bool(each) for each in ipv6])}


def test_a_mix_comes_back_as_connections_with_none_of_its_addresses():
    report = fitted(captured(WEB, DNS, SCAN))
    sources, trace = report["scenario"]["sources"], dissected("in.pcap")
    assert "10.9." not in json.dumps(sources) and "db8" not in json.dumps(sources)
    assert {(each["packet"]["dst_port"], each.get("connection", {}).get("protocol"))
            for each in sources} == {(443, "tcp"), (53, "udp"), (23, None)}
    web = next(each for each in sources if each["packet"]["dst_port"] == 443)
    assert web["connection"]["request"] == 300 and "batch" in web
    assert web["connection"]["rtt"] == pytest.approx(0.01, rel=0.01)
    assert web["packet"]["dst"]["exponent"] == pytest.approx(1, abs=0.2)
    assert report["comparison"]["flows"]["count"]["trace"] == trace["flows"]
    assert report["comparison"]["outcome"] != "differs"

    freshet("run out.json --seed 2 --scale 4 --duration 10s --snaplen 100 -w out.pcap")
    run = dissected("out.pcap")
    for key in "flows", "handshakes":
        assert run[key] == pytest.approx(4 * trace[key], rel=0.25)
    for key in "tcp", "ipv6":
        assert run[key] == pytest.approx(trace[key], abs=0.05)
    assert run["sizes"].sum() == pytest.approx(4 * trace["sizes"].sum(), rel=0.3)


def test_pauses_and_pace_come_back():
    stream = {"arrivals": {"model": "cbr", "rate": 2}, "connection": {
        "exchanges": 4, "think": 1, "request": 100, "response": 20000, "pace": "2Mbps"}}
    source, = fitted(captured(stream))["scenario"]["sources"]
    connection = source["connection"]
    assert (connection["exchanges"], connection["response"]) == (4, 20000)
    assert connection["pace"] == pytest.approx(2e6, rel=0.1)
    assert connection["think"] == pytest.approx(1, rel=0.35)


def test_a_packet_model_points_to_flows_and_so_does_analyze():
    trace = captured(WEB, duration=3)
    report = freshet("fit", trace, "--model poisson -o out.json --json").json
    assert "connection" not in report["scenario"]["sources"][0]
    assert "--model flows" in " ".join(report["notes"])
    assert "Handshakes and replies" in " ".join(report["left_out"])
    analysis = freshet("analyze", trace, "--json").json
    assert analysis["suggestion"]["model"] == "flows"
    sizes = freshet("fit", trace, "--model distribution --of flow_bytes --family lognormal",
                    "--json").json
    assert (sizes["n"], sizes["unit"]) == (analysis["flow_bytes"]["n"], "B")
    assert sizes["mean"] == pytest.approx(300 + np.exp(8.5), rel=0.3)


def test_a_flow_log_is_judged_by_its_flows_alone():
    random = np.random.default_rng(1)
    rows = [{"ts": 1.7e9 + time, "id.orig_h": "192.0.2.1", "id.orig_p": 30000 + i, "proto": "tcp",
             "id.resp_h": "198.51.100.7", "id.resp_p": 80, "conn_state": "REJ"}
            | ({"duration": 2, "orig_bytes": 200, "resp_bytes": int(random.lognormal(7, 0.5)),
                "conn_state": "SF"} if i % 10 else {})
            for i, time in enumerate(random.uniform(0, 100, 300))]
    Path("conn.log").write_text("\n".join(map(json.dumps, rows)))
    report = fitted("conn.log")
    comparison = report["comparison"]
    assert "How bytes bunch in a queue" in " ".join(report["left_out"])
    assert comparison["outcome"] == "match" and comparison["link"] == []
    assert list(comparison["flows"]["shares"]["two_way"].values()) == pytest.approx([0.9, 0.9],
                                                                                    abs=0.02)
    scenario = json.loads(Path("out.json").read_text())
    Path("half.json").write_text(json.dumps(
        {"sources": [{**each, "scale": 0.5} for each in scenario["sources"]]}))
    assert "rate of new flows" in freshet("compare conn.log half.json --json",
                                          status=3).json["failures"]


def test_a_logs_large_flows_keep_their_own_pace():
    Path("conn.log").write_text("\n".join(json.dumps(
        {"ts": i / 50, "id.orig_h": "192.0.2.1", "id.orig_p": 30000 + i, "proto": "tcp",
         "id.resp_h": "198.51.100.7", "id.resp_p": 80, "conn_state": "SF", "duration": 1,
         "orig_bytes": 100, "resp_bytes": 100_000 if i % 100 == 0 else 11_000 if i % 4 == 1 else 0})
        for i in range(2000)))
    sources = fitted("conn.log", "--time-limit 1ms")["scenario"]["sources"]
    assert [each["connection"].get("pace") for each in sources] == [None, 8 * 11_100, 8 * 100_100]


def test_one_long_flow_keeps_its_delay_by_bursts_and_is_said_to_be_too_few():
    think = {"dist": "mixture", "weights": [0.9, 0.1], "parts": [0.001, 0.08]}
    Path("in.json").write_text(json.dumps({"sources": [
        {"arrivals": {"model": "cbr", "rate": 1},
         "connection": {"protocol": "udp", "exchanges": 400, "request": 20, "response": 1200,
                        "think": think}}]}))
    freshet("run in.json --seed 1 --packets 1 -w in.pcap")
    report = fitted("in.pcap", "--html page.html")
    delay = report["comparison"]["link"][2]["delay"]
    assert 0.7 < delay["other"] / delay["trace"] < 1.4 and report["details"]["burst_bytes"] > 2400
    assert "too few flows" in " ".join(report["notes"])
    assert freshet("analyze in.pcap --json").json["suggestion"]["model"] != "flows"
    left_out = Path("page.html").read_text().split("The scenario leaves out")[1].split("<h2")[0]
    assert "too few flows" not in left_out and "Group window" not in left_out


def test_classes_warns_of_what_it_loses():
    report = freshet("fit", captured(DNS, duration=2), "--model classes -o out.json --json").json
    assert any("far too low" in note and "--model flows" in note for note in report["notes"])


def test_a_real_capture_keeps_its_delay_its_flows_and_its_shares():
    capture = public("captures/tls-browsing.pcap.gz")
    comparison, trace = fitted(capture)["comparison"], dissected(capture)
    link, flows = comparison["link"][2], comparison["flows"]
    assert link["delay"]["trace"] == pytest.approx(
        link_delays(trace["times"], trace["sizes"], link["bps"]).mean(), rel=0.01)
    assert 0.5 < link["delay"]["other"] / link["delay"]["trace"] < 2
    assert flows["count"] == pytest.approx({"trace": 334, "other": 334}, rel=0.25)
    assert flows["packet_shares"]["ipv6"]["other"] == pytest.approx(trace["ipv6"], abs=0.1)
