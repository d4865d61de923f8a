"""Gaps between packets, by the kernel's timestamps at the far end of a veth."""
import struct
import time

import numpy
import scipy.stats

from bench_wire import UNHEARD
from harness import CEILING, FRESHET, interleave, measure, median, print_row, ratio, running
from network import FAR_IP, Tap

SECONDS = 2


class Timestamps(Tap):
    SLOT, SLOTS = 128, 1 << 18

    def of_udp(self):
        slots = numpy.frombuffer(self.ring, numpy.uint8).reshape(-1, self.SLOT).copy()
        headers = slots.view(numpy.uint32)
        start = struct.unpack_from("H", self.ring, 12)[0]
        kept = headers[(headers[:, 0] & 1 == 1) & (slots[:, start + 23] == 17)].astype(numpy.int64)
        return kept[:, 4] * 10**9 + kept[:, 5]


def received_gaps(lab, command, **options):
    """The gaps in seconds, and the share of a core that the sender took."""
    with lab.far.entered():
        tap = Timestamps("lab1")
    usage = measure(command, inside=lab.near, statuses=(0, 3), **options)
    gaps = numpy.diff(tap.of_udp()) / 1e9
    tap.close()
    time.sleep(0.1)
    return gaps, usage.cpu / usage.seconds


def freshet(model, rate):
    return f"{FRESHET} run --model {model} --rate {rate} --duration {SECONDS} -i lab0 {UNHEARD}"


def microseconds(errors):
    return f"{median(errors) * 1e6:.2f} µs"


def cbr(lab):
    for rate, budget in ((1000, 0.2), (10000, 0.5), (100000, None)):
        measure(f"{FRESHET} run --rate {rate} --duration {SECONDS} -w cbr.pcap")
        loads = []

        def error(command, loads=None):
            gaps, load = received_gaps(lab, command)
            if loads is not None:
                loads.append(load)
            return numpy.median(abs(gaps - 1 / rate))

        errors = interleave(
            peer=lambda: error(f"tcpreplay -q -i lab0 -K --pps {rate} cbr.pcap"),
            ours=lambda: error(freshet("cbr", rate), loads),
            bare=lambda: error(f"{CEILING} cbr lab0 {SECONDS} {rate}"))
        share, load = ratio(errors["ours"], errors["peer"]), median(loads)
        print_row(f"CBR at {rate // 1000} kpps: median gap error", microseconds(errors["ours"]),
                  f"{share:.2f} × tcpreplay, on {load:.0%} of a core",
                  f"1 ×, {budget:.0%}" if budget else "1 ×", share <= 1 and load <= (budget or 2),
                  f"tcpreplay {microseconds(errors['peer'])}",
                  f"spinning {microseconds(errors['bare'])}")


def poisson(lab):
    rate = 10000
    lab.pin_neighbours()
    lab.far.run("nft -f -", "table ip bench { chain sink { type filter hook prerouting priority 0;"
                            " udp dport 5000 drop; }; }")

    def distance(command):
        gaps, _ = received_gaps(lab, command)
        return scipy.stats.kstest(gaps, "expon", (0, 1 / rate)).statistic

    def ditg():
        with running("ITGRecv", inside=lab.far, pinned=False):
            time.sleep(0.3)
            return distance(f"ITGSend -a {FAR_IP} -rp 5000 -T UDP -E {rate} -c 20 -poll "
                            f"-t {SECONDS * 1000}")

    found = interleave(
        mgen=lambda: distance(f"mgen precise on event 'ON 1 UDP DST {FAR_IP}/5000 POISSON "
                              f"[{rate} 28]' event '{SECONDS}.0 OFF 1'"),
        ditg=ditg,
        ours=lambda: distance(freshet("poisson", rate)),
        bare=lambda: distance(f"{CEILING} poisson lab0 {SECONDS} {rate}"))
    shares = {name: ratio(found["ours"], found[name]) for name in ("mgen", "ditg", "bare")}
    print_row("Poisson at 10 kpps: KS distance of the gaps", f"{median(found['ours']):.4f}",
              f"{shares['mgen']:.2f} × MGEN, {shares['ditg']:.2f} × D-ITG, "
              f"{shares['bare']:.2f} × spinning", "under 1 ×, under 1 ×, 1.2 ×",
              shares["mgen"] < 1 and shares["ditg"] < 1 and shares["bare"] <= 1.2,
              f"MGEN {median(found['mgen']):.4f}, D-ITG {median(found['ditg']):.4f}",
              f"spinning {median(found['bare']):.4f}")
