"""The examples of the README, the man pages and --help work as they are printed.

Flags are only added, to make them short. `fleet` runs up to its first call of clush.
"""
import gzip
import json
import os
import re
import shutil
import socket
import subprocess
from pathlib import Path

import pytest

from handmade import ACK, SYN, ether, pcap, pcapng, tcp, udp
from programs import (BUILD, IS_SANITIZED, PATIENCE, ROOT, UNHURRIED, Process, freshet, scenario,
                      source, wait_until)
from router import GATEWAY
from servers import make_certificate

pytestmark = pytest.mark.skipif(IS_SANITIZED, reason="other tests run these commands")

# The flags that are added to each command that matches.
SHORTCUTS = {
    r"(run|replay|recv) .*(-i|--to|--tcp|--http|--dns|--listen) ": "--duration 50ms",
    r"(run|replay) .*(-i|--to|--tcp|--http|--dns) ": UNHURRIED,
    r"run (?!.*--(gateway|dst-mac)).*-i lab0": f"--gateway {GATEWAY}",
    r"replay .*--stateful": "--peer-timeout 200ms",
    r"run (?!.*--(packets|shard))": "--packets 2000 --seed 1",
    r"(rfc2544|search|firewall) ": f"--trial 10ms --settle 0 --backend packet {UNHURRIED}",
    r"rfc2544 ": "--max-rate 2kpps",
    r"rfc2544 (?!.*--sizes)": "--sizes 64",
    r"rfc2544 (?!.*--tests)": "--tests latency",
    r"firewall ": "--max-rate 100cps --max-connections 2 --timeout 200ms --sizes 1kB",
    r"search ": "--max-scale 1",
    r"fit .*--order": "--order 2",
    r"run .*--replications": "--replications 2",
    r"serve ": "--duration 50ms",
    r"top\b": "--json --interval 50ms",
}

# Limits that a brief run in this lab need not meet.
MAY_MISS = r"--max-latency|--expect|search .*--judge|recv .*--max-loss|ctl stats --check"

# Examples that need another host, a card, a log or a restart. Their features have their own tests.
ELSEWHERE = r"ssh://|dpdk:|wg0|access\.log|--state |ctl (wait|dump)"


def commands_in(text):
    lines = (line.strip() for line in re.sub(r"(\\|(?<=\|))\n", " ", text).splitlines())
    return [line for line in lines if re.match(r"(freshetd?|export) ", line)]


def shortened(command):
    flags = [each for words, each in SHORTCUTS.items() if re.match(f"freshet {words}", command)]
    return re.sub(r"(?= [|>#])|$", " ".join(["", *flags]), command, count=1)


def in_readme():
    text = (ROOT / "README.md").read_text()
    return commands_in("".join(re.findall(r"(?s)```sh\n(.*?)```", text)))


def in_tables(name):
    return re.findall(r"`(freshetd? [^`]+)`.* \|$", (ROOT / name).read_text(), re.M)


def displays(path):
    text = path.read_text().replace(r"\-", "-").replace(r"\(aq", "'").replace(r"\e", "\\")
    return re.findall(r"(?ms)^\.EX\n(.*?)^\.EE", text)


def in_man_page(path):
    return commands_in("".join(each for each in displays(path) if not re.search(ELSEWHERE, each)))


def in_help(*words):
    text = subprocess.check_output([BUILD / words[0], *words[1:], "--help"], text=True)
    return commands_in(text.partition("\nExamples:\n")[2])


def all_examples():
    usage = subprocess.check_output([BUILD / "freshet", "--help"], text=True)
    names = re.findall(r"(?m)^  (\w+)  +\w", usage.partition("\nExamples:")[0])
    helps = ["freshet", "freshetd", *(f"freshet {name}" for name in names)]
    pages = {path.name: in_man_page(path) for path in sorted((ROOT / "man").iterdir())}
    return {"README.md": in_readme(), "coming-from.md": in_tables("docs/coming-from.md"),
            **{name: each for name, each in pages.items() if each},
            **{f"{words} --help": in_help(*words.split()) for words in helps}}


EXAMPLES = {} if IS_SANITIZED else all_examples()


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """The files that the examples suppose a reader to have."""
    folder = tmp_path_factory.mktemp("inputs")
    out, back = {"src": "10.0.0.1", "dst": "10.0.1.1"}, {"src": "10.0.1.1", "dst": "10.0.0.1"}
    web = [ether(tcp(b"", dport=80, flags=SYN, **out)),
           ether(tcp(b"", sport=80, dport=40000, flags=SYN | ACK, **back))]
    files = {"web.pcap": pcap(web), "in.pcap": pcap(web),
             "tunnel.pcap": pcap([ether(udp(b"\x08" + bytes(7) + ether(udp()), dport=4789))]),
             "web.pcapng.gz": gzip.compress(pcapng(web)), "dns.pcap": pcap([ether(udp(dport=53))]),
             "messages.log": b"<14>a line of a log, of about the usual length\n",
             "gaps.txt": "".join(f"0.00{1 + n * n % 7}\n" for n in range(300)).encode(),
             "queries.txt": b"www.lab.test A\n",
             "levels.csv": "".join(f"{n * n % 17}\n" for n in range(100)).encode(),
             "programs.csv": b"cpu,disk\n2,4\n3,5\n1,6\n4,3\n5,2\n",
             "bin/clush": b"#!/bin/sh\ntouch reached-clush\nexit 1\n"}
    (folder / "bin").mkdir()
    for name, data in files.items():
        (folder / name).write_bytes(data)
    (folder / "bin/clush").chmod(0o755)
    make_certificate(folder)
    shutil.copytree(ROOT / "conf/examples", folder / "conf/examples")
    for name in ("mix.json", "voice-and-bulk.json"):
        shutil.copy(ROOT / "conf/examples" / name, folder)

    web = source("web", 100, "poisson")
    calls = {"name": "calls", "count": 4, "arrivals": {"model": "speech"}}
    for name in ("scenario", "lab", "web"):
        scenario([{**web, "packet": {"dst": GATEWAY}}], folder / f"{name}.json", duration=60)
    scenario([calls], folder / "calls.json", duration=1)
    scenario([web], folder / "soak.json", outputs={"trace": {"pcap": "soak.pcap"}})

    office = scenario([source("dns", 0.2, "poisson", count=3, packet={"dst_port": 53}),
                       source("web", 0.2, "poisson", count=3, size="imix")], folder / "model.json")
    freshet("run --seed 1 --duration 20min", office,
            *(f"-w {folder}/{name}.pcap" for name in ("office", "monday", "tuesday", "far")))
    lossy = source("lossy", 1000, errors={"model": "bernoulli", "loss": 0.1})
    freshet("run --seed 1 --duration 1s -w", folder / "received.pcap",
            scenario([lossy], folder / "lossy.json"))
    for index in range(3):
        (folder / f"shard{index}.json").write_text(freshet(
            f"run --json --seed 1 --shard {index}/3 -w /dev/null", folder / "calls.json").out)
    return folder


class Reader:
    """Types commands into a shell beside the router."""

    def __init__(self, router):
        self.inside, self.daemon, self.exports = router.tester, None, ""
        self.environment = {**os.environ, "FRESHET_SOCKET": "control.sock",
                            "PATH": f"{Path.cwd()}/bin:{BUILD}:{os.environ['PATH']}"}

    def start_daemon(self, flags):
        self.stop_daemon()
        self.daemon = Process("freshetd", flags, UNHURRIED, inside=self.inside)
        wait_until(lambda: "listening on" in self.daemon.err or self.daemon.popen.poll())
        assert self.daemon.popen.poll() is None, self.daemon.err

    def stop_daemon(self):
        if self.daemon:
            if Path("control.sock").exists():
                self.daemon.popen.terminate()
            self.daemon.wait()

    def supply_daemon(self, commands):
        """With the sources that the commands use and do not start."""
        self.start_daemon("-w live.pcap")
        for name in ("web", "calls"):
            if not re.search(rf"ctl start .*\b{name}\b", "\n".join(commands)):
                freshet(f"ctl start --name {name} --model speech")

    def type(self, command):
        if command.startswith("export "):
            self.exports += f"{command}\n"
        elif command.startswith("freshetd "):
            self.start_daemon(command.removeprefix("freshetd").removesuffix("&"))
        elif command.startswith("freshet otg "):
            server = Process("freshet", command.removeprefix("freshet"), inside=self.inside)
            wait_until(lambda: "listening on" in server.err or server.popen.poll())
            server.popen.terminate()
            server.wait()
        else:
            with self.inside.entered():
                result = subprocess.run(
                    ["bash", "-o", "pipefail", "-c", self.exports + shortened(command)],
                    env=self.environment, stdin=subprocess.DEVNULL, capture_output=True, text=True,
                    timeout=PATIENCE)
            allowed = (0, 3) if re.search(MAY_MISS, command) else (0,)
            if command.startswith("freshet fleet "):
                allowed = (1,)
                assert Path("reached-clush").exists(), result.stderr
                Path("reached-clush").unlink()
            assert result.returncode in allowed, f"{command}\n{result.stderr}{result.stdout}"


def test_the_examples_are_found():
    assert EXAMPLES.keys() >= {"README.md", "freshet.1", "freshetd.8", "freshet fit --help"}
    assert [place for place, commands in EXAMPLES.items() if not commands] == []


@pytest.mark.parametrize("place", EXAMPLES)
def test_the_examples_run(place, inputs, router):
    shutil.copytree(inputs, ".", dirs_exist_ok=True)
    router.tester.ip("link set lo up")
    router.device.ip("neighbour add 198.19.0.1 lladdr 02:00:00:00:00:02 dev dut1")
    reader = Reader(router)
    with router.tester.entered(), socket.create_server(("127.0.0.1", 514)):
        for command in EXAMPLES[place]:
            if re.match(r"freshet (ctl|top)\b", command) and not reader.daemon:
                reader.supply_daemon(EXAMPLES[place])
            reader.type(command)
    reader.stop_daemon()


def scenario_around(display):
    """For a display that is a scenario, a source, or some keys of either."""
    try:
        keys = json.loads("{" + display + "}" if display.startswith('"') else display)
    except ValueError:
        return None
    if keys.keys() & {"sources", "outputs", "daemon"}:
        return {"sources": [source("one", 1)], **keys}
    if keys.keys() & {"arrivals", "packet", "layers", "content", "connection"}:
        keys.pop("output", None)
        return {"sources": [{**source("one", 1), **keys}]}
    return None


def test_the_scenarios_of_the_man_pages_are_valid(inputs):
    shutil.copytree(inputs, ".", dirs_exist_ok=True)
    Path("paths.txt").write_text("/\n")
    found = [each for path in sorted((ROOT / "man").iterdir()) for display in displays(path)
             if (each := scenario_around(display))]
    assert len(found) > 20
    for each in found:
        each.get("daemon", {}).pop("directory", None)
        Path("example.json").write_text(json.dumps(each))
        freshet("check example.json")
