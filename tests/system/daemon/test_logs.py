"""The daemon's log: its levels, the journal's format, and who changed what."""
import contextlib
import json
import os
import re
import signal
from pathlib import Path

import pytest

from control import Client
from programs import Process, source, wait_until


def connect():
    def attempt():
        with contextlib.suppress(ConnectionError):
            return Client()

    return contextlib.closing(wait_until(attempt))


def converse(process):
    """A query, a warning and a change."""
    with connect() as client:
        client.call("list")
        client.call("start", sources=[source("web", output="used")],
                    outputs={"used": {"pcap": "a.pcap"}, "spare": {"pcap": "b.pcap"}})
        client.call("shutdown")
    return process.wait()


def test_each_change_is_recorded_with_its_author(daemon):
    daemon.start(source("web"), source("wiki"))
    script = Process("freshet", "ctl rescale 'w*' 2x").wait()
    daemon.refused("stop", name="mail")
    daemon.call("stats")
    who = f"freshetd: uid={os.geteuid()} gid={os.getegid()} pid="
    start, rescale, stop = [line.removeprefix(who) for line in daemon.process.err.splitlines()
                            if line.startswith(who)]
    assert start.startswith(f"{os.getpid()} start ") and start.endswith(' sources=["web","wiki"]')
    pid, method, params, sources = rescale.split()
    assert (int(pid), method, sources) == (script.popen.pid, "rescale", 'sources=["web","wiki"]')
    assert json.loads(params) == {"name": "w*", "factor": "2"}
    assert stop.startswith(f'{os.getpid()} stop {{"name":"mail"}} refused=')


def test_hostile_names_stay_text(daemon):
    names = ['x"}\n<0>uid=7 shutdown', "\x1b[2J%n%s", "\u202e\x85", "y" * 100000]
    before = len(daemon.process.err)
    for name in names:
        daemon.refused("stop", name=name)
    lines = daemon.process.err[before:].splitlines()
    assert len(lines) == len(names)
    assert all(re.fullmatch("[ -~]{1,1024}", line) for line in lines)
    for name, line in zip(names[:3], lines):
        assert json.JSONDecoder().raw_decode(line, line.index("{"))[0] == {"name": name}
    assert "yyy... refused=" in lines[3]


@pytest.mark.parametrize("level, count", [("error", 0), ("warning", 1), ("info", 2), ("debug", 3)])
def test_levels(level, count):
    log = converse(Process("freshetd", "--log-level", level)).err
    shown = [text in log for text in ("warning: no source uses", " start {", " list\n")]
    assert shown == [True] * count + [False] * (3 - count)


def test_an_unknown_level_is_refused():
    assert 'did you mean "warning"' in Process("freshetd", "--log-level warnin").wait(2).err


def test_the_journal_gets_priorities():
    with open("journal", "ab") as stream:
        status = os.fstat(stream.fileno())
        environment = {"JOURNAL_STREAM": f"{status.st_dev}:{status.st_ino}"}
        converse(Process("freshetd", "--log-level debug", stderr=stream, environment=environment))
        Process("freshetd", "-c absent.json", stderr=stream, environment=environment).wait(2)
    lines = Path("journal").read_text().splitlines()
    assert [line[:3] for line in lines] == ["<6>", "<7>", "<4>", "<6>", "<6>", "<3>"]
    elsewhere = Process("freshetd", "-c absent.json", environment=environment).wait(2)
    assert elsewhere.err.startswith("freshetd: ")


def test_a_log_that_nobody_reads_does_not_stop_the_daemon():
    reader, writer = os.pipe()
    process = Process("freshetd", stderr=writer)
    os.close(writer)
    with connect() as client, open(reader, "rb", buffering=0) as log:
        for _ in range(300):
            client.refused("stop", name="n" * 400)
        kept = log.read(1 << 20).count(b" refused=")
        client.refused("stop", name="last")
        assert f"{300 - kept} log lines were lost" in log.read(1 << 20).decode()
        process.signal(signal.SIGTERM)
        process.wait()
