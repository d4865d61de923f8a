"""What one client's slow request costs the other clients, the traffic and a shutdown."""
import json
import select
import signal
import time

from bench_daemon import daemon_with, time_request
from control import Client
from harness import interleave, median, print_row
from programs import scenario, source
from stalls import OWN_RESOLVER, silent_name_server, unread_pipe

STEADY = source("steady", 10_000)
# With the default periods, so many copies would be more than one core can run once they started.
AGGREGATE = {"model": "selfsimilar", "rate": 0.01, "mean_on": 10, "mean_off": 90}
NOWHERE = {"nowhere": {"pcap": "/dev/null"}}


def disturbance(daemon, method, **params):
    """The longest waits of another client's queries and changes, and the packets skipped."""
    line = json.dumps({"method": method, "params": params}).encode() + b"\n"
    skipped = daemon.call("stats", name="steady")["skipped"]
    slow = Client()
    slow.socket.setblocking(False)
    unsent, ending, queries, changes = memoryview(line), b"", [], []
    while ending != b"\n":
        queries.append(time_request(daemon, "stats", name="steady"))
        # Every other turn, so that a change that waits does not hide a query that would have.
        if len(queries) % 2:
            changes.append(time_request(daemon, "rescale", name="steady", factor=1))
        ends = [slow.socket]
        readable, writable, _ = select.select(ends, ends if unsent else [], [], 0.002)
        unsent = unsent[slow.socket.send(unsent):] if writable else unsent
        ending = slow.socket.recv(1 << 24)[-1:] if readable else b""
    slow.close()
    time.sleep(0.2)
    return max(queries), max(changes), daemon.call("stats", name="steady")["skipped"] - skipped


def slow_requests(lab):
    def steady_daemon(**options):
        return daemon_with("-c", scenario([STEADY], outputs=NOWHERE), **options)

    def one_round():
        found = {}
        with daemon_with("-i lab0", inside=lab.near) as daemon:
            daemon.start({**STEADY, "packet": {"dst": "10.9.0.2"}})
            found["`start` with a silent next hop"] = disturbance(
                daemon, "start", sources=[source("lost", packet={"dst": "10.9.0.77"})])
        with silent_name_server(2), steady_daemon(wrapper=OWN_RESOLVER) as daemon:
            scenario([{**STEADY, "output": "nowhere"}],
                     outputs={**NOWHERE, "far": {"udp": "far.invalid:9"}})
            found["`reload` with a silent name server"] = disturbance(daemon, "reload")
        with steady_daemon() as daemon:
            found["`start` of 50,000 self-similar copies"] = disturbance(
                daemon, "start", sources=[{"name": "big", "count": 50_000, "arrivals": AGGREGATE}])
            found["`start` of one more source"] = disturbance(daemon, "start",
                                                              sources=[source("small", 1)])
            for method, params in [("rescale", {"factor": 2}), ("pause", {}), ("stop", {})]:
                work = f"`{method}` of those copies"
                found[work] = disturbance(daemon, method, name="big", **params)
        with steady_daemon() as daemon:
            parts = [{"name": f"part{i}", "count": 1000, "arrivals": AGGREGATE} for i in range(50)]
            found["`start` of the same as 50 sources"] = disturbance(daemon, "start", sources=parts)
        with steady_daemon() as daemon:
            daemon.start(source("big", 0.001, "poisson"))
            found["`rescale` to a million copies"] = disturbance(daemon, "rescale", name="big",
                                                                 count=1_000_000)
        with steady_daemon() as daemon:
            many = [source(f"flow{i}", 0.01, "poisson") for i in range(100_000)]
            for method, params in [("start", {"sources": many}), ("stats", {}), ("dump", {}),
                                   ("rescale", {"name": "flow*", "factor": 2}),
                                   ("stop", {"name": "flow*"})]:
                work = f"`{method}` of 100,000 named sources"
                found[work] = disturbance(daemon, method, **params)
        with daemon_with("-i lab0 --receive lab0 --dst-mac 02:00:00:00:00:99",
                         inside=lab.near) as daemon:
            daemon.start(STEADY, *many)
            found["`stats` of 100,000 measured sources"] = disturbance(daemon, "stats")
        return found

    rounds = interleave(all=one_round)["all"]
    for work in rounds[0]:
        query, change = (median(each[work][which] for each in rounds) for which in (0, 1))
        skipped = sum(each[work][2] for each in rounds)
        print_row(f"Another client's longest wait during {work}",
                  f"{query * 1e3:.0f} ms for a query, {change * 1e3:.0f} for a change",
                  f"{skipped} skipped", "50 ms, 0", max(query, change) <= 0.05 and not skipped)


def stalled_shutdown(lab):
    with unread_pipe("stalled"), daemon_with("-w stalled -c", scenario([STEADY])) as daemon:
        time.sleep(1)
        began = time.perf_counter()
        daemon.process.signal(signal.SIGTERM)
        daemon.process.popen.wait(60)
        seconds = time.perf_counter() - began
    print_row("SIGTERM with a pipe that is not read", f"{seconds:.1f} s", "", "10 s", seconds <= 10)
