"""The installed package, under systemd, sends five models from one card to another."""
import time

import pytest

from guest import source

MODELS = [
    source("cbr", 50),
    {"name": "speech", "count": 5, "arrivals": {"model": "speech"}},
    {"name": "poisson", "size": "imix", "arrivals": {"model": "poisson", "rate": 50}},
    {"name": "mmpp", "size": 256,
     "arrivals": {"model": "mmpp", "rates": [10, 90], "generator": [[-5, 5], [5, -5]]}},
    {"name": "selfsimilar", "size": 1514,
     "arrivals": {"model": "selfsimilar", "rate": 50, "hurst": 0.8, "sources": 10}},
]


def cbr_rate(guest):
    before = guest.ctl("stats cbr")
    time.sleep(3)
    after = guest.ctl("stats cbr")
    return (after["packets"] - before["packets"]) / (after["elapsed"] - before["elapsed"])


def settled_counters(guest, cable):
    """Intel's drivers fetch theirs from the card every 2 s."""
    time.sleep(2.5)
    return guest.counted(cable.near, "tx"), guest.counted(cable.far, "rx")


def test_main_job(guest, cable):
    # With the far card's address given, no ARP adds to the counters.
    guest.serve(seed=1, receive=cable.far.name, outputs={
        "lab": {"interface": cable.near.name, "backend": "xdp", "dst_mac": cable.far.mac}})
    sent_before, arrived_before = settled_counters(guest, cable)
    guest.send(*MODELS)
    assert cbr_rate(guest) == pytest.approx(50, rel=0.15)
    guest.ctl("rescale '*' 2x")
    assert cbr_rate(guest) == pytest.approx(100, rel=0.15)
    guest.ctl("stop '*'")

    sent, arrived = settled_counters(guest, cable)
    report = guest.ctl("stats")
    assert report["outputs"][0]["backend"] == "xdp"
    assert report["scheduled"] == report["packets"] == report["received"]["packets"]
    assert (sent - sent_before, arrived - arrived_before) == (report["packets"],) * 2
    by_source = {each["name"]: each["packets"] for each in report["sources"]}
    assert by_source == {each["name"]: each["packets"] for each in report["received"]["sources"]}
    assert len(by_source) == len(MODELS) and min(by_source.values()) > 50
    assert (guest.unit("ActiveState"), guest.unit("NRestarts")) == ("active", "0")
