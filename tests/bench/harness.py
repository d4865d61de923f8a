"""Runs contenders in turn, and prints how they compare."""
import contextlib
import json
import os
import shlex
import signal
import statistics
import subprocess
import tempfile
import time
from collections import namedtuple

import programs

FRESHET = programs.BUILD / "freshet"
CEILING = programs.BUILD / "ceiling"
ROUNDS = int(os.environ.get("BENCH_ROUNDS", 5))
LONGEST_RUN = 120

# The control thread and the harness keep to the other core.
CORE = max(os.sched_getaffinity(0))

Usage = namedtuple("Usage", "seconds cpu output")


def launch(command, inside=None, pinned=True, output=subprocess.DEVNULL):
    """In a process group of its own, and with a time limit."""
    words = ["timeout", "-k1", str(LONGEST_RUN), *shlex.split(command)]
    pin = ["taskset", "-c", str(CORE)] if pinned else []
    with inside.entered() if inside else contextlib.nullcontext():
        return subprocess.Popen(pin + words, stdin=subprocess.DEVNULL, stdout=output,
                                stderr=subprocess.DEVNULL, start_new_session=True)


@contextlib.contextmanager
def running(command, **options):
    process = launch(command, **options)
    try:
        yield process
        if process.poll() is not None:
            raise RuntimeError(f"ended early, with status {process.returncode}: {command}")
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        time.sleep(0.2)  # the kernel frees an AF_XDP queue a moment later


def measure(command, statuses=(0,), **options):
    """Runs it to its end."""
    with tempfile.TemporaryFile() as output:
        began = time.perf_counter()
        _, status, usage = os.wait4(launch(command, output=output, **options).pid, 0)
        seconds = time.perf_counter() - began
        if os.waitstatus_to_exitcode(status) not in statuses:
            raise RuntimeError(f"failed: {command}")
        output.seek(0)
        cpu = usage.ru_utime + usage.ru_stime
        return Usage(seconds, cpu, output.read())


def report_of(command, **options):
    return json.loads(measure(f"{FRESHET} {command} --json", **options).output)


def interleave(**contenders):
    """Each contender's results, one for each round."""
    results = {name: [] for name in contenders}
    for _ in range(ROUNDS):
        for name, contender in contenders.items():
            results[name].append(contender())
    return results


def median(values):
    return statistics.median(values)


def ratio(ours, theirs):
    """The median of the rounds' ratios, so that a drift of the machine cancels."""
    return median(a / b for a, b in zip(ours, theirs))


def mpps(rates):
    return f"{median(rates) / 1e6:.2f} Mpps"


def print_heading():
    print("| Work | Freshet | Peer | Ceiling | Result | Target | Met |")
    print("|---|---|---|---|---|---|---|", flush=True)


def print_row(work, ours, result, target, met, peer="", ceiling=""):
    print(f"| {work} | {ours} | {peer} | {ceiling} | {result} | {target} | "
          f"{'yes' if met else 'no'} |", flush=True)
