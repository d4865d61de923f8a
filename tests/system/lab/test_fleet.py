"""`freshet fleet`, through clush and a real sshd in each of three namespaces."""
import contextlib
import os
import shlex
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

import captures
import network
import servers
from programs import BUILD, UNHURRIED, freshet, run, scenario, source, spawn, wait_until

FLEET = "fleet --json --hosts gen[0-2] --max-skew 20s --lead 0.2"
LONG_RUN = f"{FLEET} {UNHURRIED} --realtime --duration 50 --snaplen 9000"


class Hosts:
    """Each host's login folder is gen0, gen1 or gen2, and its `bin` comes first on its PATH."""

    def __init__(self):
        self.leader, self.spaces, self.servers = network.Namespace(), [], []
        self.folder = Path.cwd()
        subprocess.run(["ssh-keygen", "-qt", "ed25519", "-N", "", "-f", "key"], check=True)
        Path("known").write_text("* " + Path("key.pub").read_text())
        Path("ssh_config").write_text(
            "".join(f"Host gen{i}\nHostName 10.8.{i}.2\n" for i in range(3)) +
            f"Host *\nIdentityFile {self.folder}/key\nUserKnownHostsFile {self.folder}/known\n"
            "KexAlgorithms curve25519-sha256\n")
        Path("clush.conf").write_text(
            f"[Main]\nfanout: 1\nssh_options: -F {self.folder}/ssh_config\n")

    def add(self, i):
        space, home = network.Namespace(), self.folder / f"gen{i}"
        self.spaces.append(space)
        for name in ("bin", "tmp"):
            (home / name).mkdir(parents=True)
        (home / "bin/freshet").symlink_to(BUILD / "freshet")
        self.leader.ip(f"link add to{i} type veth peer name up0 netns {space.path}",
                       f"address add 10.8.{i}.1/24 dev to{i}", f"link set to{i} up")
        space.ip(f"address add 10.8.{i}.2/24 dev up0", "link set up0 up")
        (home / "sshd_config").write_text(
            f"ListenAddress 10.8.{i}.2\nHostKey {self.folder}/key\nPidFile {home}/pid\n"
            f"AuthorizedKeysFile {self.folder}/key.pub\nStrictModes no\nUsePAM no\n"
            f"SetEnv HOME={home} TMPDIR={home}/tmp\n"
            f'ForceCommand cd {home} && PATH={home}/bin:$PATH && eval "$SSH_ORIGINAL_COMMAND"\n')
        with space.entered():
            self.servers.append(subprocess.Popen(
                [shutil.which("sshd"), "-D", "-f", home / "sshd_config", "-E", home / "log"]))
        wait_until((home / "pid").exists)

    def start_long_run(self, flags=""):
        path = scenario([source("a", 200, count=3, size=1500)])
        process = spawn(LONG_RUN, path, "-w out.pcap", flags, inside=self.leader)
        wait_until(lambda: all(captures.has_records(f"gen{i}/out.pcap") for i in range(3)))
        return process

    def are_idle(self):
        """A host removes its folder once its shard has ended."""
        return not list(self.folder.glob("gen*/tmp/*"))

    def close(self):
        for server in self.servers:
            # A session behind a cut link would outlive its server, until TCP gave up.
            children = Path(f"/proc/{server.pid}/task/{server.pid}/children")
            for session in children.read_text().split() if server.poll() is None else []:
                with contextlib.suppress(ProcessLookupError):
                    os.kill(int(session), signal.SIGTERM)
            server.terminate()
            server.wait()
        for space in (self.leader, *self.spaces):
            space.close()


@pytest.fixture
def hosts(workplace, monkeypatch):
    if Path("/proc/self/uid_map").read_text().split() != ["0", "0", "4294967295"]:
        pytest.skip("sshd needs real root, to change to its own user")
    subprocess.run(["mount", "-t", "tmpfs", "tmpfs", "/run"], check=True)
    os.mkdir("/run/sshd", 0o755)
    made = Hosts()
    monkeypatch.setenv("CLUSTERSHELL_CFGDIR", str(made.folder))
    try:
        for i in range(3):
            made.add(i)
        yield made
    finally:
        made.close()
        subprocess.run(["umount", "--lazy", "/run"], check=True)


def problems(report):
    return sorted((each["host"], each["kind"]) for each in report["problems"])


def test_the_hosts_send_the_one_host_run_and_hostile_text_stays_text(hosts):
    hostile = "a'b\"; touch oops $(touch oops) `touch oops` %h \\"
    Path("plan").mkdir()
    Path("plan", hostile).write_text("one\ntwo\nthree\n")
    run("--rate 1000 --size 1500 --duration 0.2 -w in.pcap")
    path = scenario([
        source("it's $(touch oops)", 100, "poisson", count=5, content={"lines": hostile}),
        {"name": "tape", "arrivals": {"model": "replay", "file": [str(Path.cwd() / "in.pcap")]}},
    ], "plan/scenario.json", duration=1)
    target = shlex.quote(hostile + "\n{shard}")
    report = freshet(FLEET, path, "-w", target, inside=hosts.leader).report
    whole = run(path, f"--seed {report['seed']} -w whole.pcap")
    union = [each for i in range(3) for each in captures.read(f"gen{i}/{hostile}\n{i}")]
    assert sorted(union) == sorted(captures.read("whole.pcap"))
    assert report["sources"] == whole["sources"] and not list(Path().rglob("oops"))
    for shard in report["shards"]:
        assert shard["started"] - shard["late"] == pytest.approx(report["start_at"], abs=1e-5)
    wait_until(hosts.are_idle)


def test_the_hosts_get_the_files_of_their_requests(hosts):
    Path("paths").write_text("/upload\n/busy\n")
    Path("body").write_text("an order")
    request = {"file": "paths", "body_file": "body", "headers": {"file": "none"}}
    with contextlib.ExitStack() as stack:
        for i, space in enumerate(hosts.spaces[1:], 1):
            space.ip(f"route add 10.8.0.1 via 10.8.{i}.1")
        hosts.leader.ip("link set lo up")
        with hosts.leader.entered():
            stack.enter_context(servers.nginx(Path.cwd()))
        log = servers.nginx_log(Path.cwd())
        path = scenario([source("web", 100, count=3, request=request)], duration=0.1, outputs={
            "site": {"http": f"https://10.8.0.1:{servers.HTTPS}", "ca": "cert.pem"}})
        report = freshet(FLEET, UNHURRIED, path, inside=hosts.leader).report
        assert report["requests"]["status"] == {"200": 15, "503": 15}
        assert sum(line["body"] == "an order" for line in log.exactly(30)) == 15


def test_ctrl_c_stops_every_host_and_still_reports(hosts):
    process = hosts.start_long_run()
    process.signal(signal.SIGINT)
    report = process.wait().report
    assert report["sources"][0]["state"] == "stopped"
    assert report["packets"] == sum(len(captures.read(f"gen{i}/out.pcap")) for i in range(3))


def test_the_hosts_stop_when_the_leader_dies(hosts):
    hosts.start_long_run("--host-timeout 50s").signal(signal.SIGKILL)
    wait_until(hosts.are_idle)


def test_a_silently_cut_link_stops_both_sides(hosts):
    process = hosts.start_long_run("--host-timeout 3s")
    hosts.leader.ip("link set to1 down")
    report = process.wait(1).report
    assert problems(report) == [("gen1", "failed")] and report["missing"] == [1]
    wait_until(hosts.are_idle)


def test_nothing_starts_without_every_host(hosts):
    hosts.servers[2].terminate()
    hosts.servers[2].wait()
    Path("lines").write_text(("x" * 999 + "\n") * 3000)  # more than the pipes hold
    path = scenario([source("a", count=3, content={"lines": "lines"})], duration=1)
    process = freshet(FLEET, path, "-w out.pcap", inside=hosts.leader, status=1)
    assert problems(process.json) == [("gen2", "failed")] and "gen2 failed" in process.err
    assert not list(Path().glob("gen*/out.pcap"))


def test_a_host_that_fails_stops_the_others(hosts):
    Path("gen0/out.pcap").mkdir()
    path = scenario([source("a", count=3)])
    report = freshet(LONG_RUN, path, "-w out.pcap", inside=hosts.leader, status=1).json
    assert problems(report) == [("gen0", "failed")]
    assert "out.pcap" in report["problems"][0]["text"]
    wait_until(hosts.are_idle)


def test_a_skewed_clock_and_a_late_start_are_named(hosts):
    # Its start is moved by the skew, and as the real clock is not behind, that makes it late.
    date = Path("gen1/bin/date")
    date.write_text(f'#!/bin/sh\nexec {shutil.which("date")} -d "-1 hour" "$@"\n')
    date.chmod(0o755)
    path = scenario([source("a", count=3)], duration=1)
    report = freshet(FLEET, path, "-w out.pcap", inside=hosts.leader, status=3).report
    assert problems(report) == [("gen1", "late"), ("gen1", "skewed")]
    host = report["hosts"][1]
    assert abs(host["clock_offset"] + 3600) <= host["clock_uncertainty"]


@pytest.mark.parametrize("flags, complaint", [
    ("-w out.pcap", "--hosts"),
    ("--hosts a -w -", "standard output"),
    ("--hosts a -w out.pcap --packets 5", "--packets"),
    ("--hosts=-V -w out.pcap", "--hosts"),
    ("--hosts 'a[' -w out.pcap", "--hosts"),
])
def test_bad_usage_reaches_no_host(flags, complaint):
    assert complaint in freshet("fleet", scenario([source("a")], duration=1), flags, status=2).err
