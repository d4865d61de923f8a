"""Later releases take what earlier ones took, and give at least what they gave.

The files under compatibility/ are never edited. If one of these tests fails, mend the program.
"""
import hashlib
import json
import re
import urllib.request
from pathlib import Path

import pytest

from programs import PATIENCE, Process, freshet, scenario, source, wait_until
from released import RELEASES, copy_inputs, differences, load, reports

each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


@each_release
def test_scenarios_and_fitted_models_give_the_same_bytes(release):
    copy_inputs(release)
    recorded, actual = load(release / "digests.json"), {}
    for command, files in recorded.items():
        freshet(command)
        actual[command] = {name: hashlib.sha256(Path(name).read_bytes()).hexdigest()
                           for name in files}
    assert actual == recorded


@each_release
def test_requests_get_the_same_replies(release, start_daemon):
    copy_inputs(release)
    daemon = start_daemon("-c config.json")
    for line in (release / "exchanges.jsonl").read_text().splitlines():
        exchange = json.loads(line)
        reply = daemon.ask(exchange["request"])
        while "method" in reply:
            reply = daemon.receive()
        assert differences(exchange["reply"], reply) == [], exchange["request"]
        if "notification" in exchange:
            assert differences(exchange["notification"], daemon.receive()) == []
    daemon.wait()


@each_release
def test_reports_keep_their_members_types_and_values(release):
    assert [each for name, report in reports(release).items() for each in differences(
        load(release / f"reports/{name}.json")["report"], report, name)] == []


def commands():
    return ["freshetd", *(f"freshet {name}" for name in
                          re.findall(r"(?m)^  (\w+)  +\w", freshet("--help").out))]


def flags_of(command):
    """Each with its short form, and with "=" where it takes a value."""
    text = Process(*command.split(), "--help").wait().out
    return {flag + "=" * bool(value)
            for *names, value in re.findall(r"(?m)^ +(?:(-\w), )?(--[-\w]+)( [^ \n])?", text)
            for flag in names if flag}


@each_release
def test_commands_keep_their_flags(release):
    assert {command: gone for command, flags in load(release / "flags.json").items()
            if (gone := set(flags) - flags_of(command))} == {}


def methods_of(daemon):
    """Each with its parameters, as the refusal of an unknown one lists them."""
    def valid(error):
        return set(re.findall(r"\w+", error["message"].partition("Valid: ")[2]))

    return {method: valid(daemon.refused(method, zzz=1))
            for method in sorted(valid(daemon.refused("zzz")))}


@each_release
def test_the_socket_keeps_its_methods_and_their_parameters(release, daemon):
    recorded, actual = load(release / "methods.json"), methods_of(daemon)
    assert recorded.keys() <= actual.keys()
    assert {method: gone for method, names in recorded.items()
            if (gone := set(names) - actual[method])} == {}


def metrics_of(router, start_daemon):
    """Each series as its name and its labels' names, and each TYPE line."""
    router.tester.ip("link set lo up")
    calls = {"name": "calls", "count": 20, "arrivals": {"model": "speech"}}
    daemon = start_daemon(router.ports, "-c", scenario([source("a"), calls],
                          daemon={"metrics": "127.0.0.1:9464"}), inside=router.tester)
    wait_until(lambda: all(each["packets"] > 2
                           for each in daemon.call("stats")["received"]["sources"]))
    with router.tester.entered(), urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            "http://127.0.0.1:9464/metrics", timeout=PATIENCE) as reply:
        lines = reply.read().decode().splitlines()
    return {line if line.startswith("#") else re.sub(r'="[^"]*"| \S+$', "", line)
            for line in lines if not line.startswith("# HELP")}


@each_release
def test_metrics_keep_their_names_labels_and_types(release, router, start_daemon):
    assert set(load(release / "metrics.json")) - metrics_of(router, start_daemon) == set()


def test_only_additions_are_tolerated():
    recorded = {"a": 1, "b": "<number>", "c": [{"d": 0.5}, {"d": "<string>"}]}
    same = {"a": 1, "b": 2.5, "c": [{"d": 0.5, "new": 1}, {"new": 1}, {"d": "x"}], "new": 1}
    assert differences(recorded, same) == []
    for change in ({"a": 2}, {"a": True}, {"a": 1.0}, {"b": "2"}, {"b": None}, {"c": [{"d": 0.5}]},
                   {"c": same["c"][::-1]}, {"c": [{}, {"d": "x"}]}):
        assert differences(recorded, same | change)
