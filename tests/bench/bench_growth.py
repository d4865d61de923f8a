"""Ten times the input should cost about ten times as much. Each case returns a command."""
import json
import struct
from pathlib import Path

import handmade
from harness import FRESHET, measure, print_row, report_of
from programs import scenario, source

FRAME = bytes(12) + b"\x08\x00" + handmade.udp()
PCAP_HEADER = struct.pack("<IHHIIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1)
SHORT_RUN = "--packets 1000 --seed 1 -w /dev/null"


def running(*sources):
    return f"run {scenario(list(sources))} {SHORT_RUN}"


def gaps(distribution):
    return running({"name": "a", "arrivals": {"model": "renewal", "gap": distribution}})


def flows_file(count):
    measure(f"{FRESHET} run --model poisson --rate 1 --count {count} --packets {5 * count} "
            "--seed 1 -w flows.pcap")
    return "flows.pcap"


def sources(count):
    return running(*(source(f"s{i}") for i in range(count)))


def profile_points(count):
    return running(source("a", profile={"points": [[i, 1 + i % 2] for i in range(count)]}))


def choice_values(count):
    return gaps({"dist": "choice", "values": [i + 1 for i in range(count)]})


def empirical_values(count):
    Path("gaps.txt").write_text("".join(f"{i * 7919 % count + 1}\n" for i in range(count)))
    return gaps({"dist": "empirical", "file": "gaps.txt", "interpolate": True})


def replayed_files(count):
    for i in range(count):
        Path(f"{i}.pcap").write_bytes(
            PCAP_HEADER + struct.pack("<4I", 1, 0, len(FRAME), len(FRAME)) + FRAME)
    files = [f"{i}.pcap" for i in range(count)]
    path = scenario([{"name": "a", "arrivals": {"model": "replay", "file": files}}])
    return f"run {path} -w /dev/null"


def pcapng_interfaces(count):
    def block(kind, body):
        length = struct.pack("<I", len(body) + 12)
        return struct.pack("<I", kind) + length + body + length

    Path("many.pcapng").write_bytes(
        block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))
        + block(1, struct.pack("<HHI", 1, 0, 0)) * count
        + b"".join(block(6, struct.pack("<5I", i, 0, i, len(FRAME), len(FRAME)) + FRAME)
                   for i in range(count)))
    return "replay many.pcapng -w /dev/null"


def received_flows(count):
    return f"recv -r {flows_file(count)}"


def analyzed_flows(count):
    return f"analyze {flows_file(count)}"


def merged_reports(count):
    report = report_of(f"run --rate 1kpps {SHORT_RUN} --histograms")
    for i in range(count):
        report["sources"][0]["name"] = f"s{i}"
        Path(f"{i}.json").write_text(json.dumps(report))
    return "merge " + " ".join(f"{i}.json" for i in range(count))


CASES = {sources: 5000, profile_points: 20_000, choice_values: 50_000, empirical_values: 50_000,
         replayed_files: 2000, pcapng_interfaces: 6000, received_flows: 10_000,
         analyzed_flows: 10_000, merged_reports: 300}


def cpu_of(command):
    return min(measure(f"{FRESHET} {command}").cpu for _ in range(2))


def growth(lab):
    ratios = {case.__name__.replace("_", " "): cpu_of(case(10 * count)) / cpu_of(case(count))
              for case, count in CASES.items()}
    worst = max(ratios, key=ratios.get)
    print_row(f"Ten times the input, in {len(CASES)} ways", f"worst: {worst}",
              f"{ratios[worst]:.1f} × the CPU time", "15 ×", ratios[worst] <= 15)
