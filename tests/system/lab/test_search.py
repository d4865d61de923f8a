"""`freshet search`, and the example scenarios that are meant for it."""
import signal
from pathlib import Path

import pytest

from measuring import BRIEF, NEEDS_SPEED, POLICED
from programs import ROOT, scenario, source, spawn, wait_until
from steady import with_steady_load

EXAMPLES = ROOT / "conf/examples"


def search(router, *arguments, **options):
    return router.freshet("search --json", *arguments, **options).json


def test_the_scale_of_a_policer_is_found(router):
    router.police(3000, burst=100)
    report, = with_steady_load(lambda: [
        search(router, scenario([source("web")]), "--max-scale 8 --resolution 0.1", POLICED)])
    assert report["limited_by"] == "device" and report["scale"] == pytest.approx(3.2, rel=0.2)
    assert report["pps"] == pytest.approx(1000 * report["scale"])


def test_max_scale_ends_the_search(router):
    report = search(router, scenario([source("web")]), "--max-scale 2", BRIEF)
    assert (report["scale"], report["limited_by"]) == (2, "max_rate")


def test_a_limit_that_never_holds_fails(router):
    report = search(router, scenario([source("web")]), "--max-scale 0.01 --max-latency 1ns",
                    BRIEF, status=3)
    assert report["scale"] == 0


def test_only_the_judged_sources_count(router):
    router.rule("udp dport 7000 drop")
    sources = [source("calls"), source("bulk", packet={"dst_port": 7000})]
    report = search(router, scenario(sources), "--vary bulk --judge calls --max-scale 2", BRIEF)
    assert (report["scale"], report["limited_by"]) == (2, "max_rate")


def test_an_interrupt_ends_a_trial_and_reports(router):
    process = spawn("search --json --trial 50s", scenario([source("web")]), router.ports,
                    inside=router.tester)
    wait_until(lambda: router.tester.received("lab1")[0] > 100)
    process.signal(signal.SIGINT)
    process.popen.wait(10)
    assert process.wait((0, 1, 3)).json["limited_by"] != "device"


def test_loss_while_the_device_learns_fails_no_trial(router):
    router.rule("numgen inc mod 1000000 lt 5 drop")
    report = search(router, "--rate 1kpps --max-scale 1", BRIEF)
    assert [trial["passed"] for trial in report["trials"]] == [True]


def test_flows_are_those_of_the_trial_that_failed(router):
    router.rule("udp sport 7001 numgen inc mod 4 0 drop")
    report = search(router, "--rate 200kpps --count 2 --src-port 7000 --max-scale 0.001",
                    "--flows --html out.html", BRIEF, status=3)
    assert {flow["copy"]: flow["lost"] > 0 for flow in report["flows"]} == {0: False, 1: True}
    assert "Flows of the last trial" in Path("out.html").read_text()


@NEEDS_SPEED
def test_burstier_traffic_overflows_a_short_queue_sooner(router):
    router.queue("20mbit", 8000)

    def search_of(model):
        report = search(router, EXAMPLES / f"queue-{model}.json", "--max-loss 0.5% --max-scale 1.2",
                        "--resolution 0.08 --trial 500ms --linger 50ms --tolerance 0.1",
                        "--max-lag 2ms --timing relaxed", status=(0, 3))
        return [report, *report["trials"]]

    reports = [with_steady_load(lambda: search_of(model), max_lag=0.002)[0]
               for model in ("selfsimilar", "poisson", "cbr")]
    assert [each["limited_by"] for each in reports] == ["device"] * 3
    assert 0 < reports[0]["pps"] < reports[1]["pps"] < reports[2]["pps"] < 2600


@NEEDS_SPEED
def test_bulk_traffic_is_raised_until_the_calls_suffer(router):
    router.queue("20mbit", 250_000)
    report, = with_steady_load(lambda: [search(
        router, EXAMPLES / "voice-and-bulk.json", "--vary bulk --judge calls --max-scale 4",
        "--resolution 0.1 --trial 500ms --linger 200ms --max-lag 20ms --tolerance 0.1",
        status=(0, 3))])
    assert report["limited_by"] == "device" and 1 < report["scale"] < 2.1


def test_a_pass_warns_of_a_dead_source_that_no_limit_judged(router):
    router.rule("udp dport 7000 drop")
    sources = [source("calls", expect={"latency": "10s"}),
               source("bulk", packet={"dst_port": 7000})]
    warning, = search(router, scenario(sources), "--max-scale 1", BRIEF)["warnings"]
    assert warning == 'scale 1: nothing of the source "bulk" arrived'


def test_a_limit_on_latency_alone_warns_of_a_policer(router):
    router.police(300, burst=10)
    report = search(router, "--rate 2kpps --max-scale 1 --max-latency 10s", BRIEF)
    assert any("were lost, and no limit judges that" in each for each in report["warnings"])


def test_a_failure_that_may_be_luck_names_the_scale_that_was_tried(router):
    router.rule("numgen inc mod 4 0 drop")
    report = search(router, "--rate 100kpps --max-scale 0.001 --max-loss 15%", BRIEF, status=3)
    warning, = report["warnings"]
    assert warning.startswith("scale 0.001: the failure")
