"""The clients that freshet-control(7) shows work as they are printed."""
import json
import os
import re
import subprocess
import sys
import textwrap

from programs import PATIENCE, ROOT, source


def example(title):
    """The indented block of a subsection, as a reader would copy it."""
    page = subprocess.check_output(["man", "-l", ROOT / "man/freshet-control.7"], text=True,
                                   env={**os.environ, "LC_ALL": "C.UTF-8", "MANWIDTH": "100"})
    return textwrap.dedent(re.search(rf"(?ms)^ +{title}$.*?^((?: {{11}}[^\n]*\n|\n(?= {{11}}))+)",
                                     page)[1])


def output_of(*command):
    return subprocess.check_output(command, text=True, timeout=PATIENCE,
                                   env={**os.environ, "FRESHET_SOCKET": "control.sock",
                                        "PYTHONPATH": str(ROOT / "python")})


def test_the_socat_example_rescales_a_source(daemon):
    daemon.start(source("web", 100))
    reply = json.loads(output_of("sh", "-ec", example("From a shell")))
    assert reply["result"]["sources"] == ["web"]
    assert daemon.call("list")["sources"][0]["pps"] == 200


def test_the_python_example_starts_and_rescales_a_source(daemon):
    printed = output_of(sys.executable, "-c", example("From Python"))
    (web,) = daemon.call("list")["sources"]
    assert (web["name"], web["state"], web["pps"]) == ("web", "running", 2000)
    assert int(printed) <= daemon.packets()
