"""Requests for each second of the client's CPU, beside wrk, h2load and dnsperf."""
import json
import os
import re
import resource
from pathlib import Path

import servers
from harness import FRESHET, interleave, measure, median, print_row, ratio

PLAIN, SECURE = f"http://127.0.0.1:{servers.HTTP}/", f"https://127.0.0.1:{servers.HTTPS}/"
OTHER_CORE = ("taskset", "-c", str(min(os.sched_getaffinity(0))))


def ours(flags, connections=None):
    usage = measure(f"{FRESHET} run --topspeed --json {flags}")
    report = json.loads(usage.output)
    requests = report["requests"]
    if connections not in (None, report["outputs"][0]["connects"]):
        raise RuntimeError(f"did not hold {connections} connections")
    if requests["failed"]:
        raise RuntimeError(f"requests failed: {requests['failures']}")
    return requests["completed"] / usage.cpu


def theirs(command, pattern):
    usage = measure(command)
    return int(re.search(pattern, usage.output.decode())[1]) / usage.cpu


def thousands(rates):
    return f"{median(rates) / 1e3:.0f},000 a CPU second"


def compare(work, flags, command, pattern, target):
    peer = command.split()[0]
    rates = interleave(ours=lambda: ours(f"--duration 2 {flags}"),
                       theirs=lambda: theirs(command, pattern))
    gain = ratio(rates["ours"], rates["theirs"])
    print_row(work, thousands(rates["ours"]), f"{gain:.2f} × {peer}", f"{target} ×", gain >= target,
              peer=thousands(rates["theirs"]))


def http(_):
    with servers.nginx(Path.cwd(), logs=False, wrapper=OTHER_CORE):
        compare("HTTP/1.1 with keep-alive", f"--http {PLAIN}", f"wrk -t1 -c64 -d2s {PLAIN}",
                r"(\d+) requests in", 0.5)
        for streams in (1, 10):
            compare(f"HTTP/2 over TLS, {streams} at a time on each connection",
                    f"--http {SECURE} --insecure --http-version 2 --streams {streams}",
                    f"h2load -t1 -c64 -m{streams} -D2 {SECURE}", r"(\d+) succeeded", 0.5)


def http_connections(_):
    """Opening and closing the connections is part of the cost."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))

    def holding(connections):
        return lambda: ours(f"--http {PLAIN} --packets 150000 --connections {connections}",
                            connections)
    with servers.nginx(Path.cwd(), logs=False, wrapper=OTHER_CORE):
        rates = interleave(few=holding(64), many=holding(10000))
    cost = ratio(rates["few"], rates["many"])
    print_row("HTTP/1.1 on 10,000 connections against 64", thousands(rates["many"]),
              f"{cost:.2f} × the cost", "2 ×", cost <= 2)


def dns(_):
    Path("queries").write_text("".join(f"www.lab.test A\nn{n}.lab.test AAAA\n" for n in range(500)))
    with servers.unbound(Path.cwd(), logs=False, wrapper=OTHER_CORE):
        compare("DNS over UDP", f"--dns 127.0.0.1:{servers.DNS} --request-file queries",
                f"dnsperf -s 127.0.0.1 -p {servers.DNS} -d queries -q 64 -l 2",
                r"Queries completed: +(\d+)", 1)
