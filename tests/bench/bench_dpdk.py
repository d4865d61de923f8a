"""DPDK ports over memif, beside testpmd. The sender has one core and the counter the other."""
import json
import os
import signal
import tempfile
import time

from dpdk import ANY_MAC, Testpmd, memif, port
from harness import (CORE, FRESHET, interleave, launch, median, mpps, print_row, ratio, report_of,
                     running)
from programs import scenario, source, wait_until
from bench_daemon import daemon_with

OTHER_CORE = min(os.sched_getaffinity(0))
SECONDS = 2
ONE_FLOW = "--model cbr --rate 1000 --size 64"
MANY_FLOWS = "--model poisson --rate 1000 --count 10000 --size 64"


def counted_rate(counter):
    wait_until(lambda: counter.counters()["RX-packets"] > 1_000_000)
    before, began = counter.counters()["RX-packets"], time.perf_counter()
    time.sleep(SECONDS)
    return (counter.counters()["RX-packets"] - before) / (time.perf_counter() - began)


def memif_send(lab):
    def testpmd():
        with Testpmd(memif(role="server"), cpu=OTHER_CORE) as counter, \
                Testpmd(memif(), mode="txonly", cpu=CORE):
            return counted_rate(counter)

    def freshet(flows):
        with Testpmd(memif(role="server"), cpu=OTHER_CORE) as counter, \
                running(f"{FRESHET} run {flows} --topspeed --duration 60 -i {port()} {ANY_MAC}"):
            return counted_rate(counter)

    found = interleave(peer=testpmd, one=lambda: freshet(ONE_FLOW),
                       many=lambda: freshet(MANY_FLOWS))
    for work, name, target in [("One CBR flow", "one", 0.9),
                               ("10,000 Poisson sources", "many", 0.6)]:
        lead = ratio(found[name], found["peer"])
        print_row(f"{work} over memif, one core", mpps(found[name]), f"{lead:.2f} × testpmd",
                  f"{target} ×", lead >= target, peer=mpps(found["peer"]))


def memif_count(lab):
    """A daemon stays until the counters have been read, since they reset when it leaves."""
    config = scenario([source("all", 300, "poisson", count=10_000, size=64, duration=SECONDS)])
    with Testpmd(memif(role="server"), cpu=OTHER_CORE) as counter, \
            daemon_with(f"-c {config} -i {port()} {ANY_MAC} --cpus {CORE}") as daemon:
        time.sleep(SECONDS + 0.5)
        sent, counted = daemon.call("stats")["packets"], counter.counters()["RX-packets"]
    print_row("Sent against counted by testpmd", f"{sent:,}", f"{counted - sent:+}", "equal",
              sent == counted > 0, peer=f"{counted:,}")


def memif_receive(lab):
    """A full memif holds its sender back, so a receiver that is too slow shows as a lower rate."""
    sending = f"run {MANY_FLOWS} --topspeed --duration {SECONDS} -i {port()} {ANY_MAC}"
    missed = []

    def into_testpmd():
        with Testpmd(memif(role="server"), cpu=OTHER_CORE):
            return report_of(sending)["pps"]

    def into_recv():
        with tempfile.TemporaryFile() as output:
            receiver = launch(f"taskset -c {OTHER_CORE} {FRESHET} recv --json "
                              f"-i {port(role='server')}", pinned=False, output=output)
            time.sleep(1)
            sent = report_of(sending)
            os.killpg(receiver.pid, signal.SIGINT)
            receiver.wait()
            output.seek(0)
            missed.append(sent["scheduled"] - json.load(output)["packets"])
        return sent["pps"]

    found = interleave(free=into_testpmd, measured=into_recv)
    share = ratio(found["measured"], found["free"])
    print_row("`recv` of 10,000 stamped flows over memif, one core", mpps(found["measured"]),
              f"{share:.2f} × that sender's rate into testpmd, {sum(missed)} missed", "1 ×, 0",
              share >= 0.95 and not any(missed), peer=f"{median(found['free']) / 1e6:.2f} Mpps")
