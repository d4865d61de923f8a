"""Top speed across a veth, counted at its far end."""
import time
from pathlib import Path

from harness import CEILING, FRESHET, interleave, mpps, print_row, ratio, running
from network import FAR_IP

TRAFGEN_PACKET = """{ eth(da=02:00:00:00:00:02), ipv4(saddr=198.18.0.1, daddr=198.19.0.1),
    udp(sp=60002, dp=5000), fill(0, 18) }"""
POISSON = "--model poisson --rate 100 --count 10000"
UNHEARD = "--dst-mac 02:00:00:00:00:02"


def arrival_rate(lab, command, pinned=True):
    with running(command, inside=lab.near, pinned=pinned):
        deadline = time.monotonic() + 10
        before = lab.arrived()
        while lab.arrived() < before + 10000 and time.monotonic() < deadline:
            time.sleep(0.05)
        began, before = time.perf_counter(), lab.arrived()
        time.sleep(1)
        return (lab.arrived() - before) / (time.perf_counter() - began)


def frames(lab):
    Path("t.cfg").write_text(TRAFGEN_PACKET)
    freshet = f"{FRESHET} run {POISSON} --topspeed --duration 30 -i lab0 {UNHEARD}"
    rates = interleave(
        trafgen=lambda: arrival_rate(
            lab, "trafgen -i t.cfg -o lab0 -P1 --no-sock-mem -Q -C -n 100000000"),
        one=lambda: arrival_rate(lab, freshet),
        bare=lambda: arrival_rate(lab, f"{CEILING} xdp lab0 30"),
        two=lambda: arrival_rate(lab, f"{freshet} --threads 2", pinned=False))
    lead, share = ratio(rates["one"], rates["trafgen"]), ratio(rates["one"], rates["bare"])
    print_row("10,000 Poisson sources on a veth, one core", mpps(rates["one"]),
              f"{lead:.2f} × trafgen, {share:.0%} of the ceiling", "1.7 ×, 90%",
              lead >= 1.7 and share >= 0.9, f"trafgen {mpps(rates['trafgen'])}",
              f"AF_XDP {mpps(rates['bare'])}")
    gain = ratio(rates["two"], rates["one"])
    print_row("The same on two threads", mpps(rates["two"]), f"{gain:.2f} × one thread", "1.6 ×",
              gain >= 1.6)


def sockets(lab):
    lab.pin_neighbours()
    lab.near.run("ethtool -K lab0 tx-udp-segmentation off")
    # Every contender's datagrams end in the same way, and no receiver takes a core.
    lab.far.run("nft -f -", "table ip bench { chain sink { type filter hook prerouting priority 0;"
                            " udp length 26 drop; }; }")

    def iperf3():
        with running("iperf3 -s", inside=lab.far, pinned=False):
            time.sleep(0.2)
            return arrival_rate(lab, f"iperf3 -c {FAR_IP} -u -b 0 -l 18 -t 30")

    rates = interleave(
        iperf3=iperf3,
        ours=lambda: arrival_rate(
            lab, f"{FRESHET} run --rate 1kpps --topspeed --duration 30 --to {FAR_IP}:5000"),
        bare=lambda: arrival_rate(lab, f"{CEILING} gso {FAR_IP} 30"))
    lead = ratio(rates["ours"], rates["iperf3"])
    print_row("One UDP flow through `--to`", mpps(rates["ours"]), f"{lead:.2f} × iperf3", "3 ×",
              lead >= 3, f"iperf3 {mpps(rates['iperf3'])}", f"GSO {mpps(rates['bare'])}")
