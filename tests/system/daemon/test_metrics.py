"""Prometheus metrics, judged by promtool."""
import contextlib
import select
import socket
import subprocess

import pytest

import captures
from metrics import ADDRESS, fetch, scrape
from network import FAR_MAC
from programs import Process, freshet, scenario, source, wait_until


def config(metrics="127.0.0.1:9464"):
    return scenario([], daemon={"metrics": metrics})


@pytest.fixture
def daemon(start_daemon):
    return start_daemon("-w out.pcap -c", config())


def test_the_counters_match_the_capture_and_names_stay_text(daemon):
    name = 'é"} 1\\n%s'
    daemon.start(source(name, packets=40, size=100))
    daemon.await_state(name, "finished")
    series = scrape()
    daemon.shutdown()
    assert series["sent_packets_total"] == len(captures.read("out.pcap")) == 40
    assert series[r'source_sent_bytes_total{source="é\"} 1\\n%s"}'] == 4000
    assert series['sources{state="finished"}'] == 1
    assert 0 < series['lateness_seconds{statistic="p50"}'] <= series[
        'lateness_seconds{statistic="max"}']


def test_drops_have_their_reason(lab, start_daemon):
    lab.near.ip("link set lo up")
    daemon = start_daemon("-i lab0 --backend packet --dst-mac", FAR_MAC, "-c", config(),
                          inside=lab.near)
    lab.far.ip("link set lab1 down")
    daemon.start(source("web"))
    wait_until(lambda: "no_carrier" in daemon.call("stats")["outputs"][0]["drops"])
    daemon.call("stop", name="web")
    with lab.near.entered():
        series = scrape()
    drops = {key.split('"')[-2]: value for key, value in series.items() if "reason=" in key}
    assert drops["no_carrier"] > 0 == drops["slow_disk"]
    assert sum(drops.values()) == series["dropped_packets_total"]


def test_what_a_receiver_measured_is_there(lab, start_daemon):
    lab.near.ip("link set lo up", "link add out0 type veth peer name in0", "link set out0 up",
                "link set in0 up")
    daemon = start_daemon("-i out0 --backend packet --receive in0 --dst-mac", FAR_MAC, "-c",
                          config(), inside=lab.near)
    daemon.start(source("web", packets=50))
    wait_until(lambda: daemon.call("stats")["received"]["packets"] == 50)
    with lab.near.entered():
        series = scrape()
    assert series["received_packets_total"] == 50 and series["received_lost_packets"] == 0
    assert series['source_received_packets_total{source="web"}'] == 50
    assert series['port_received_packets_total{port="in0"}'] == 50
    assert series['verdict_outcome{outcome="unjudged"}'] == 1
    assert series['verdict_outcome{outcome="passed"}'] == 0
    assert series["received_longest_outage_seconds"] == 0
    assert series["received_jitter_max_seconds"] >= series["received_jitter_seconds"] * 0.999
    assert series["received_bytes_per_second"] == pytest.approx(
        series["received_packets_per_second"] * series["received_bytes_total"] / 50)
    assert 'source_received_latency_seconds{source="web",statistic="p99"}' in series


def test_the_series_are_bounded_and_live_sources_come_first(daemon):
    daemon.start(*(source(f"old{number}", 1, packets=1) for number in range(1100)))
    wait_until(lambda: daemon.packets() == 1100)
    daemon.call("stop", name="*")
    daemon.start(source("new", start="1h"))
    series = scrape()
    assert sum(key.startswith("source_factor") for key in series) == 1000
    assert 'source_factor{source="new"}' in series
    assert (series["unlisted_sources"], series["sent_packets_total"]) == (101, 1100)


def test_other_requests_are_refused(daemon):
    assert fetch("/")[0] == 404
    assert fetch(method="DELETE")[0] in (405, 501)
    assert fetch(body=b"x")[0] == 413
    assert fetch(headers={"Padding": "x" * 9000})[0] in (400, 413)
    assert fetch(method="HEAD") == (200, b"")


def test_idle_connections_make_way(daemon):
    with contextlib.ExitStack() as stack:
        idle = [stack.enter_context(socket.create_connection(ADDRESS)) for _ in range(100)]
        assert fetch()[0] == 200
        assert len(select.select(idle, [], [], 0)[0]) >= 100 - 32


def test_metrics_are_off_by_default(start_daemon):
    start_daemon("-w out.pcap")
    assert subprocess.check_output(["ss", "-Hltn"]) == b""


def test_a_bad_address_is_explained():
    assert "daemon.metrics" in freshet("check", config("9464"), status=2).err
    with socket.create_server(ADDRESS):
        complaint = Process("freshetd", "-w out.pcap -c", config()).wait(1).err
    assert "daemon.metrics: cannot listen on port 9464" in complaint
