"""Wrong input gets status 2 and a message that says where, what and how to mend it."""
import json
from pathlib import Path

import pytest

from network import FAR_MAC
from programs import freshet, scenario, source

CBR = {"model": "cbr", "rate": 1}


def arrivals(model, **keys):
    return {"arrivals": {"model": model, **keys}}


def series(**process):
    return arrivals("series", slot=1, mean=10, stddev=1, process=process)


def onoff(on):
    return arrivals("onoff", rate=10, on=on, off=1)


# The key that is wrong; then the place, the fault and the remedy that the message must give.
SOURCES = {
    "unknown key": ({"cuont": 2}, "cuont", "unknown key", '"count"'),
    "unknown model": (arrivals("poison", rate=1), "arrivals.model", "poison", '"poisson"'),
    "unknown unit": (arrivals("cbr", rate="5 furlongs"), "arrivals.rate", "unit", "10kpps"),
    "ambiguous number": ({"duration": "1,500 s"}, "duration", "ambiguous", "point"),
    "negative rate": (arrivals("poisson", rate=-1), "arrivals.rate", "negative", "sign"),
    "row sum": (arrivals("mmpp", rates=[1, 2], generator=[[-1, 1], [2, -1]]),
                "arrivals.generator[1]", "sum to 0", "-2"),
    "reducible chain": (arrivals("mmpp", rates=[1, 2], generator=[[-1, 1], [0, 0]]),
                        "arrivals.generator[1]", "reducible", "add a transition"),
    "explosive": (series(ar=[0.7, 0.4]), "arrivals.process.ar", "explosive", "shrink"),
    "seasonal unit root": (series(seasonal={"period": 4, "ar": [1]}),
                           "arrivals.process.seasonal.ar", "unit root", '"d"'),
    "half a difference": (series(d=0.5), "arrivals.process.d", "steady state", "0.49"),
    "infinite mean": (onoff({"dist": "pareto", "shape": 0.9, "scale": 1}),
                      "arrivals.on", "infinite", "max"),
    "zero gaps": (arrivals("cbr", interval=0), "arrivals.interval", "0", "give"),
    "zero periods": (onoff({"dist": "choice", "values": [0, 0], "weights": [1, 1]}),
                     "arrivals.on", "zero", "give them a length"),
    "empty truncation": (onoff({"dist": "uniform", "low": 1, "high": 2, "min": 3}),
                         "arrivals.on", "min", ";"),
    "small frame": ({"size": 50}, "size", "cannot hold", "at least 60"),
    "huge count": ({"count": 10**12}, "count", "memory", "lower"),
    "mixed versions": ({"packet": {"src": "::1", "dst": "10.0.0.1"}},
                       "packet.dst", "mixed", "same"),
    "empty range": ({"packet": {"ttl": {"from": 9, "to": 1}}}, "packet.ttl.to", "empty", "swap"),
    "unknown output": ({"output": "fiel"}, "output", "no output", '"file"'),
    "repeated name": ({"name": "good"}, "name", "also called", "own name"),
}


def refusal(wrong, *flags, **options):
    """The message for a scenario that has the wrong keys on line 6."""
    rest = {key: value for key, value in {"arrivals": CBR}.items() if key not in wrong}
    Path("bad.json").write_text(
        '{"duration": 1, // a comment\n'
        ' "outputs": {"file": {"pcap": "precious.pcap"}},\n'
        f' "sources": [\n{json.dumps(source("good"))},\n'
        f'{json.dumps({**rest, "packets": 1})[:-1]},\n{json.dumps(wrong)[1:-1]}\n}}]}}\n')
    Path("precious.pcap").write_text("precious")
    result = freshet("run bad.json", *flags, status=2, **options)
    assert Path("precious.pcap").read_text() == "precious" and result.out == ""
    return result.err


@pytest.mark.parametrize("case", SOURCES)
def test_a_wrong_source_is_explained(case):
    wrong, place, fault, remedy = SOURCES[case]
    message = refusal(wrong)
    assert f"bad.json:6: sources[1].{place}" in message
    explanation = message.split(place, 1)[1]
    assert fault in explanation and remedy in explanation
    assert f"bad.json:6: sources[1].{place}" in freshet("check bad.json", status=2).err


def test_a_frame_over_the_mtu_is_explained(lab):
    message = refusal({"size": 1515}, "-w precious.pcap -i lab0 --dst-mac", FAR_MAC,
                      inside=lab.near)
    assert "bad.json:6: sources[1].size" in message and "MTU" in message and "1514" in message
    assert lab.arrived() == 0


@pytest.mark.parametrize("content, words", [
    (b"", "is empty"), (b'{"seed": 1,\n"seed": 2}', "bad.json:2: duplicate"),
    (b'{\n"duration": 10s}', "needs quotes"), (b'{"sources": [', "stops short"),
    (b"{}\n/* and", "bad.json:2: this comment never ends"), (b"[]", "must be an object"),
    (b"[" * 100000, "less deeply"), ("{“seed”: 1}".encode(), "straight"),
    (b"\xd4\xc3\xb2\xa1\x02\x00\x04\x00", "not a text file"), (b'{"version": 2}', "upgrade"),
    (b"```json\n{}\n```", "Markdown"), (b'"\\u0000"', "remove the \\u0000")],
    ids=lambda value: value if isinstance(value, str) else "")
def test_a_file_that_is_no_scenario_is_explained(content, words):
    Path("bad.json").write_bytes(content)
    assert words in freshet("run bad.json -w out.pcap", status=2).err
    assert not Path("out.pcap").exists()


@pytest.mark.parametrize("command, words", [
    ("rnu", '"run"'), ("run --rate 1 --packets 1", "no output"),
    ("run absent.json -w out.pcap", "absent.json"), ("run --rtae 1 -w out.pcap", "--rate"),
    ("run --rate fast -w out.pcap", "--rate: "), ("run -w out.pcap --rate", "needs a value"),
    ("run --rate 1 --packets 1 --seed 9007199254740992 -w out.pcap", "--seed: "),
    ("run --rate 1 --packets 1 --threads 0 -w out.pcap", "--threads: "),
    ("run --rate 1 --packets 1 --to 127.0.0.1", "HOST:PORT"),
    ("run --rate 1 --packets 1 -w out.pcap -i l0", '"lo"'),
    ("run --rate 50% --packets 1 -w out.pcap", "--speed"),
    ("run --rate 1 --packets 1 -w out.pcap --csv out.pcap", "already being written"),
    ("run --rate 1 --packets 1 -w - --csv -", "share standard output"),
    ("ctl rescale web 2", "2x"), ("ctl stpo web", '"stop"')])
def test_a_wrong_command_is_explained(command, words):
    assert words in freshet(command, status=2).err
    assert not Path("out.pcap").exists()


def test_an_output_that_cannot_open_spares_the_others():
    Path("precious.pcap").write_text("precious")
    result = freshet("run --rate 1 --packets 1 -w precious.pcap --csv absent/out.csv", status=1)
    assert "absent/out.csv" in result.err
    assert Path("precious.pcap").read_text() == "precious"


def test_a_scenario_is_not_overwritten_by_its_own_run():
    path = scenario([source("a", packets=1)])
    assert "scenario itself" in freshet("run", path, "-w", path, status=2).err
    assert json.loads(path.read_text())["sources"]
