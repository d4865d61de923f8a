"""Short connections with both ends on one core, beside wrk and nginx, and a million open ones."""
import contextlib
import json
import re
from pathlib import Path

import connecting
import dpdk
from harness import CORE, FRESHET, interleave, measure, median, print_row, ratio, report_of
from network import FAR_IP, Namespace
from programs import scenario, source
from router import BACK_GATEWAY, GATEWAY, Router

SECONDS = 2
BODY_BYTES = 100

# The kernel's IP stack ignores frames for these, since they are no port's own.
CLIENT_MAC, SERVER_MAC = "02:00:00:00:0c:01", "02:00:00:00:0c:02"


def ours(ports, inside=None, **packet):
    web = source("web", packet=packet,
                 connection={"protocol": "http", "request": 1, "response": BODY_BYTES})
    report = report_of(f"run {scenario([web])} --topspeed --duration {SECONDS} {ports}",
                       inside=inside)
    if report["connections"]["failed"]:
        raise RuntimeError(f"connections failed: {report['connections']['failures']}")
    return report["connections"]["completed"] / report["elapsed"]


def theirs(client, server, address):
    site = f"listen 80 backlog=4096; access_log off; return 200 {'x' * BODY_BYTES};"
    with connecting.nginx(server, site, wrapper=("taskset", "-c", str(CORE))):
        text = measure(f"wrk -t1 -c64 -d{SECONDS}s -H 'Connection: close' http://{address}/",
                       inside=client).output.decode()
    return float(re.search(r"Requests/sec: +([\d.]+)", text)[1])


@contextlib.contextmanager
def nat():
    """A new one each time, so that its table starts empty."""
    router = Router()
    try:
        connecting.make_strict_nat(router)
        router.device.sysctl("net.netfilter.nf_conntrack_tcp_timeout_time_wait", 1)
        yield router
    finally:
        router.close()


def ours_through_nat(has_other_macs=False):
    with nat() as router:
        if has_other_macs:
            router.device.ip(f"neighbour replace 198.18.0.1 lladdr {CLIENT_MAC} dev dut0",
                             f"neighbour replace 198.19.0.1 lladdr {SERVER_MAC} dev dut1")
        return ours(f"-i lab0 --serve lab1 --gateway {GATEWAY}", router.tester)


def theirs_through_nat():
    with nat() as router, contextlib.closing(Namespace()) as server:
        router.tester.ip(f"link set lab1 netns {server.path}", "address add 198.18.0.1/16 dev lab0",
                         f"route add default via {GATEWAY}")
        server.ip("link set lab1 up", "address add 198.19.0.1/16 dev lab1",
                  f"route add default via {BACK_GATEWAY}")
        return theirs(router.tester, server, "198.19.0.1")


def thousands(rates):
    return f"{median(rates) / 1e3:,.0f},000 a second"


def print_lead(work, own, peer, target):
    lead = ratio(own, peer)
    print_row(work, thousands(own), f"{lead:.1f} × wrk and nginx", f"{target} ×" * bool(target),
              lead >= target, peer=thousands(peer))


def cable():
    both = Namespace()
    both.ip("link add lab0 type veth peer name lab1", "link set lab0 up", "link set lab1 up")
    return contextlib.closing(both)


def connections(lab):
    memif = (f"-i {dpdk.port(1, 'client', 'cable.sock')} "
             f"--serve {dpdk.port(0, 'server', 'cable.sock')}")
    with cable() as both:
        rates = interleave(
            veth=lambda: ours("-i lab0 --serve lab1", both),
            peer=lambda: theirs(lab.near, lab.far, FAR_IP),
            veth_macs=lambda: ours(f"-i lab0 --serve lab1 --dst-mac {SERVER_MAC}", both,
                                   src_mac=CLIENT_MAC),
            nat=ours_through_nat, peer_nat=theirs_through_nat,
            nat_macs=lambda: ours_through_nat(True), memif=lambda: ours(memif))
    print_lead("Short HTTP connections on a veth, one core", rates["veth"], rates["peer"], 4)
    print_lead("The same with other MAC addresses", rates["veth_macs"], rates["peer"], 4)
    print_lead("Through a NAT", rates["nat"], rates["peer_nat"], 3)
    print_lead("The same with other MAC addresses", rates["nat_macs"], rates["peer_nat"], 3)
    print_lead("Over memif", rates["memif"], rates["peer"], 0)


def million_connections(_):
    """Each asks once, waits until all are open, asks again and closes."""
    def peak_bytes(count, think):
        web = source("web", 50_000, packets=count, packet={"src": "198.18.0.1-198.18.0.32"},
                     connection={"exchanges": 2, "think": think, "response": BODY_BYTES})
        usage = measure(f"/usr/bin/time -f %M -o peak.txt {FRESHET} run {scenario([web])} --json "
                        "-i lab0 --serve lab1 --max-lag 60 --max-failures 0", inside=both)
        found = json.loads(usage.output)["connections"]
        if (found["peak_open"], found["completed"]) != (count, count):
            raise RuntimeError(f"did not hold {count} connections: {found}")
        return int(Path("peak.txt").read_text()) * 1024

    with cable() as both:
        each = (peak_bytes(1_000_000, 30) - peak_bytes(10_000, 1)) / (2 * 990_000)
    print_row("A million connections, open at once, used again and closed", "none failed",
              f"{each:.0f} bytes for each end", "200 bytes", each <= 200)
