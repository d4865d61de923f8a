"""Whether the receiver keeps up with one sending core."""
import os

from bench_wire import POISSON
from harness import CORE, interleave, mpps, print_row, report_of
from measuring import interrupt, listening
from network import FAR_MAC


def receive(lab):
    def flood():
        receiver = listening("-i lab1", inside=lab.far)
        for thread in os.listdir(f"/proc/{receiver.popen.pid}/task"):
            os.sched_setaffinity(int(thread), os.sched_getaffinity(0) - {CORE} or {CORE})
        sent = report_of(f"run {POISSON} --topspeed --duration 3 -i lab0 --dst-mac {FAR_MAC}",
                         inside=lab.near)
        return sent["pps"], sent["packets"] - interrupt(receiver)["packets"]

    rates, missed = zip(*interleave(ours=flood)["ours"])
    print_row("`recv` of 10,000 flows from one core at top speed", mpps(rates),
              f"{sum(missed)} packets missed", "0", not any(missed))
