"""freshet compare: what a link and a table of flows feel, and the power of its three outcomes."""
import json
from pathlib import Path

import numpy as np
import pytest

from programs import freshet
from workloads import SIZE_RUNS, generated, link_delays, sent, table

POISSON = {"model": "poisson", "rate": 1000}
MMPP = {"model": "mmpp", "rates": [100, 1000], "generator": [[-10, 10], [40, -40]]}
ONE_LOAD = "--utilization 0.5"  # where the others would only take time


def scenario(*sources, file="model.json"):
    Path(file).write_text(json.dumps({"sources": sources}))
    return file


def compare(*arguments):
    process = freshet("compare --json", *arguments, status=(0, 3))
    report = process.json
    assert (process.popen.returncode == 0) == (report["outcome"] == "match") == report["match"]
    return report


def differing(report):
    return {check["name"] for check in report["checks"] if check["outcome"] == "differs"}


def test_the_link_is_an_md1_queue_and_drops_what_its_buffer_cannot_hold():
    gaps = np.random.default_rng(1).exponential(0.001, 30000)
    trace = table(gap=gaps, size=np.full(len(gaps), 1000))
    half, = compare(trace, scenario({"arrivals": POISSON, "size": 1000}),
                    "--utilization 0.5")["link"]
    wait = 0.5 * 0.0005 / (2 * (1 - 0.5))  # Pollaczek and Khinchine
    assert half["bps"] == pytest.approx(16e6, rel=0.02)
    assert list(half["delay"].values()) == pytest.approx([wait, wait], rel=0.06)
    waits = link_delays(gaps.cumsum(), np.full(len(gaps), 1000), half["bps"])
    assert half["delay"]["trace"] == pytest.approx(waits.mean(), rel=1e-6)
    assert half["delay_p99"]["trace"] == pytest.approx(np.quantile(waits, 0.99), rel=0.01)
    assert half["loss"] == {"trace": 0, "other": 0}
    # With no room to wait, Erlang's formula gives the loss.
    full, = compare(trace, "model.json --utilization 0.5 --buffer 1000")["link"]
    assert list(full["loss"].values()) == pytest.approx([1 / 3, 1 / 3], rel=0.03)
    assert full["delay"]["trace"] == 0


def test_what_was_not_measured_is_null():
    report = compare(table(gap=np.full(200, 0.001)),
                     scenario({"arrivals": {"model": "cbr", "rate": 1000}}))
    assert report["flows"] is None
    assert all(link[key] == {"trace": None, "other": None}
               for link in report["link"] for key in ("delay", "delay_p99", "loss"))


def test_shuffled_runs_of_sizes_differ():
    times, sizes = sent(scenario(SIZE_RUNS), "--duration 3s")
    trace = table(time=times, size=sizes)
    shuffled = table("b.csv", time=times, size=np.random.default_rng(1).permutation(sizes))
    report = compare(trace, shuffled)
    assert report["outcome"] == "differs" and differing(report) <= {"delay", "delay_p99", "loss"}
    assert report["link"][2]["delay"]["trace"] > 10 * report["link"][2]["delay"]["other"]


@pytest.mark.parametrize("packet, check", [({}, "tcp"), ({"protocol": "icmp"}, "tcp"),
                                           ({"protocol": "tcp", "dst": "2001:2::9"}, "ipv6")])
def test_the_wrong_protocol_differs(packet, check):
    source = {"arrivals": POISSON, "size": 200, "packet": {"protocol": "tcp"}}
    freshet("run", scenario(source), "--seed 3 --packets 1000 -w trace.pcap")
    wrong = scenario({**source, "packet": packet})
    assert check in differing(compare("trace.pcap", wrong, ONE_LOAD))


def test_flows_are_counted_with_both_directions_as_one():
    source = {"arrivals": {"model": "cbr", "rate": 50},
              "connection": {"request": 100, "response": 3000, "hold": 0.1}}
    freshet("run", scenario(source), "--seed 1 --packets 200 -w trace.pcap")
    report = compare("trace.pcap model.json --html page.html", ONE_LOAD)
    flows = report["flows"]
    assert report["outcome"] == "match" and flows["count"]["trace"] == 200
    assert list(flows["rate"].values()) == pytest.approx([50, 50], rel=0.03)
    assert list(flows["active"].values()) == pytest.approx([5.15, 5.15], rel=0.04)  # Little's law
    assert {(row["trace"], row["other"]) for row in flows["bytes"]} == {(3100, 3100)}
    assert flows["shares"]["two_way"] == flows["shares"]["tcp"] == {"trace": 1, "other": 1}
    assert "Flows at once" in Path("page.html").read_text()
    wrong = {**source, "connection": {"request": 100, "response": 9000, "hold": 1}}
    assert {"flow_bytes", "flow_duration", "active_flows"} <= differing(
        compare("trace.pcap", scenario(wrong), ONE_LOAD))
    assert {"flow_rate", "two_way"} <= differing(
        compare("trace.pcap", scenario({"arrivals": POISSON}), ONE_LOAD))


def test_the_true_model_seldom_differs_and_half_its_rate_never_matches():
    outcomes = {1: [], 0.5: []}
    for seed in range(2, 12):
        trace = generated(MMPP, 500, "--size imix --seed", seed)
        for scale, seen in outcomes.items():
            model = scenario({"arrivals": MMPP, "size": "imix", "scale": scale})
            seen.append(compare(trace, model, ONE_LOAD)["outcome"])
    assert "differs" not in outcomes[1] and "match" not in outcomes[0.5]


def test_a_short_trace_is_inconclusive_and_no_large_error_passes():
    trace = generated(POISSON, 70)
    report = compare(trace, scenario({"arrivals": POISSON}), "--html page.html")
    assert report["outcome"] == "inconclusive" and report["failures"]
    assert all(check["error"] <= 1.5 for check in report["checks"] if check["passed"])
    assert 'verdict unjudged">Inconclusive' in Path("page.html").read_text()
    assert freshet("compare", trace, "model.json", status=3).out.startswith("Inconclusive")


def test_a_model_that_varies_far_more_than_the_trace_differs():
    """Each run stays at one size, so their median is right and hardly any of them is."""
    trace = generated(POISSON, 4000, "--size 700")
    slow = 1e-4
    wild = {"model": "mmpp", "rates": [1000] * 3,
            "generator": [[-slow, slow, 0], [0, -slow, slow], [slow, 0, -slow]]}
    report = compare(trace, scenario({"arrivals": wild, "size": [200, 700, 1200]}), ONE_LOAD)
    assert report["outcome"] == "differs" and "variation" in differing(report)


@pytest.mark.parametrize("packets", [500, 4000])
def test_a_trace_that_missed_the_models_bursts_does_not_rule_it_out(packets):
    bursts = {"size": [1514, 66], "arrivals": {"model": "mmpp", "rates": [1000, 1000],
                                               "generator": [[-2, 2], [0.5, -0.5]]}}
    report = compare(generated(POISSON, packets, "--size 66"), scenario(bursts), ONE_LOAD)
    variation, = (check for check in report["checks"] if check["name"] == "variation")
    assert report["outcome"] == variation["outcome"] == "inconclusive"


def flow_log(response, changes=lambda i: {}, file="conn.log"):
    Path(file).write_text("\n".join(json.dumps(
        {"ts": i / 50, "id.orig_h": "192.0.2.1", "id.orig_p": 40000 + i, "id.resp_p": 80,
         "id.resp_h": "198.51.100.7", "proto": "tcp", "conn_state": "SF", "duration": 0.1,
         "orig_bytes": 100, "resp_bytes": response, **changes(i)}) for i in range(100)))
    return file


def connections(response, request=100, **packet):
    return scenario({"arrivals": {"model": "cbr", "rate": 50}, "packet": {"dst_port": 80, **packet},
                     "connection": {"request": request, "response": response, "hold": 0.1}})


def test_a_flow_log_and_a_capture_are_compared_by_their_flows():
    freshet("run", connections(3000), "--seed 1 --packets 100 -w trace.pcap")
    for sides in (flow_log(3000), "trace.pcap"), ("trace.pcap", "conn.log"):
        report = compare(*sides)
        assert report["outcome"] == "match" and report["link"] == []
    assert differing(compare("trace.pcap", flow_log(9000))) == {"flow_bytes", "server_bytes"}


def test_the_bytes_of_a_few_large_flows_are_judged():
    log = flow_log(3000, lambda i: {} if i % 10 else {"resp_bytes": 3_000_000})
    assert differing(compare(log, connections(3000))) == {"server_bytes"}


def test_a_log_without_bytes_rules_none_out():
    log = flow_log(None, lambda i: {"orig_bytes": None})
    assert not differing(compare(log, connections(3000)))


def test_one_large_flow_leaves_the_bytes_open():
    logs = [flow_log(3000, lambda i, size=size: {} if i else {"resp_bytes": size}, f"{size}.log")
            for size in (3_000_000, 3_100_000)]
    assert compare(*logs)["failures"] == ["uncertainty of the bytes a second"]
    verdict = " ".join(freshet("compare", *logs, status=3).out.split())
    assert "chance alone can move the bytes a second by a factor of" in verdict
    assert compare(logs[0], connections(3000))["outcome"] == "inconclusive"


@pytest.mark.parametrize("wrong, checks", [
    ({"request": 3000, "response": 100}, {"client_bytes", "server_bytes"}),
    ({"response": 3000, "dst_port": 81}, {"ports"}),
    ({"response": 3000, "dst": "198.19.0.1-198.19.0.2"}, {"servers"})])
def test_the_direction_the_port_and_the_servers_are_judged(wrong, checks):
    assert differing(compare(flow_log(3000), connections(**wrong))) == checks


def test_flows_too_large_to_simulate_are_not_said_to_differ():
    report = compare(flow_log(20_000_000), connections(20_000_000), "--html page.html")
    assert "longer trace" not in Path("page.html").read_text()
    assert report["outcome"] == "inconclusive" and report["flows"]["count"]["other"] is None
    assert "too many bytes" in " ".join(report["notes"])
