"""Receiving on several threads counts as one does."""
import json
import signal
from pathlib import Path

import pytest

from measuring import counts, interrupt, listening
from network import FAR_MAC
from programs import UNHURRIED, freshet, run, scenario, source, wait_until

THREADS = "--receive-threads 3"


def through(router, *sources, flags="", **options):
    return router.freshet("run --json --flows --linger 500ms", UNHURRIED, THREADS, flags,
                          scenario(sources), **options).report["received"]


def test_every_flow_arrives_once_and_in_order_whatever_its_headers(router):
    router.pin_neighbours()
    wandering = {"src_port": {"from": 1024, "to": 60000, "pick": "random"}}
    received = through(router, source("many", 100, count=30, size="imix", packets=3000),
                       source("one", 3000, packet=wandering, packets=3000),
                       source("bare", 100, stamp=False, packets=50))
    assert (received["packets"], received["lost"], received["reordered"]) == (6000, 0, 0)
    assert received["duplicates"] == 0 and received["outages"] == []
    assert len(received["flows"]) == 31 and received["foreign"] >= 50


def test_loss_is_that_which_the_router_counted(router):
    router.rule("numgen inc mod 10 0 counter drop")
    received = through(router, source("many", 100, count=30, packets=3000), flags="--max-loss 1%",
                       status=3)
    assert received["lost"] == router.counted() == 300


def test_recv_takes_them_too(router):
    receiver = listening("-i lab1", THREADS, inside=router.tester)
    run("--rate 1000 --count 30 --packets 30000 -i lab0 --gateway", router.gateway, UNHURRIED,
        inside=router.tester)
    wait_until(lambda: router.tester.received("lab1")[0] >= 30000)
    threads = [each for each in Path(f"/proc/{receiver.popen.pid}/task").iterdir()
               if (each / "comm").read_text() == "receiver\n"]
    assert len(threads) == 3
    assert counts(interrupt(receiver))[:3] == (30000, 0, 0)


@pytest.mark.steady  # a ring holds a second's packets, however few
@pytest.mark.parametrize("dst", ["198.19.0.1", "2001:2::2"])
def test_fragments_that_wait_in_the_rings_are_not_lost(lab, dst):
    """There are more datagrams than can be left incomplete at once."""
    receiver = listening("-i lab1 --packets 20000", THREADS, inside=lab.far)
    receiver.signal(signal.SIGSTOP)
    run(scenario([source("a", 10_000, count=6, size=1600, fragment=True, packets=20_000,
                         packet={"dst": dst})]),
        "-i lab0 --dst-mac", FAR_MAC, UNHURRIED, inside=lab.near)
    receiver.signal(signal.SIGCONT)
    found = receiver.wait().json
    assert (*counts(found)[:3], found["incomplete"]) == (20_000, 0, 0, 0)


def test_a_replay_is_measured(router):
    plan = scenario([source("bare", 200, count=10, stamp=False, packets=400, size="imix",
                            packet={"protocol": "tcp"})])
    run(plan, "-w bare.pcap")
    report = router.freshet("replay bare.pcap --json", UNHURRIED, THREADS).report
    assert (report["received"]["packets"], report["received"]["lost"]) == (400, 0)


@pytest.mark.parametrize("flags, flows", [("", 1), (THREADS, 192), ("--threads 2", 128)])
def test_a_trial_has_flows_for_every_queue(router, flags, flows):
    process = router.freshet("rfc2544 --tests throughput --sizes 64 --max-rate 4kpps --trial 100ms "
                             "--settle 0 --tolerance 0.9 --flows --json", UNHURRIED, flags)
    assert len(json.loads(process.out)["flows"]) == flows


def test_no_threads_is_refused():
    assert "--receive-threads" in freshet("recv -i lo --receive-threads 0", status=2).err


def test_threads_that_would_be_idle_draw_a_warning(router):
    idle = "of the 3 --receive-threads"
    assert idle in freshet("run --rate 100 --packets 5 -w few.pcap", THREADS).err
    assert idle in freshet("replay few.pcap -w again.pcap", THREADS).err
    assert idle in freshet("recv -r few.pcap", THREADS).err
    sockets = [f"--listen 127.0.0.1:{port}" for port in (9000, 9001, 9002)]
    router.tester.ip("link set lo up")
    for places, is_idle in ((sockets[:1], True), (sockets, False), (["-i lab1"], False)):
        process = freshet("recv --duration 10ms", THREADS, *places, inside=router.tester)
        assert (idle in process.err) == is_idle
    for command in ("run --rate 100 --packets 5", "search --rate 100 --max-scale 1 --trial 50ms",
                    "rfc2544 --tests throughput --sizes 64 --max-rate 200pps --trial 50ms"):
        for count in (2, 3):
            process = router.freshet(command, f"--count {count}", THREADS, UNHURRIED,
                                     status=(0, 3))
            assert process.err.count(idle) == (count < 3)
