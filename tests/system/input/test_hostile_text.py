"""Names of sources, outputs, files and columns stay text, or are refused, wherever they go."""
import json
import os
import re
import shlex
import xml.etree.ElementTree as XML
from html.parser import HTMLParser
from pathlib import Path

import pytest

from programs import UNHURRIED, freshet, run, scenario, source

HOSTILE = "-=<oops a='\"'>&lt;]]>\\%n%s$(touch oops)*[\u202e\u2066\u2028"
UNPRINTABLE = "\x1b[2J\x9b\n\udcff"  # the last is the byte 0xff
CONTROLS = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
SHOWN = "<oops a='\"'>&lt;]]>\\%n%s$(touch oops)*[???"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(inert(Path(path).read_text()))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def inert(text):
    assert not CONTROLS.search(text), text[:3000]
    return text


def terminal(*arguments, **options):
    """All that a command shows. Reading it fails unless it is UTF-8."""
    result = freshet(*arguments, **options)
    return inert(result.out + result.err)


def page_text(path="page.html"):
    page = Page(path)
    assert "oops" not in page.tags and "table" in page.tags
    return page.text


def test_names_of_sources_and_outputs_in_a_run_and_its_sum():
    path = scenario([source(HOSTILE, packets=5, output=HOSTILE, expect={"loss": 0})],
                    outputs={HOSTILE: {"pcap": HOSTILE + "\x1b\x9b\n"},
                             HOSTILE + "2": {"csv": "b"}})
    assert SHOWN in terminal("check", path)
    assert terminal("run", path, "--html page.html --junit junit.xml").count(SHOWN) >= 3
    assert page_text().count(SHOWN) >= 2
    assert XML.fromstring(inert(Path("junit.xml").read_text())).find(".//oops") is None
    assert SHOWN in terminal("run --replications 2", path)
    report = run(path, "--shard 0/1 --seed 1")
    assert report["sources"][0]["name"] == report["outputs"][0]["name"] == HOSTILE
    Path("shard.json").write_text(json.dumps(report))
    assert SHOWN in terminal("merge shard.json --html page.html") and SHOWN in page_text()


def test_a_name_in_a_verdict(router):
    path = scenario([source(HOSTILE, packets=5, expect={"loss": 0.5})])
    shown = terminal("run", path, router.ports, UNHURRIED, "--flows --junit junit.xml",
                     inside=router.tester)
    assert f"{SHOWN} loss" in shown
    cases = XML.fromstring(inert(Path("junit.xml").read_text())).iter("testcase")
    assert f"-={SHOWN} loss" in [case.get("name") for case in cases]


@pytest.mark.parametrize("name", ["a\x1b[2J", "a\x9b2J", "a\nb", "a\udcff"])
def test_a_name_that_is_not_printable_is_refused(name):
    terminal("run --rate 1 --packets 1 -w out.pcap --name", shlex.quote(name), status=2)
    terminal("run", scenario([source("a", packets=1)], outputs={name: {"pcap": "out.pcap"}}),
             status=2)
    assert not Path("out.pcap").exists()


def test_names_in_the_daemons_clients_and_log(daemon):
    daemon.start(source(HOSTILE), outputs={HOSTILE: {"csv": HOSTILE}})
    daemon.start(source(HOSTILE + "x"))
    for verb in ("list", "stats"):
        assert SHOWN in terminal("ctl", verb, "--", shlex.quote(HOSTILE))
    assert SHOWN in terminal("ctl stop --", shlex.quote(HOSTILE))
    assert daemon.states() == {HOSTILE: "stopped", HOSTILE + "x": "running"}
    daemon.shutdown()
    assert "touch oops" in inert(daemon.process.err)


@pytest.mark.parametrize("command", [
    "analyze", "cluster", "fit --model distribution --family gamma",
    "compare plain.pcap", "recv -r", "replay -w out.pcap"])
def test_names_of_files(command):
    run("--model poisson --rate 50 --count 6 --size imix --packets 300 --seed 1 -w plain.pcap")
    name = "./" + HOSTILE + UNPRINTABLE
    assert SHOWN in terminal(command, shlex.quote(name), status=2)
    os.link("plain.pcap", name)
    terminal(command, shlex.quote(name), "--html page.html", status=(0, 3))
    page_text()
    assert freshet(command, shlex.quote(name), "--json", status=(0, 3)).json


@pytest.mark.parametrize("command", ["cluster -k 2 --method centroid", "analyze --columns value"])
def test_names_of_columns_and_rows(command):
    def cell(suffix):
        return '"x' + (HOSTILE + "\x1b[2J\x9b" + suffix).replace('"', '""') + '"'

    rows = [f"name,{cell('')}", *[f"{cell('r' * i)},{i * i % 17}.5" for i in range(1, 40)]]
    Path("table.csv").write_text("\n".join(rows))
    assert "<oops" in terminal(command, "table.csv --html page.html")
    page_text()
