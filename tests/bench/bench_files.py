"""Captures in virtual time, on one core. The working folder is a tmpfs."""
import json
from pathlib import Path

from bench_wire import POISSON, TRAFGEN_PACKET
from harness import (CEILING, FRESHET, interleave, measure, median, mpps, print_row, ratio,
                     report_of)
from programs import ROOT

PERIOD = {"dist": "exponential", "mean": 0.1}

# Copies, the frame's size, and the model.
KINDS = {
    "cbr": (1000, 60, {"rate": 1000}),
    "speech": (1000, 214, {}),
    "poisson": (1000, 60, {"rate": 1000}),
    "mmpp": (1000, 60, {"rates": [100, 1000], "generator": [[-1, 1], [4, -4]]}),
    "onoff": (1000, 60, {"rate": 1000, "on": PERIOD, "off": PERIOD}),
    "selfsimilar": (5, 60, {"rate": 200000, "hurst": 0.8}),
}


def file_rate(command, count):
    seconds = measure(command).seconds
    Path("out.pcap").unlink(missing_ok=True)
    return count / seconds


def tmpfs_rate(command, count):
    """A virtual machine is slow to touch memory that has been idle, so it is touched first."""
    file_rate(f"{CEILING} write out.pcap {2 * count} 60", count)
    return file_rate(command, count)


def tmpfs(lab):
    count = 4_000_000
    Path("t.cfg").write_text(TRAFGEN_PACKET)
    rates = interleave(
        trafgen=lambda: tmpfs_rate(f"trafgen -i t.cfg -o out.pcap -P1 -C -n {count}", count),
        ours=lambda: tmpfs_rate(f"{FRESHET} run {POISSON} --packets {count} -w out.pcap", count),
        bare=lambda: tmpfs_rate(f"{CEILING} write out.pcap {count} 60", count))
    lead = ratio(rates["ours"], rates["trafgen"])
    print_row("10,000 Poisson sources into tmpfs", mpps(rates["ours"]), f"{lead:.2f} × trafgen",
              "2 ×", lead >= 2, f"trafgen {mpps(rates['trafgen'])}",
              f"writes alone {mpps(rates['bare'])}")


def kinds(lab):
    count = 20_000_000
    for kind, (copies, size, keys) in KINDS.items():
        arrivals = json.dumps({"model": kind, **keys})
        rates = interleave(
            ours=lambda: file_rate(f"{FRESHET} run --arrivals '{arrivals}' --count {copies} "
                                   f"--packets {count} -w /dev/null", count),
            bare=lambda: file_rate(f"{CEILING} dump /dev/null {count} {size}", count))
        lead = ratio(rates["ours"], rates["bare"])
        print_row(f"{copies:,} `{kind}` sources into /dev/null", mpps(rates["ours"]),
                  f"{lead:.2f} × the loop", "1 ×", lead >= 1,
                  ceiling=f"`pcap_dump` {mpps(rates['bare'])}")


def models(lab):
    count = 10_000_000
    examples = ROOT / "conf/examples"
    measure(f"{FRESHET} run --model poisson --rate 1000 --packets 100000 --csv trace.csv")
    workloads = {
        "renewal, exponential": {"model": "renewal", "gap": {"dist": "exponential", "mean": 0.001}},
        "renewal, Weibull": {"model": "renewal",
                             "gap": {"dist": "weibull", "shape": 2, "scale": 0.001}},
        "map": {"model": "map", "d0": [[-1e4, 0], [0, -200]], "d1": [[9950, 50], [2, 198]]},
        "series": {"model": "series", "slot": 0.04, "mean": 40, "stddev": 10, "unit": "packets",
                   "process": {"fgn": 0.8}},
        "trace": {"model": "trace", "file": "trace.csv", "loop": True},
    }
    flags = {name: f"--arrivals '{json.dumps(keys)}' --count 1000 --size 60"
             for name, keys in workloads.items()}
    flags["users"] = f"{examples / 'web.json'} --duration 3000d"
    for name, source in flags.items():
        rates = interleave(
            ours=lambda: file_rate(f"{FRESHET} run {source} --packets {count} -w /dev/null", count),
            poisson=lambda: file_rate(f"{FRESHET} run --model poisson --rate 1000 --count 1000 "
                                      f"--packets {count} -w /dev/null", count))
        share = ratio(rates["ours"], rates["poisson"])
        print_row(f"`{name}` sources into /dev/null", mpps(rates["ours"]), f"{share:.2f} × Poisson",
                  "0.5 ×", share >= 0.5, ceiling=f"Poisson {mpps(rates['poisson'])}")


def tunnels(lab):
    count = 20_000_000
    gtp = json.dumps([{"ipv4": {}}, {"udp": {}}, {"gtpu": {"teid": "1-1000"}},
                      {"ipv4": {"src": "10.0.0.0/16"}}, {"udp": {}}])
    command = f"{FRESHET} run {POISSON} --size 128 --packets {count} -w /dev/null"
    rates = interleave(ours=lambda: file_rate(f"{command} --layers '{gtp}'", count),
                       plain=lambda: file_rate(command, count))
    share = ratio(rates["ours"], rates["plain"])
    print_row("GTP-U with a varying TEID and inner address, into /dev/null", mpps(rates["ours"]),
              f"{share:.2f} × plain UDP", "0.7 ×", share >= 0.7,
              ceiling=f"plain UDP {mpps(rates['plain'])}")


def million(lab):
    count = 40_000_000

    def speech(copies, packets):
        return f"run --model speech --count {copies} --packets {packets} -w /dev/null"

    def memory(copies):
        """Through time(1), because a child's ru_maxrss starts from this process's size."""
        measure(f"/usr/bin/time -f %M -o peak.txt {FRESHET} {speech(copies, 5_000_000)}")
        return int(Path("peak.txt").read_text()) * 1024

    costs = interleave(few=lambda: report_of(speech(1000, count))["wall_time"] / count,
                       many=lambda: report_of(speech(1_000_000, count))["wall_time"] / count)
    growth = ratio(costs["many"], costs["few"])
    each = (memory(1_000_000) - memory(1000)) / 999_000
    print_row("1,000,000 speech sources against 1,000",
              f"{median(costs['many']) * 1e9:.1f} ns a packet against "
              f"{median(costs['few']) * 1e9:.1f}", f"{growth:.2f} ×, {each:.0f} bytes a source",
              "3 ×, 200 bytes", growth <= 3 and each <= 200)
