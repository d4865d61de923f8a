"""The JSON Schema, which is printed from the tables of keys, and a scenario for each table."""
import json
from pathlib import Path

import jsonschema

import handmade
from programs import ROOT, freshet

TEXT = (ROOT / "conf/scenario.schema.json").read_text()
SCHEMA = json.loads(TEXT)
VALIDATOR = jsonschema.Draft7Validator(SCHEMA)
OBJECTS = {name: schema for name, schema in {"scenario": SCHEMA, **SCHEMA["definitions"]}.items()
           if schema.get("additionalProperties") is False}


def with_source(**keys):
    return {"sources": [{"arrivals": {"model": "poisson", "rate": 10}, **keys}]}


def with_arrivals(model, /, **keys):
    return with_source(arrivals={"model": model, **keys})


def with_packet(**keys):
    return with_source(packet=keys)


def with_output(**keys):
    return {**with_source(), "outputs": {"out": keys}}


def with_server(kind, /, **keys):
    """Or with any other output, whose target may look the same."""
    request = {"request": {"query": "a.test"}} if kind == "dns" else {}
    target = "http://" * (kind == "http") + "127.0.0.1:9"
    return {**with_output(**{kind: target, **keys}), **with_source(**request)}


def with_state(**keys):
    """Another state sends and takes time, so this one need do neither."""
    return with_arrivals("users", states={"a": keys, "b": {"packets": 1, "think": 1, "next": "a"}})


def with_process(**keys):
    return with_arrivals("series", slot=1, mean=10, stddev=1, process=keys)


def with_layer(keys, kind=None):
    """Between layers that suit it."""
    before = [{"ipv6": {"dst": "::1"}}] if kind in IN_IP else []
    before += [{"ipv4": {}}, {"udp": {}}] if kind in BEHIND_UDP else []
    return with_source(layers=[*before, {kind: keys} if kind else keys, {"raw": {"hex": "00"}}])


IN_IP = ("hop_by_hop", "fragment", "srh", "gre", "udp", "tcp", "icmp", "icmpv6", "igmp")
BEHIND_UDP = ("vxlan", "geneve", "gtpu", "rtp")
FRAME = "00" * 65535

# For each object, a scenario that holds it. GROUP.KIND is also given its kind.
PLACES = {
    "scenario": lambda keys: {**with_source(), **keys},
    "daemon": lambda keys: {**with_source(), "daemon": keys},
    "source": lambda keys: with_source(**keys),
    "content": lambda keys: with_source(content=keys),
    "expect": lambda keys: with_source(expect=keys, **{"connection": {}} if "failures" in keys
                                       else {}),
    "connection": lambda keys: with_source(connection={"protocol": "http", **keys}),
    "profile": lambda keys: with_source(profile=keys),
    "errors": lambda keys, kind: with_source(errors={"model": kind, **keys}),
    "http": lambda keys: with_arrivals("users", states={"a": {"path": "/", "next": "a"}},
                                       http=keys),
    "request": lambda keys: with_source(request=keys),
    "state": lambda keys: with_state(**keys),
    "popularity": lambda keys: with_state(packets=1, next="b", popularity=keys),
    "process": lambda keys: with_process(**keys),
    "seasonal": lambda keys: with_process(seasonal=keys),
    "factor": lambda keys: with_arrivals("map", kronecker=[keys]),
    "packet": lambda keys: with_packet(**keys),
    "vxlan": lambda keys: with_packet(vxlan=keys),
    "layer": with_layer,
    "frame": lambda keys: with_source(frame=keys),
    "vary": lambda keys: with_source(frame={"hex": FRAME, "vary": [keys]}),
    "range": lambda keys: with_packet(ttl=keys),
    "output": lambda keys, kind: with_server(kind, **keys),
    "model": lambda keys, kind: with_arrivals(kind, **keys),
    # A tail that is never drawn may have any values, of any size.
    "dist": lambda keys, kind: with_source(batch={
        "dist": "mixture", "weights": [1, 0], "parts": [1, {"dist": kind, **keys}]}),
}

# The least that each object needs.
VALID = {
    "content": {"text": "a"},
    "profile": {"points": [[0, 1], [0, 1]]},
    "errors.bernoulli": {"loss": 0.5},
    "errors.gilbert": {"to_bad": 0.5, "to_good": 0.5},
    "state": {"packets": 1, "next": "b"},
    "popularity": {"objects": 2},
    "seasonal": {"period": 1},
    "factor": {"d0": [[-1]], "d1": [[1]]},
    "vxlan": {"vni": 1},
    "range": {"from": 1, "to": 2, "pick": "zipf"},
    "layer": {"vlan": {}},
    "layer.pppoe": {"protocol": 1},
    "layer.srh": {"segments": ["::1"]},
    "layer.raw": {"hex": "00" * 14},
    "frame": {"hex": "00" * 14},
    "vary": {"offset": 0, "from": 1, "to": 2, "pick": "zipf"},
    "model.cbr": {"rate": 1e-10},
    "model.poisson": {"rate": 1},
    "model.mmpp": {"rates": [1, 1], "generator": [[-1, 1], [1, -1]]},
    "model.onoff": {"rate": 1, "on": 1, "off": 1},
    "model.selfsimilar": {"rate": 1, "sources": 20, "mean_on": 1, "mean_off": 1},
    "model.renewal": {"gap": 1},
    "model.map": {"d0": [[-1]], "d1": [[1]]},
    "model.series": {"slot": 1, "mean": 1, "stddev": 1},
    "model.trace": {"file": "gaps.txt"},
    "model.users": {"states": {"a": {"packets": 1, "think": 1, "next": "a"}}},
    "model.replay": {"file": "in.pcap"},
    "dist.bernoulli": {"p": 0.5},
    "dist.beta": {"shape1": 2, "shape2": 2},
    "dist.binomial": {"n": 2, "p": 1},
    "dist.choice": {"values": [1, 2], "weights": [1, 1]},
    "dist.empirical": {"values": [1, 2]},
    "dist.exponential": {"mean": 1},
    "dist.gamma": {"shape": 2, "scale": 1},
    "dist.geometric": {"p": 0.5},
    "dist.hypererlang": {"weights": [0, 1], "stages": [1, 2], "means": [1, 2]},
    "dist.hyperexponential": {"weights": [0, 1], "means": [1, 2]},
    "dist.loglogistic": {"shape": 2, "scale": 1, "max": 10},
    "dist.lognormal": {"mu": 0, "sigma": 1},
    "dist.mixture": {"weights": [0, 1], "parts": [1, 2]},
    "dist.negbinomial": {"n": 2, "p": 0.5},
    "dist.normal": {"mean": 1, "stddev": 1},
    "dist.pareto": {"shape": 2, "scale": 1, "max": 10},
    "dist.pearson5": {"shape": 2, "scale": 1e-6, "max": 10},
    "dist.pearson6": {"shape1": 2, "shape2": 2, "scale": 1e-6, "max": 10},
    "dist.phasetype": {"alpha": [0, 1], "t": [[-1, 0], [0, -1]]},
    "dist.poisson": {"mean": 1},
    "dist.triangular": {"low": 0, "mode": 1, "high": 2},
    "dist.uniform": {"low": 0, "high": 1},
    "dist.weibull": {"shape": 2, "scale": 1},
    "dist.zipf": {"n": 5, "exponent": 1},
}


def placed(name, keys):
    group, *kind = name.split(".")
    return PLACES[group](keys, *kind)


def save_inputs():
    """The files that VALID names."""
    Path("gaps.txt").write_text("0.1\n0.2\n")
    handmade.save(handmade.numbered(2))


def check(scenario, status):
    Path("scenario.json").write_text(json.dumps(scenario))
    return freshet("check scenario.json", status=status)
