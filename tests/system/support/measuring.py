"""Stamped packets built by hand, and receivers to hear them."""
import signal
import struct
from pathlib import Path

import pytest

from handmade import EPOCH, MS, ether, save, udp
from programs import IS_SANITIZED, UNHURRIED, freshet, spawn, wait_until

NEEDS_SPEED = pytest.mark.skipif(IS_SANITIZED, reason="a sanitizer's build is too slow")

# Short trials that a stall cannot fail. The second is for a policer with a burst of 100.
BRIEF = f"--trial 200ms --linger 100ms {UNHURRIED}"
POLICED = "--trial 300ms --linger 50ms --max-lag 20ms --timing relaxed --tolerance 0.1"


def stamp(sequence, sent=0, source=1, copy=0, version=0xF1):
    """`sent` counts nanoseconds from the start of a handmade capture."""
    first = source << 40 | (EPOCH + sent) % 2**40
    second = version << 56 | copy << 32 | sequence % 2**32
    check = (first * 0x9E3779B97F4A7C15 + second * 0xBF58476D1CE4E5B9) % 2**64 >> 48
    return struct.pack(">QQH", first, second, check)


def stamped(sequences, **keys):
    """Frames that were sent a millisecond apart, in the order given."""
    return [ether(udp(stamp(sequence, index * MS, **keys)))
            for index, sequence in enumerate(sequences)]


def measure(frames, *flags, status=0, **keys):
    """`freshet recv` of a capture of these frames, for its report."""
    return freshet("recv --json -r", save(frames, **keys), *flags, status=status).json


def counts(report):
    return tuple(report[name] for name in ("packets", "lost", "duplicates", "reordered"))


def is_asleep(process):
    return all(") S " in (thread / "stat").read_text()
               for thread in Path(f"/proc/{process.popen.pid}/task").iterdir())


def listening(*arguments, **options):
    receiver = spawn("recv --json", *arguments, **options)
    wait_until(lambda: "listening" in receiver.err or receiver.popen.poll() is not None)
    # GCC 12's TSan can lose a signal that comes as a thread begins its first wait.
    stat = Path(f"/proc/{receiver.popen.pid}/stat")
    wait_until(lambda: receiver.popen.poll() is not None or ") S " in stat.read_text())
    assert receiver.popen.poll() is None, receiver.err
    return receiver


def interrupt(receiver, status=0):
    receiver.signal(signal.SIGINT)
    return receiver.wait(status).json
