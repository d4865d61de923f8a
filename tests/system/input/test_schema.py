"""The JSON Schema agrees with the parser. After changing a key, run `make -C build schema`."""
import json
import re

import jsonschema
import pytest

from programs import ROOT, Process
from schema import (OBJECTS, PLACES, SCHEMA, TEXT, VALIDATOR, check, with_arrivals, with_output,
                    with_packet, with_source)

EXAMPLES = sorted(set((ROOT / "conf").rglob("*.json")) - {ROOT / "conf/scenario.schema.json"})
UNKNOWN = "zzz"


def valid_words(scenario):
    """What the parser would take in place of UNKNOWN."""
    return set(re.search(f'"{UNKNOWN}".* Valid: (.*)', check(scenario, 2).err)[1].split(", "))


def strict_json(text):
    """Without comments and trailing commas."""
    for extra in (r"(?://|#)[^\n]*|/\*.*?\*/", r",(?=\s*[]}])"):
        text = re.sub(r'("(?:\\.|[^"\\])*")|' + extra, lambda it: it[1] or "", text, flags=re.S)
    return json.loads(text)


def test_the_schema_is_valid_and_up_to_date():
    jsonschema.Draft7Validator.check_schema(SCHEMA)
    assert Process("print-schema").wait().out == TEXT


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_an_example_fits_the_schema(path):
    assert [error.message for error in VALIDATOR.iter_errors(strict_json(path.read_text()))] == []


@pytest.mark.parametrize("name", OBJECTS)
def test_an_object_has_the_parsers_keys(name):
    group, *kind = name.split(".")
    scenario = PLACES[group]({UNKNOWN: 1}, *kind)
    assert set(OBJECTS[name]["properties"]) == valid_words(scenario)
    assert any(f"'{UNKNOWN}' was unexpected" in error.message
               for error in VALIDATOR.iter_errors(scenario))


@pytest.mark.parametrize("group", sorted({name.split(".")[0] for name in OBJECTS if "." in name}))
def test_a_group_has_the_parsers_kinds(group):
    kinds = {name.split(".")[1] for name in OBJECTS if name.startswith(group + ".")}
    assert kinds == valid_words(PLACES[group]({}, UNKNOWN))


@pytest.mark.parametrize("name, key, others", [
    ("model.speech", "codec", {}), ("output.interface", "backend", {}), ("packet", "protocol", {}),
    ("packet", "ecn", {}), ("range", "pick", {"from": 1, "to": 2})])
def test_a_key_has_the_parsers_names(name, key, others):
    group, *kind = name.split(".")
    row = json.dumps(OBJECTS[name]["properties"][key])
    shared = [SCHEMA["definitions"][each] for each in re.findall(r"/(field\.\w+)", row)]
    names = re.search(r'"examples": (\[.*?\])', row + json.dumps(shared))[1]
    assert set(json.loads(names)) == valid_words(PLACES[group]({key: UNKNOWN, **others}, *kind))


@pytest.mark.parametrize("scenario", [
    {**with_source(), "$schema": "scenario.schema.json", "version": 1, "seed": "7",
     "duration": "1.5 Hours", "epoch": "2030-01-31T12:00:00Z", "receive": ["lab0"]},
    with_arrivals("CBR", interval="250\u00a0\u00b5s", jitter=0),
    {**with_source(), "duration": "0x1.8p1 m s", "epoch": " +5"},
    with_arrivals("poisson", rate="1 k bit / s L 1"), with_source(size="1 Ki B"),
    with_arrivals("Poisson", rate="1e2 Mbit/s L1"),
    with_arrivals("speech", codec="G729", on={"dist": "Weibull", "shape": 2, "scale": "1s"}),
    with_source(size={"dist": "choice", "values": [100, "1kB"], "shift": -10}, batch=2.0),
    with_source(size="IMIX", content="random", expect={"loss": "0.1%", "mos": 4}),
    with_packet(protocol="TCP", tcp_flags=["syn", "ACK"], vlan=[1, {"from": 2, "to": 9}]),
    with_packet(dst="2001:2::9", dst_mac="02-00-00-00-00-09", dscp="af41", ttl="0x40", vxlan=5),
    with_output(pcap="out.pcap", snaplen=96, speed="10Gbps", rotate="10MB", keep=3),
    with_output(pcap="out.pcap", rotate="1h"),
    with_packet(dst="10.0.0.0/24", dst_port=[80, "90-99"], ttl={"values": "1..9", "step": -2}),
    with_packet(protocol="tcp", tcp_flags={"values": ["SYN", "FIN,ACK"]}, dscp="EF,AF11"),
    with_source(layers=[{"ipv4": {"df": 0, "mf": True}}, {"udp": {"checksum": "bad"}}],
                fragment=True),
], ids=json.dumps)
def test_both_accept(scenario):
    check(scenario, 0)
    assert [error.message for error in VALIDATOR.iter_errors(scenario)] == []


@pytest.mark.parametrize("scenario", [
    [], {"sources": {}}, {"sources": [{}]}, {**with_source(), "version": 2},
    {**with_source(), "duration": "10kB"}, {**with_source(), "seed": 2**53},
    {**with_source(), "duration": "5x"}, {**with_source(), "epoch": "today"},
    with_source(count="5x"), with_source(size="5x"), with_source(expect={"loss": "5x"}),
    with_arrivals("poisson", rate="5x"), with_output(pcap="a", speed="5x"),
    with_source(name=""), with_source(count=-1), with_source(count=1.5), with_source(stamp="no"),
    with_source(size="5ms"), with_source(size={"mean": 100}), with_source(size={"dist": "uniform"}),
    with_source(size={"dist": "pareto", "shape": 2, "scale": 100, "mean": 200}),
    with_source(content={"text": "a", "hex": "61"}), with_source(expect={"loss": 2}),
    with_arrivals("poison", rate=1), with_arrivals("poisson"), with_arrivals("poisson", rate=-1),
    with_arrivals("POISSON", rate="fast"), with_arrivals("poisson", rate="10ms"),
    with_arrivals("cbr", rate=1, interval=1), with_arrivals("selfsimilar", rate=1, hurst=1),
    with_arrivals("mmpp", rates=[1, 2], generator=[1, 2]), with_arrivals("replay"),
    with_packet(dst="example"), with_packet(dst_port=65536), with_packet(dscp="AF99"),
    with_packet(vlan=[{"from": 1, "to": 4096}]), with_packet(ttl={"from": 1}),
    with_output(), with_output(pcap="a", csv="b"), with_output(csv="a", snaplen=64),
    with_output(pcap="a", rotate="1kpps"), with_source(payload="imix"),
], ids=json.dumps)
def test_both_refuse(scenario):
    check(scenario, 2)
    assert not VALIDATOR.is_valid(scenario)
