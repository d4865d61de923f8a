"""Traces for the commands that describe and model them."""
import os
from pathlib import Path

import numpy as np
import pytest

from programs import freshet


def public(name):
    path = Path(os.environ.get("FRESHET_DATA", "/nonexistent")) / name
    if not path.exists():
        pytest.skip(f"FRESHET_DATA does not name a folder with {name}")
    return path


def table(file="trace.csv", **columns):
    np.savetxt(file, np.column_stack(list(columns.values())), fmt="%.15g", delimiter=",",
               header=",".join(columns), comments="")
    return file


def generated(arrivals, packets, *flags, file="trace.csv"):
    """What Freshet itself sends for a model."""
    output = "--csv" if file.endswith(".csv") else "-w"
    freshet("run --seed 1 --arrivals", arrivals, "--packets", packets, output, file, *flags)
    return file


SIZE_RUNS = {"size": [1514, 66], "arrivals": {"model": "mmpp", "rates": [2000, 2000],
                                              "generator": [[-80, 80], [20, -20]]}}


def sent(scenario, *flags, seed=1):
    """The times and the sizes of a scenario's packets."""
    freshet("run", scenario, *flags, "--seed", seed, "--csv sent.csv")
    return np.loadtxt("sent.csv", delimiter=",", skiprows=1, usecols=(0, 1), unpack=True)


def link_delays(times, sizes, bps):
    """Each packet's wait in an endless queue, by Lindley's recursion."""
    walk = np.concatenate([[0], np.cumsum(8 * sizes[:-1] / bps - np.diff(times))])
    return walk - np.minimum.accumulate(walk)
