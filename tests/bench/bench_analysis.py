"""Describing and modelling a trace. The working folder is a tmpfs."""
import json
import os
from pathlib import Path

from harness import FRESHET, interleave, measure, median, print_row, ratio

TRAFFIC = "--model selfsimilar --rate 10kpps --size imix --count 10 --seed 1 --snaplen 96"


def analyze(lab):
    sizes = {"small": 100_000, "million": 1_000_000, "large": 10_000_000}
    for name, packets in sizes.items():
        measure(f"{FRESHET} run {TRAFFIC} --packets {packets} -w {name}.pcap")
    seconds = interleave(
        tshark=lambda: measure(
            "tshark -n -r million.pcap -T fields -e frame.time_epoch -e frame.len").seconds,
        **{name: lambda name=name: measure(f"{FRESHET} analyze {name}.pcap").seconds
           for name in sizes})
    lead = ratio(seconds["tshark"], seconds["million"])
    print_row("`analyze` of a million packets", f"{median(seconds['million']):.2f} s",
              f"{lead:.0f} × as fast", "10 ×", lead >= 10,
              f"tshark -T fields {median(seconds['tshark']):.1f} s")
    growth = [ratio(seconds["million"], seconds["small"]),
              ratio(seconds["large"], seconds["million"])]
    print_row("From 100,000 packets to a million, and on to ten", "",
              "{:.1f} and {:.1f} × the time".format(*growth), "13 ×", max(growth) <= 13)
    for name in sizes:
        measure(f"rm {name}.pcap")


def fit(lab):
    """On the Bellcore trace where it is at hand, and otherwise on Freshet's own traffic."""
    trace = Path(os.environ.get("FRESHET_DATA", "."), "traces/bc-paug89.iat.txt.gz")
    if not trace.exists():
        trace = "million.csv"
        measure(f"{FRESHET} run --model selfsimilar --rate 10kpps --seed 1 --packets 1000000 "
                f"--csv {trace}")
    for model in ("map", "kpc", "auto"):
        used = measure(f"{FRESHET} fit {trace} --model {model} -o model.json --json", pinned=False)
        errors = ", ".join(f"{each['other'] / each['trace'] - 1:+.0%}"
                           for each in json.loads(used.output)["comparison"]["queue"])
        print_row(f"`fit --model {model}` of a million gaps", f"queue errors {errors}",
                  f"{used.seconds:.0f} s on {used.cpu / used.seconds:.1f} cores", "60 s",
                  used.seconds <= 60)
