"""Whether the receiver keeps up with one sending core, and what a second thread gains."""
import os
import signal
import time
from pathlib import Path

from bench_wire import POISSON
from harness import CORE, interleave, mpps, print_row, ratio, report_of
from measuring import interrupt, listening
from network import FAR_MAC

# One thread's ring holds about a second of frames, so they must be sent in less.
BACKLOG = 150_000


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


def is_running(thread):
    return (thread / "stat").read_text().rpartition(") ")[2][0] == "R"


def draining_rate(lab, threads):
    """A sender would take one of two cores, so the rings are filled while `recv` is stopped."""
    receiver = listening(f"-i lab1 --receive-threads {threads}", inside=lab.far)
    readers = [each for each in Path(f"/proc/{receiver.popen.pid}/task").iterdir()
               if (each / "comm").read_text() == "receiver\n"]
    for reader, core in zip(readers, sorted(os.sched_getaffinity(0), reverse=True)):
        os.sched_setaffinity(int(reader.name), {core})
    receiver.signal(signal.SIGSTOP)
    sent = report_of(f"run {POISSON} --topspeed --packets {BACKLOG} -i lab0 --dst-mac {FAR_MAC}",
                     inside=lab.near)
    began = time.perf_counter()
    receiver.signal(signal.SIGCONT)
    idle_polls = 0
    while idle_polls < 3:  # a thread also sleeps while it waits for the lock
        time.sleep(0.0005)
        idle_polls = 0 if any(map(is_running, readers)) else idle_polls + 1
        if idle_polls == 1:
            ended = time.perf_counter()
    held = interrupt(receiver)["packets"]
    if held != sent["packets"]:
        raise RuntimeError(f"the rings held only {held} frames; lower BACKLOG")
    return sent["packets"] / (ended - began)


def receive_threads(lab):
    rates = interleave(one=lambda: draining_rate(lab, 1), two=lambda: draining_rate(lab, 2))
    gain = ratio(rates["two"], rates["one"])
    print_row("`recv` of 10,000 flows from full rings, on two threads", mpps(rates["two"]),
              f"{gain:.2f} × one thread", "over 1 ×", gain > 1)
