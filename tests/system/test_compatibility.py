"""Later releases take what earlier ones took, and give at least what they gave.

The files under compatibility/ are never edited. If one of these tests fails, mend the program.
"""
import hashlib
import json
from pathlib import Path

import pytest

from programs import freshet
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


def test_only_additions_are_tolerated():
    recorded = {"a": 1, "b": "<number>", "c": [{"d": 0.5}, {"d": "<string>"}]}
    same = {"a": 1, "b": 2.5, "c": [{"d": 0.5, "new": 1}, {"new": 1}, {"d": "x"}], "new": 1}
    assert differences(recorded, same) == []
    for change in ({"a": 2}, {"a": True}, {"a": 1.0}, {"b": "2"}, {"b": None}, {"c": [{"d": 0.5}]},
                   {"c": same["c"][::-1]}, {"c": [{}, {"d": "x"}]}):
        assert differences(recorded, same | change)
