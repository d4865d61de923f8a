"""The commands of docs/tutorial.md, typed into the lab's shell, print what the page shows."""
import os
import re
import signal
import subprocess
from pathlib import Path

import pytest

from programs import BUILD, PATIENCE, ROOT

pytestmark = pytest.mark.steady

PAGE = (ROOT / "docs/tutorial.md").read_text()
(ENTRY, _), *STEPS = re.findall(r"(?s)```sh\n(.*?)```\n(?:\n```text\n(.*?)```)?", PAGE)
END_OF_STEP = "-- end of step --"
ATTEMPTS = 3

MEASURED = r"\d[\d,.]*(?: (?:[num]?s|[kM]?(?:pps|cps|bit/s))\b|%)"
# How much a policer passes depends on the clock, and so does the course of a search.
COUNTS_VARY = r"freshet: |Received .* [1-9][\d,]* lost|data |calls "


def pattern(line):
    """Times and rates may differ, and counts only where the clock decides them."""
    figure = rf"{MEASURED}|\d[\d,.]*" if re.match(COUNTS_VARY, line) else MEASURED
    parts = re.split(rf"(\.\.\.|{figure})", " ".join(line.split()))
    return "".join(re.escape(part) if index % 2 == 0 or part == "0%" else
                   ".*" if part == "..." else f"(?:{figure})" for index, part in enumerate(parts))


def type_steps():
    """What each step printed, with a line for each command that failed."""
    typed = "".join(f"{commands}echo '{END_OF_STEP}'\n" for commands, _ in STEPS)
    settings = {"PATH": f"{BUILD}:{os.environ['PATH']}", "RESULTS": os.getcwd()}
    with subprocess.Popen([ROOT / "conf/examples/shell.sh"], env={**os.environ, **settings},
                          stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
                          text=True, start_new_session=True) as shell:
        try:
            printed, _ = shell.communicate(f"trap 'echo status $?' ERR\n{typed}", 2 * PATIENCE)
        except subprocess.TimeoutExpired:
            os.killpg(shell.pid, signal.SIGKILL)
            raise
    *steps, farewell = printed.split(f"{END_OF_STEP}\n")
    assert len(steps) == len(STEPS) and farewell.startswith("The results are in"), printed
    return steps


def differences(shown, printed):
    lines = [" ".join(line.split()) for line in printed.splitlines()]
    statuses = [line for line in lines if line.startswith("status ")]
    if statuses != (["status 3"] if "Outcome   failed" in shown else []):
        yield f"{statuses} in\n{printed}"
    for line in filter(None, shown.splitlines()):
        if line != "..." and not any(re.fullmatch(pattern(line), each) for each in lines):
            yield f"no {line!r} in\n{printed}"


def test_a_line_is_held_to_its_words_and_counts():
    shown = "Received  2,000 packets: 0 lost (0%) in 1.2 ms; ..."
    assert not list(differences(shown, "Received  2,000 packets: 0 lost (0%) in 980 us; more"))
    for old, new in (("2,000", "1,999"), ("0%", "1%"), ("lost", "gone"), ("...", "\nstatus 1")):
        assert list(differences(shown, shown.replace(old, new)))


def test_the_tutorial_prints_what_it_shows():
    assert ENTRY.endswith(" conf/examples/shell.sh\n")
    assert sum(bool(shown) for _, shown in STEPS) == PAGE.count("```text") > 0
    # A stall can overrun the policer's burst or a connection's timeout, but not every time.
    for _ in range(ATTEMPTS):
        found = [difference for (_, shown), printed in zip(STEPS, type_steps())
                 for difference in differences(shown, printed)]
        if not found:
            break
    assert not found, found[0]
    assert "<svg" in Path("office.html").read_text()
    assert "<failure" in Path("office.xml").read_text()
