"""`freshet check`, and scenarios as people save them."""
from pathlib import Path

import pytest

from programs import freshet, one_of_each_model, run, scenario, source

TEXT = """{
  "sources": [
    {"name": "café", "count": 2, "arrivals": {"model": "poisson", "rate": "1.5kpps"}}
  ]
}
"""
SAVED = {
    "plain": TEXT.encode(),
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "cr and a comment": ("// note\n" + TEXT).replace("\n", "\r").encode(),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16 big-endian": TEXT.encode("utf-16-be"),
    "windows-1252": TEXT.encode("cp1252"),
    "comments": TEXT.replace("[", '[ // it\'s "a"\n /* b,\n */ # c').encode(),
    "trailing commas": TEXT.replace("}}", ",},},").replace("]", "],").encode(),
    "no-break spaces": TEXT.replace(" ", "\u00a0").encode(),
    "letter case": TEXT.replace("poisson", "Poisson").replace("kpps", " KPPS").encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_scenario_reads_the_same_however_it_was_saved(form):
    Path("saved.json").write_bytes(SAVED[form])
    sources = freshet("check saved.json --json").json["sources"]
    assert [(each["name"], each["pps"]) for each in sources] == [("café", 3000)]


def test_a_scenario_may_come_on_standard_input():
    with scenario([source("a", packets=3)]).open() as file:
        assert run("- -w out.pcap", stdin=file)["packets"] == 3


def test_check_gives_the_mean_and_the_peak():
    path = scenario([source("steady", "8Mbps", size=1000, count=3),
                     source("random", 1200, model="poisson", size="imix")])
    report = freshet("check --json", path).json
    steady, random = report["sources"]
    assert (steady["pps"], steady["bps"], steady["peak_pps"]) == (3000, 24e6, 3000)
    assert random["bps"] == pytest.approx(800 * (7 * 60 + 4 * 590 + 1514))
    assert random["peak_pps"] is None and report["memory"] > 0
    assert "unbounded" in freshet("check", path).out


def test_check_predicts_what_a_run_sends():
    path = scenario(one_of_each_model(count=100, size={"dist": "uniform", "low": 0, "high": 300}))
    predicted = freshet("check --json", path).json["sources"]
    sent = run(path, "--seed 1 --duration 20s -w /dev/null")["sources"]
    assert len(sent) == 6
    for expected, actual in zip(predicted, sent):
        assert actual["packets"] / 20 == pytest.approx(expected["pps"], rel=0.1)
        assert actual["bytes"] * 8 / 20 == pytest.approx(expected["bps"], rel=0.1)


def test_check_opens_and_resolves_nothing():
    outputs = {"file": {"pcap": "out.pcap"}, "far": {"udp": "nowhere.invalid:9"},
               "link": {"interface": "absent0"}}
    path = scenario([source("a", output=list(outputs))], outputs=outputs)
    assert freshet("check", path).err == ""
    assert not Path("out.pcap").exists()
