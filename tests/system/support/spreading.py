"""What the tests of --spread share."""
import contextlib
import os

from network import Tap
from programs import UNHURRIED

SPREAD = f"--threads 2 --spread {UNHURRIED}"

# Threads that share a processor run a time slice each, so at top speed they drift far apart.
ONE_CPU = ["taskset", "-c", str(min(os.sched_getaffinity(0)))]


class LongTap(Tap):
    SLOTS = 1 << 15


@contextlib.contextmanager
def tapped(namespace, interface=None):
    """A list, which afterwards holds what reached the interface, or else any."""
    frames = []
    with namespace.entered():
        tap = LongTap(interface)
    with contextlib.closing(tap):
        yield frames
        frames += tap.frames()
