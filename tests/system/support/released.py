"""Runs what earlier releases recorded in compatibility/, and compares the outcomes."""
import contextlib
import functools
import json
import math
import shutil
import tempfile
from pathlib import Path

from control import Daemon
from programs import BUILD, Process
from router import Router

RELEASES = sorted(Path(__file__).parents[1].glob("compatibility/[0-9]*"))
TYPES = {"<number>": (int, float), "<string>": (str,), "<boolean>": (bool,)}


def differences(recorded, actual, place=""):
    """Where `actual` falls short. It may have more members, and more items in a list."""
    if isinstance(recorded, dict) and isinstance(actual, dict):
        return [each for key, value in recorded.items() for each in (
            differences(value, actual[key], f"{place}/{key}") if key in actual else
            [f"{place}/{key} is gone"])]
    if isinstance(recorded, list) and isinstance(actual, list):
        rest = iter(actual)
        for index, item in enumerate(recorded):
            if all(differences(item, other) for other in rest):
                nearest = actual[index] if index < len(actual) else None
                return differences(item, nearest, f"{place}/{index}") or [f"{place} is reordered"]
        return []
    if isinstance(recorded, str) and recorded in TYPES:
        is_same = type(actual) in TYPES[recorded]
    elif isinstance(recorded, float) and type(actual) in (int, float):
        is_same = math.isclose(recorded, actual, rel_tol=1e-9, abs_tol=1e-12)
    else:
        is_same = recorded == "<any>" or (type(recorded), recorded) == (type(actual), actual)
    return [] if is_same else [f"{place} was {recorded!r:.80}, and is {actual!r:.80}"]


def load(path):
    return json.loads(path.read_text())


def copy_inputs(release):
    shutil.copytree(release / "inputs", ".", dirs_exist_ok=True)


def stand_in_for_ssh():
    """Runs each host's command here. Returns the environment that makes clush use it."""
    Path("ssh").write_text('#!/bin/sh\nfor last; do :; done\nexec sh -c "$last"\n')
    Path("ssh").chmod(0o755)
    Path("clush.conf").write_text(f"[Main]\nssh_path: {Path('ssh').resolve()}\n")
    Path("freshet").symlink_to(BUILD / "freshet")
    return {"CLUSTERSHELL_CFGDIR": str(Path.cwd())}


def run_commands(release, commands):
    """Gives each command's report. They run at once, so each that sends has its own router."""
    with (tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder),
          contextlib.ExitStack() as stack):
        copy_inputs(release)
        environment = stand_in_for_ssh()
        Process("freshet", "run office.json -w office.pcap").wait()
        daemon = stack.enter_context(contextlib.closing(Daemon("-c config.json")))
        daemon.await_more(1)
        processes = {}
        for name, command in commands.items():
            router = "lab0" in command and stack.enter_context(contextlib.closing(Router()))
            processes[name] = Process("freshet", command.replace("$PWD", folder), "--json",
                                      environment=environment, inside=router and router.tester)
        return {name: process.wait((0, 3)).json for name, process in processes.items()}


@functools.cache
def reports(release):
    """Today's report for each of the release's commands."""
    return run_commands(release, {path.stem: load(path)["command"]
                                  for path in sorted(release.glob("reports/*.json"))})
