"""The JSON Schema and the parser draw the same line at each bound of each key."""
import math
import re

import pytest

from schema import (OBJECTS, SCHEMA, VALID, VALIDATOR, check, placed, save_inputs, with_arrivals,
                    with_source)

LONGEST_LIST = 11_000  # that is worth validating

# What a key needs beside VALID, to be free to reach its bounds. None removes a key.
BESIDE = {
    "packet.tcp_flags": {"protocol": "tcp"},
    "frame.number": {"capture": "in.pcap"},
    "output.pcap.keep": {"rotate": "1h"},
    "state.bytes": {"packets": None},
    "model.mmpp.transitions": {"transitions": [[0, 1], [1, 0]], "slot": 1},
    "model.mmpp.slot": {"transitions": [[1, 1e-9], [1e-9, 1]]},
    "model.map.slot": {"d0": [[0]]},
    **{f"model.replay.enet_vlan_{key}": {"enet_vlan": "add", "enet_vlan_tag": 1}
       for key in ("tag", "pri", "cfi")},
    "model.replay.peer_timeout": {"stateful": True},
    "dist.empirical.edges": {"values": None, "edges": [1, 2], "counts": [1]},
    "dist.empirical.counts": {"values": None, "edges": [1, 2, 3], "counts": [1, 1]},
    "model.series.mean": {"slot": 1e6},
    "model.series.stddev": {"slot": 1e6},
}

# The errors of rules that join several values, and the keys whose bounds break them here.
OTHER_RULES = {
    "ends past the frame": "vary.offset",
    "time order": "profile.points",
    "cannot hold the headers|more than an IP packet holds": "source.size source.payload",
    "too few for a packet|give at most 65549": "state.size",
    "there is no output": "source.output",
    "never leads to": "state.next",
    "only users in closed loop": "state.weights",
    "row sums to|is negative|wrong sign|on the diagonal":
        "model.mmpp.generator model.mmpp.transitions model.map.d0 model.map.d1 model.map.d "
        "factor.d0 factor.d1 dist.phasetype.t",
    "make them sum to 1": "dist.hypererlang.weights dist.hyperexponential.weights "
                          "dist.mixture.weights dist.phasetype.alpha",
    "is explosive": "process.ar seasonal.ar",
    "have a steady state": "process.d seasonal.d",
    "has only 2 packets": "frame.number",
    "lies between 0 and 1": "process.fgn",
    "slots would be empty": "model.series.marginal",
    "is not above": "dist.beta.low dist.beta.high dist.empirical.edges",
    "give at least (0|1|1e.100)$": "dist.triangular.low dist.triangular.mode dist.triangular.high",
    "a path begins with": "connection.path",
    "too many whole numbers": "dist.negbinomial.p",
}
OTHER_RULE = {key: rule for rule, keys in OTHER_RULES.items() for key in keys.split()}


def beside(name, key):
    """The keys of a valid object in which this one may be set."""
    excludes = {first: {each["required"][0] for each in rule["not"]["anyOf"]}
                for first, rule in OBJECTS[name].get("dependencies", {}).items()}
    keys = {**VALID.get(name, {}), **BESIDE.get(f"{name}.{key}", {})}
    return {other: value for other, value in keys.items() if value is not None
            and other not in excludes.get(key, ()) and key not in excludes.get(other, ())}


def numbers(schema):
    """Each number to try, and whether it is in range. The step is one that both can see."""
    is_whole = "integer" in schema.get("type", ())
    if "exclusiveMinimum" in schema:
        yield "min", schema["exclusiveMinimum"], False
        yield "min", 1e-6 if schema.get("maximum") else 1, True
    for word, side, sign in ("minimum", "min", -1), ("maximum", "max", 1):
        if word in schema:
            bound = schema[word]
            yield side, bound, True
            step = 1 if is_whole else max(abs(bound) * 1e-3, math.ulp(bound)) if bound else 1e-3
            yield side, bound + sign * step, False


def values(schema, usual):
    """Values at and past each bound, in every form that the key takes. `usual` is a valid one."""
    yield from numbers(schema)
    if "maxLength" in schema:
        yield "length", "x" * schema["maxLength"], True
        yield "length", "x" * (schema["maxLength"] + 1), False
    for form in (*schema.get("anyOf", ()), schema.get("then"), schema.get("else")):
        if form:
            yield from values(form, usual)
    for name in re.findall(r"/(field\.\w+)", str(schema.get("allOf"))):
        # Its list is tried inside a range, since some keys take a list in another sense.
        yield from values(SCHEMA["definitions"][name]["then"], usual)
        yield from values(SCHEMA["definitions"][name]["else"]["else"], usual)
    if schema.get("$ref", "").endswith("/moves"):
        for side, value, fits in values(SCHEMA["definitions"]["moves"]["additionalProperties"], 0):
            yield side, {"a": 1 - value if fits else 0, "b": value}, fits
    if "to" in schema.get("properties", ()):
        for side, value, fits in values(schema["properties"]["to"], None):
            yield side, {"from": value, "to": value}, fits
    if "values" in schema.get("properties", ()):
        for side, value, fits in values(schema["properties"]["values"], None):
            yield side, {"values": value}, fits
    if schema.get("type") == "array":
        yield from lists(schema, usual if isinstance(usual, list) else [usual])


def lists(schema, usual):
    items = schema["items"] if isinstance(schema["items"], list) else [schema["items"]]
    for at, item in enumerate(items):
        for side, value, fits in values(item, usual[at]):
            yield side, [*usual[:at], value, *usual[at + 1:]], fits
    if schema["minItems"] > 0:
        yield "items", usual[:1] * (schema["minItems"] - 1), False
    if schema.get("maxItems", math.inf) < LONGEST_LIST:
        yield "items", usual[:1] * (schema["maxItems"] + 1), False


USUAL = {"receive": "lab0", "output": "out", "size": 100, "payload": 100, "ar": 0, "ma": 0,
         "vlan": 1, "mpls": 1, "d": [[[-1]], [[1]]], "kronecker": VALID["factor"],
         "layers": VALID["layer"], "vary": VALID["vary"]}


def trials(name):
    for key, schema in OBJECTS[name]["properties"].items():
        keys = beside(name, key)
        for side, value, fits in values(schema, keys.get(key, USUAL.get(key))):
            yield f"{name}.{key} {side}", placed(name, {**keys, key: value}), fits


def test_the_trials_reach_every_form_of_key():
    tried = {label for name in OBJECTS for label, _, _ in trials(name)}
    assert tried >= {"profile.points min", "model.poisson.rate max", "http.timeout max",
                     "packet.vlan items", "packet.ttl max", "state.next max", "source.name length",
                     "dist.phasetype.t min"}


@pytest.mark.parametrize("name", OBJECTS)
def test_both_draw_the_line_at_each_bound(name):
    save_inputs()
    check(placed(name, VALID.get(name, {})), 0)
    for label, scenario, fits in trials(name):
        assert VALIDATOR.is_valid(scenario) == fits, (label, scenario)
        result = check(scenario, (0, 2))
        key = label.split()[0]
        if not fits:
            assert result.popen.returncode == 2, (label, scenario)
            # Too short a slot is blamed on its model, whose state would change too often.
            blamed = "arrivals" if label == "model.series.slot min" else key.rpartition(".")[2]
            assert re.search(rf"\b{blamed}\b", result.err), (label, result.err)
        elif result.popen.returncode != 0:
            assert key in OTHER_RULE and re.search(OTHER_RULE[key], result.err), (label, result.err)


@pytest.mark.parametrize("scenario, place", [
    (with_source(profile={"points": [[0, 1], [1, -1]]}), "profile.points[1][1]"),
    (with_arrivals("poisson", rate=1e12), "arrivals.rate"),
    (placed("http", {"timeout": 1e6}), "http.timeout"),
], ids=lambda each: each if isinstance(each, str) else "")
def test_both_refuse_what_is_out_of_range(scenario, place):
    assert f"{place}: " in check(scenario, 2).err
    assert not VALIDATOR.is_valid(scenario)
