"""The daemon's costs: many sources, commands under load, and doing nothing."""
import contextlib
import json
import time
from pathlib import Path

from bench_wire import UNHEARD
from control import Daemon
from harness import CORE, FRESHET, interleave, measure, median, print_row, ratio, report_of
from programs import scenario, source


@contextlib.contextmanager
def daemon_with(*arguments, **options):
    """With the default timing, which the tests' daemons do not have."""
    daemon = Daemon("--max-lag 100ms --timing precise", *arguments, **options)
    try:
        yield daemon
    finally:
        daemon.process.popen.kill()
        daemon.process.popen.wait()
        time.sleep(0.2)


def time_request(daemon, method, **params):
    """Only the daemon's share: the request is encoded before, and the reply is not decoded."""
    line = json.dumps({"method": method, "params": params}).encode() + b"\n"
    began = time.perf_counter()
    daemon.send(line)
    reply = daemon.receive_line()
    seconds = time.perf_counter() - began
    assert b'"result"' in reply[:60], reply[:300]
    return seconds


def named_sources(lab):
    def costs(count):
        sources = [source(f"flow{i}", 0.01 + i * 1e-6, "poisson") for i in range(count)]
        loading = measure(f"{FRESHET} check {scenario(sources)}").seconds
        with daemon_with("-w /dev/null") as daemon:
            return {"loading": loading, "start": time_request(daemon, "start", sources=sources),
                    "stats": time_request(daemon, "stats")}

    found = interleave(few=lambda: costs(10_000), many=lambda: costs(100_000))
    for step in ("loading", "start", "stats"):
        few, many = ([each[step] for each in found[size]] for size in ("few", "many"))
        print_row(f"100,000 named sources against 10,000: {step}",
                  f"{median(many) * 1e3:.0f} ms against {median(few) * 1e3:.0f}",
                  f"{ratio(many, few):.1f} ×", "12 ×", ratio(many, few) <= 12)


def commands(lab):
    copies, seconds = 100_000, 3
    top = report_of(f"run --model poisson --rate 10 --count {copies} --topspeed --duration 1 "
                    f"-i lab0 {UNHEARD}", inside=lab.near)["pps"]
    config = scenario([source("bulk", top / 2 / copies, "poisson", count=copies), source("one")])
    skipped = []

    def lateness(disturbed):
        with daemon_with(f"-c {config} -i lab0 {UNHEARD} --cpus {CORE}", inside=lab.near) as daemon:
            for turn in range(100 * seconds):
                time.sleep(0.01)
                if disturbed:
                    daemon.call("stats", name="one")
                if disturbed and turn % 100 == 50:
                    daemon.call("rescale", name="bulk", factor=0.99 if turn // 100 % 2 else 1.01)
            report = daemon.call("stats")
            skipped.append(report["skipped"] if disturbed else 0)
            return report["lateness"]["p99"]

    found = interleave(calm=lambda: lateness(False), busy=lambda: lateness(True))
    growth = ratio(found["busy"], found["calm"])
    print_row("100 `stats` and a `rescale` of 100,000 copies each second, at half of top speed",
              f"p99 lateness {median(found['busy']) * 1e6:.1f} µs against "
              f"{median(found['calm']) * 1e6:.1f}", f"{growth:.2f} ×, {sum(skipped)} skipped",
              "2 ×, 0", growth <= 2 and not any(skipped))


def idle(lab):
    seconds = 5
    with daemon_with(f"-i lab0 {UNHEARD} -w idle.pcap", inside=lab.near) as daemon:
        def nanoseconds_run():
            threads = Path(f"/proc/{daemon.process.popen.pid}/task").iterdir()
            return sum(int((thread / "schedstat").read_text().split()[0]) for thread in threads)

        daemon.start(source("brief", packets=10))
        time.sleep(1)
        before = nanoseconds_run()
        time.sleep(seconds)
        load = (nanoseconds_run() - before) / 1e9 / seconds
    print_row("An idle daemon", f"{load:.4%} of a core", "", "0.1%", load < 0.001)
