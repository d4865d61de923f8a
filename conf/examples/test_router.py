"""A pytest suite for a router. It needs a freshetd that sends into it and receives from it:

    freshetd -s control.sock -i lab0 --receive lab1 --gateway 198.18.0.254 &
    FRESHET_SOCKET=control.sock python3 -m pytest test_router.py
"""
import os
import time
from collections.abc import Iterator

import freshet
import pytest

SECONDS = float(os.environ.get("DURATION", 2))
EXPEDITED = 46


def stream(name: str, rate: str, **keys: object) -> dict[str, object]:
    return {"name": name, "arrivals": {"model": "cbr", "rate": rate}, **keys}


@pytest.fixture
def tester() -> Iterator[freshet.Client]:
    """Each test starts with no traffic, and with its own counters."""
    with freshet.Client() as client:
        client.clear()
        yield client
        for source in client.list()["sources"]:
            client.stop(source["name"])


@pytest.mark.parametrize("size", [64, 512, 1514])
def test_every_size_is_forwarded(tester: freshet.Client, size: int) -> None:
    tester.start(sources=[stream("probe", "2kpps", size=size, packets=500)])
    tester.wait(timeout="1min")
    received = tester.stats()["received"]
    assert (received["packets"], received["lost"], received["duplicates"]) == (500, 0, 0)


def test_a_packet_whose_ttl_runs_out_is_dropped(tester: freshet.Client) -> None:
    tester.start(sources=[stream(f"ttl{ttl}", "1kpps", packets=20, packet={"ttl": ttl})
                          for ttl in (1, 2)])
    tester.wait(timeout="1min")
    assert [each["lost"] for each in tester.stats("ttl*")["received"]["sources"]] == [20, 0]


def test_calls_keep_their_mark_and_lose_nothing_as_the_load_rises(tester: freshet.Client) -> None:
    tester.start(sources=[
        {"name": "calls", "count": 50, "arrivals": {"model": "speech"},
         "packet": {"dscp": EXPEDITED}},
        stream("bulk", "5Mbps", size="imix")])
    for factor in (1, 2, 4):
        tester.rescale("bulk", factor=factor)
        tester.clear()
        time.sleep(SECONDS)
        calls = tester.stats("calls")["received"]
        assert (calls["lost"], set(calls["dscp"])) == (0, {str(EXPEDITED)}), f"at {factor}x"
