"""Runs the programs. A crash, a sanitizer's report or a leak fails the test."""
import contextlib
import json
import os
import shlex
import subprocess
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[3]
BUILD = Path(os.environ.get("FRESHET_BUILD", ROOT / "build")).resolve()
IS_SANITIZED = b"san_init" in (BUILD / "freshet").read_bytes()
PATIENCE = 60

# For runs by the clock that must not skip, however busy the machine is.
UNHURRIED = "--max-lag 30s --timing relaxed"

_SANITIZED = 99
_ENVIRONMENT = {
    "ASAN_OPTIONS": f"exitcode={_SANITIZED}:detect_leaks=1",
    "UBSAN_OPTIONS": f"exitcode={_SANITIZED}:halt_on_error=1:print_stacktrace=1",
    "TSAN_OPTIONS": f"exitcode={_SANITIZED}:halt_on_error=1:"
                    f"suppressions='{ROOT}/tests/system/support/tsan.supp'",
    "FRESHET_SOCKET": "control.sock",
}
_started = []


def _words(arguments):
    """Text is split as a shell would; a dict or a list is one word of JSON."""
    for argument in arguments:
        if isinstance(argument, str):
            yield from shlex.split(argument)
        else:
            yield json.dumps(argument) if isinstance(argument, (dict, list)) else str(argument)


class Process:
    def __init__(self, program, *arguments, inside=None, privileged=True, wrapper=(),
                 environment=(), **streams):
        self._out, self._err = tempfile.TemporaryFile("a+b"), tempfile.TemporaryFile("a+b")
        if not privileged:
            wrapper = ["setpriv", "--bounding-set=-all", "--inh-caps=-all", *wrapper]
        environment = {**os.environ, **_ENVIRONMENT, **dict(environment)}
        streams = {"stdin": subprocess.DEVNULL, "stdout": self._out, "stderr": self._err, **streams}
        with inside.entered() if inside else contextlib.nullcontext():
            self.popen = subprocess.Popen([*wrapper, BUILD / program, *_words(arguments)],
                                          env=environment, **streams)
        _started.append(self.popen)

    @staticmethod
    def _read(file):
        return os.pread(file.fileno(), os.fstat(file.fileno()).st_size, 0)

    @property
    def raw(self):
        return self._read(self._out)

    @property
    def out(self):
        return self.raw.decode()

    @property
    def err(self):
        return self._read(self._err).decode()

    @property
    def json(self):
        return json.loads(self.raw)

    @property
    def report(self):
        """The run's JSON report, whose counters must add up."""
        report = self.json
        fates = ("packets", "dropped", "skipped", "impaired")
        assert report["scheduled"] == sum(report[fate] for fate in fates)
        return report

    def signal(self, number):
        self.popen.send_signal(number)

    def wait(self, status=0):
        """`status` is the exit status that is expected, or a tuple of them."""
        actual = self.popen.wait(PATIENCE)
        is_clean = "Sanitizer" not in self.err and "runtime error" not in self.err
        assert is_clean, self.err
        assert actual in (status if isinstance(status, tuple) else (status,)), (
            self.err + self.raw[:2000].decode(errors="replace"))
        return self


def spawn(*arguments, **options):
    return Process("freshet", *arguments, **options)


def freshet(*arguments, status=0, **options):
    return spawn(*arguments, **options).wait(status)


def run(*arguments, **options):
    """`freshet run`, for its report."""
    report = freshet("run --json", *arguments, **options).report
    assert report["packets"] == sum(source["packets"] for source in report["sources"])
    return report


def kill_leftovers():
    while _started:
        popen = _started.pop()
        if popen.poll() is None:
            popen.kill()
            popen.wait()


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE / 2
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.005)
    return value


def source(name, rate=1000, model="cbr", **keys):
    return {"name": name, "arrivals": {"model": model, "rate": rate}, **keys}


def one_of_each_model(**keys):
    """Each sends about 100 packets a second for each copy, but speech sends about 20."""
    period = {"dist": "exponential", "mean": "20ms"}
    models = {
        "cbr": {"model": "cbr", "rate": 100, "jitter": "1ms"},
        "speech": {"model": "speech"},
        "poisson": {"model": "poisson", "rate": 100},
        "mmpp": {"model": "mmpp", "rates": [20, 180], "generator": [[-50, 50], [50, -50]]},
        "onoff": {"model": "onoff", "rate": 200, "on": period, "off": period},
        "selfsimilar": {"model": "selfsimilar", "rate": 100, "hurst": 0.8, "sources": 10},
    }
    return [{"name": name, "arrivals": arrivals, **keys} for name, arrivals in models.items()]


def scenario(sources, file="scenario.json", **keys):
    """Writes a scenario, and returns its path."""
    path = Path(file)
    path.write_text(json.dumps({**keys, "sources": sources}, indent=1))
    return path
