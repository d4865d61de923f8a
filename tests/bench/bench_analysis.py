"""Describing and modelling a trace. The working folder is a tmpfs."""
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
