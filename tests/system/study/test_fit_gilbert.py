"""freshet fit --model gilbert: the channel comes back from what it let through."""
import json
from pathlib import Path

import pytest

from programs import freshet


def received(errors, packets=40000, **source):
    source = {"arrivals": {"model": "cbr", "rate": 1000}, "errors": errors, **source}
    Path("in.json").write_text(json.dumps({"sources": [source]}))
    freshet("run in.json --seed 1 -w in.pcap --packets", packets)
    return freshet("fit in.pcap --model gilbert -o out.json --json").json


@pytest.mark.parametrize("errors", [
    {"model": "bernoulli", "loss": 0.05},
    {"model": "gilbert", "to_bad": 0.02, "to_good": 0.25},
    {"model": "gilbert", "to_bad": 0.01, "to_good": 0.1, "loss_bad": 0.6},
    {"model": "gilbert", "to_bad": 0.01, "to_good": 0.1, "loss_bad": 0.7, "loss_good": 0.03},
    {"model": "bernoulli", "loss": 0}], ids=str)
def test_the_channel_and_the_rate_come_back(errors):
    source, = received(errors, count=4)["scenario"]["sources"]
    assert source["errors"] == pytest.approx(errors, rel=0.15) and source["count"] == 4
    assert source["arrivals"] == pytest.approx({"model": "cbr", "rate": 1000}, rel=0.01)


def test_rtp_numbers_serve_through_their_wrap():
    errors = {"model": "gilbert", "to_bad": 0.01, "to_good": 0.5}
    report = received(errors, 70000, stamp=False, packet={"protocol": "rtp"})
    assert report["details"]["received"] + report["details"]["lost"] == pytest.approx(70000, abs=9)
    assert report["details"]["mean_burst"] == pytest.approx(2, rel=0.1)


def test_packets_without_numbers_are_refused():
    freshet("run --rate 100 --packets 100 --size 200 --snaplen 60 -w in.pcap")
    assert "whole packets" in freshet("fit in.pcap --model gilbert -o out.json", status=2).err
