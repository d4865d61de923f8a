"""The examples work, and the manuals keep up with the programs."""
import re

import pytest

import captures
from programs import ROOT, Process, freshet, run

EXAMPLES = sorted((ROOT / "conf/examples").glob("*.json"))


def manual(name):
    text = (ROOT / "man" / name).read_text()
    return re.sub(r"\\f[BIRP]|\\[%&]", "", text).replace("\\-", "-")


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_an_example_passes_check_and_runs(path):
    if freshet("check --json", path).json["sources"]:  # a daemon's config may have none
        report = run(path, "--packets 2000 -w out.pcap")
        assert len(captures.read("out.pcap")) == report["packets"] > 0


def test_each_model_has_an_example():
    models = {source["model"] for path in EXAMPLES
              for source in freshet("check --json", path).json["sources"]}
    assert models >= {"cbr", "speech", "poisson", "mmpp", "onoff", "selfsimilar"}


@pytest.mark.parametrize("program, command, page", [
    ("freshet", "run", "freshet.1"), ("freshet", "check", "freshet.1"),
    ("freshet", "ctl", "freshet.1"), ("freshet", "replay", "freshet-replay.1"),
    ("freshet", "top", "freshet.1"), ("freshetd", "", "freshetd.8")])
def test_every_flag_in_the_help_is_in_the_manual(program, command, page):
    text = Process(program, command, "--help").wait().out
    flags = set(re.findall(r"--[a-z][a-z-]*", text))
    assert "Examples:" in text and "--json" in flags
    assert flags - set(re.findall(r"--[a-z][a-z-]*", manual(page))) == set()


@pytest.mark.parametrize("command, pages", [
    ("recv", ["freshet-measure.1"]), ("rfc2544", ["freshet-measure.1"]),
    ("fleet", ["freshet-fleet.1", "freshet-measure.1", "freshet.1"]),
    ("merge", ["freshet-fleet.1", "freshet.1"]),
    ("search", ["freshet-measure.1", "freshet.1"])])
def test_every_measuring_flag_is_in_the_manual(command, pages):
    flags = set(re.findall(r"--[a-z][a-z-]*", freshet(command, "--help").out))
    assert "--html" in flags
    assert flags - set(re.findall(r"--[a-z][a-z-]*", "".join(map(manual, pages)))) == set()


def test_every_method_is_in_the_manual():
    verbs = freshet("ctl", status=2).err.rsplit(":", 1)[1].split()
    assert "rescale" in verbs
    assert [verb for verb in verbs if verb not in manual("freshet-control.7")] == []
