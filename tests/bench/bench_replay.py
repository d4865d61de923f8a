"""Replay, against tcpreplay and tcprewrite. Debian's builds of those have debugging enabled."""
import contextlib
import re
import subprocess
from pathlib import Path

import numpy

from bench_files import file_rate
from bench_timing import SECONDS, microseconds, received_gaps
from bench_wire import POISSON, arrival_rate
from harness import (CEILING, FRESHET, interleave, launch, measure, median, mpps, print_row,
                     ratio)

FILE_HEADER_WORDS, RECORD_WORDS = 6, 19  # of four bytes, where every frame has 60 bytes
MICROSECOND_MAGIC = 0xa1b2c3d4
REWRITES = ("--enet-dmac=02:00:00:00:00:09 --pnat=198.18.0.0/16:10.1.0.0/16 "
            "--portmap=5000:8080")


@contextlib.contextmanager
def capture(flags, name="in.pcap"):
    measure(f"{FRESHET} run {flags} --seed 1 -w {name}")
    try:
        yield name
    finally:
        Path(name).unlink()


def replay_wire(lab):
    with capture(f"{POISSON} --packets 100000") as name:
        flags = f"-t -K --loop 0 --duration 30 -i lab0 {name}"
        rates = interleave(peer=lambda: arrival_rate(lab, f"tcpreplay -q {flags}"),
                           ours=lambda: arrival_rate(lab, f"{FRESHET} replay {flags}"),
                           bare=lambda: arrival_rate(lab, f"{CEILING} xdp lab0 30"))
    lead = ratio(rates["ours"], rates["peer"])
    print_row("Replay at top speed on a veth, one core", mpps(rates["ours"]),
              f"{lead:.2f} × tcpreplay", "2 ×", lead >= 2, f"tcpreplay {mpps(rates['peer'])}",
              f"AF_XDP {mpps(rates['bare'])}")


def replay_rewrite(lab):
    count = 2_000_000
    with capture(f"{POISSON} --dst-port 5000 --packets {count}") as name:
        rates = interleave(
            peer=lambda: file_rate(f"tcprewrite {REWRITES} -i {name} -o out.pcap", count),
            ours=lambda: file_rate(f"{FRESHET} replay {REWRITES} {name} -w out.pcap", count))
    lead = ratio(rates["ours"], rates["peer"])
    print_row("Rewriting MAC, address and port from file to file, one core", mpps(rates["ours"]),
              f"{lead:.2f} × tcprewrite", "5 ×", lead >= 5, f"tcprewrite {mpps(rates['peer'])}")


def coarsen(name):
    """Makes it a microsecond capture, which both programs read exactly, and returns its gaps."""
    words = numpy.fromfile(name, numpy.uint32)
    records = words[FILE_HEADER_WORDS:].reshape(-1, RECORD_WORDS)
    words[0] = MICROSECOND_MAGIC
    records[:, 1] //= 1000
    words.tofile(name)
    return numpy.diff(records[:, 0] + records[:, 1] / 1e6)


def replay_timing(lab):
    with capture(f"--model poisson --rate 10kpps --size 60 --duration {SECONDS}") as name:
        wanted = coarsen(name)

        def error(command):
            gaps, _ = received_gaps(lab, f"{command} -q -K -i lab0 {name}")
            if len(gaps) != len(wanted):
                raise RuntimeError(f"{len(gaps) + 1} of {len(wanted) + 1} arrived: {command}")
            return numpy.median(abs(gaps - wanted))

        errors = interleave(peer=lambda: error("tcpreplay"),
                            ours=lambda: error(f"{FRESHET} replay"))
    share = ratio(errors["ours"], errors["peer"])
    print_row("Replay of Poisson traffic at 10 kpps: median gap error",
              microseconds(errors["ours"]), f"{share:.2f} × tcpreplay", "1 ×", share <= 1,
              f"tcpreplay {microseconds(errors['peer'])}")


def peak_memory(name):
    """Reads VmHWM as the output flows, because ru_maxrss would include this process's size."""
    with launch(f"{FRESHET} replay {name} -w -", output=subprocess.PIPE) as limiter:
        limiter.stdout.read(1)
        child = int(Path(f"/proc/{limiter.pid}/task/{limiter.pid}/children").read_text())
        peaks = []
        while limiter.stdout.read(1 << 20):
            with contextlib.suppress(OSError):  # it has ended
                peaks += re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{child}/status").read_text())
    if limiter.returncode:
        raise RuntimeError(f"failed: the replay of {name}")
    return int(peaks[-1]) * 1024


def replay_memory(lab):
    traffic = f"{POISSON} --size 584 --packets"  # 600 bytes a record
    with capture(f"{traffic} 50000", "small.pcap") as small, \
            capture(f"{traffic} 500000", "large.pcap") as large:
        peaks = interleave(small=lambda: peak_memory(small), large=lambda: peak_memory(large))
    growth = ratio(peaks["large"], peaks["small"])
    print_row("Replay of 300 MB against 30 MB: peak memory",
              f"{median(peaks['large']) / 1e6:.1f} MB against {median(peaks['small']) / 1e6:.1f}",
              f"{growth:.2f} ×", "1.1 ×", growth <= 1.1)
