"""Trials need a steady load. Where the generator is blamed, a plain loop shows who is at fault."""
import time

import pytest

ATTEMPTS = 3


def share_stalled(max_lag, seconds=0.5):
    """The share of its time that this host takes from a loop, in stalls that a trial would feel."""
    stalled, began = 0, time.perf_counter()
    last = began
    while last - began < seconds:
        now = time.perf_counter()
        stalled += now - last if now - last > max_lag / 2 else 0
        last = now
    return stalled / (last - began)


def with_steady_load(measure, max_lag=0.02, tolerance=0.1):
    """Returns the list that `measure` gives, once no entry of it is limited by the generator."""
    stalls = []
    for _ in range(ATTEMPTS):
        results = measure()
        if all(each["limited_by"] != "generator" for each in results):
            return results
        stalls.append(share_stalled(max_lag))
    if max(stalls) > tolerance / 4:
        pytest.skip(f"the machine stalled a plain loop for {max(stalls):.1%} of its time")
    pytest.fail(f"the generator fell short {ATTEMPTS} times on a quiet machine: {results}")
