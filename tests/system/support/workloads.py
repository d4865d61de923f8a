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
