"""The shipped units and config, and the daemon within the limits that they set."""
import contextlib
import grp
import os
import re
import shutil
import socket
import stat
import subprocess
import tempfile
from pathlib import Path

import pytest

import captures
import network
import service
from control import Client
from programs import (BUILD, PATIENCE, ROOT, UNHURRIED, Process, freshet, scenario, source,
                      wait_until)
from service import GROUP, OTHER_GROUP, UNITS, USER, settings


def tool(*words):
    return subprocess.run(words, text=True, capture_output=True, timeout=PATIENCE)


@pytest.fixture
def home(monkeypatch):
    """Works in a folder of the unit's user, with a copy of the daemon that it can reach."""
    service.require_root()
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        os.chown(folder, USER, GROUP)
        os.chmod(folder, 0o755)
        os.chmod(shutil.copy(BUILD / "freshetd", folder), 0o755)
        monkeypatch.chdir(folder)
        yield Path(folder)


def await_ready(process):
    wait_until(lambda: "listening" in process.err or process.popen.poll() is not None)
    assert process.popen.poll() is None, process.err
    return contextlib.closing(Client())


def exercise(program, lab, backend, *flags, **options):
    """Sends 20 packets through each kind of output, and checks that they arrive."""
    freshet("run --model cbr --rate 1000 --packets 20 -w tape.pcap")
    with lab.far.entered():
        datagrams, udp = network.udp_listener(network.FAR_IP)
        server = socket.create_server((network.FAR_IP, 5000))
    with lab.near.entered():
        datagrams6, udp6 = network.udp_listener("::1")
    outputs = {"wire": {"interface": "lab0", "gateway": network.FAR_IP, "backend": backend},
               "back": {"interface": "lo", "backend": "packet"}, "udp": {"udp": udp},
               "udp6": {"udp": udp6}, "tcp": {"tcp": f"{network.FAR_IP}:5000"},
               "file": {"pcap": "out.pcap"}, "table": {"csv": "out.csv"}}
    sources = [source(name, output=name, packets=20) for name in outputs]
    sources.append({"name": "tape", "output": "file",
                    "arrivals": {"model": "replay", "file": "tape.pcap"}})
    config = scenario([], outputs=outputs, receive="lo",
                      daemon={"socket_group": os.stat(".").st_gid})
    for name in (config, "tape.pcap"):
        os.chmod(name, 0o644)
    tap = lab.tap()
    process = Process(program, "--json", UNHURRIED, "-c", config, *flags, inside=lab.near,
                      **options)
    with datagrams, datagrams6, server, await_ready(process) as client:
        client.call("start", sources=sources)
        wait_until(lambda: {each["state"] for each in client.call("list")["sources"]}
                   == {"finished"})
        client.call("shutdown")
        report = process.wait().report
        assert all(each.recv(2000) for each in [datagrams, datagrams6] * 20)
        with server.accept()[0] as connection:
            assert connection.recv(2000)
    assert report["packets"] == 20 * len(sources) and report["received"]["packets"] >= 20
    assert sum(frame[26:30] == bytes([198, 18, 0, 1]) for frame in tap.frames()) == 20
    assert (len(captures.read("out.pcap")), len(captures.read_csv("out.csv"))) == (40, 20)
    return process


def test_the_unit_scores_well():
    shown = tool("systemd-analyze", "security", "--offline=true", UNITS / "freshet.service").stdout
    assert float(re.search(r"exposure level for freshet.service: ([\d.]+)", shown)[1]) <= 2.5


def test_systemd_accepts_the_units_and_creates_their_user(tmp_path):
    text = (UNITS / "freshet.service").read_text()
    Path("freshet.service").write_text(text.replace("/usr/bin/freshet", str(BUILD / "freshet")))
    shutil.copy(UNITS / "freshet.socket", ".")
    verified = tool("systemd-analyze", "verify", "--man=no", *Path.cwd().glob("freshet.*"))
    assert verified.returncode == 0 and "freshet" not in verified.stderr, verified.stderr
    Path("etc").mkdir()
    tool("systemd-sysusers", f"--root={tmp_path}", UNITS / "freshet.sysusers")
    account = Path("etc/passwd").read_text().split(":")
    assert [account[0], account[5]] == settings("User") + settings("WorkingDirectory")
    assert settings("ListenStream", "freshet.socket")[0] in Process("freshetd", "-h").wait().out


def test_the_installed_config_sends_nothing_and_needs_no_folder(start_daemon):
    assert '"directory"' not in (ROOT / "conf/freshet.json").read_text()
    daemon = start_daemon("-c", ROOT / "conf/freshet.json")
    assert daemon.states() == {}
    assert "no output" in daemon.refused("start", sources=[source("web")])["message"]
    assert daemon.shutdown()["scheduled"] == 0


@pytest.mark.parametrize("backend", ["auto", "packet"])
def test_the_filters_allow_all_that_the_daemon_calls(lab, backend):
    manager = service.Manager()
    # The leak checker cannot run under a tracer.
    environment = {**manager.environment, "ASAN_OPTIONS": "detect_leaks=0"}
    with manager.socket:
        process = exercise("freshetd", lab, backend, "--cpus", min(os.sched_getaffinity(0)),
                           environment=environment, wrapper=["strace", "-Df", "-o", "calls"])
    wait_until(lambda: re.search(rf"^{process.popen.pid} +\+\+\+ exited",
                                 Path("calls").read_text(), re.M))
    trace = Path("calls").read_text()
    calls = set(re.findall(r"^\d+ +(\w+)\(", trace, re.M))
    assert {"socket", "fchownat", "sched_setaffinity"} <= calls
    assert "bpf" not in service.allowed_calls()
    assert calls - service.allowed_calls() == set()
    families = set(re.findall(r" socket(?:pair)?\((\w+)", trace))
    assert families | {"AF_XDP"} == set(settings("RestrictAddressFamilies")[0].split())
    assert not re.search(r"PROT_WRITE\|PROT_EXEC|mprotect\(.*PROT_EXEC", trace)


@pytest.mark.parametrize("backend", ["xdp", "packet"])
def test_every_output_works_as_the_units_user(home, lab, backend):
    if backend == "xdp":
        probe = freshet("run --model cbr --rate 1000 --packets 1 -i lab0 --backend xdp --dst-mac",
                        network.FAR_MAC, UNHURRIED, inside=lab.near, status=(0, 1))
        if probe.popen.returncode:
            pytest.skip(f"not even root has AF_XDP here: {probe.err}")
    process = exercise(home / "freshetd", lab, backend, wrapper=service.as_unit_user())
    assert f"lab0 uses the {backend} " in process.err
    assert Path("out.pcap").stat().st_uid == USER


def test_too_little_locked_memory_falls_back_and_says_so(home, lab):
    process = exercise(home / "freshetd", lab, "auto",
                       wrapper=["prlimit", "--memlock=65536", *service.as_unit_user()])
    assert re.search("lab0 uses the packet back end: .*AF_XDP", process.err)


@pytest.mark.parametrize("umask", [0, 0o077])
def test_the_sockets_mode_ignores_the_umask(start_daemon, umask):
    start_daemon(umask=umask)
    status = os.stat("control.sock")
    assert (stat.S_IMODE(status.st_mode), status.st_gid) == (0o660, os.getegid())


def test_the_sockets_group_may_be_named(start_daemon):
    service.require_root()
    group = next(each for each in grp.getgrall() if each.gr_gid != os.getegid())
    start_daemon("-c", scenario([], daemon={"socket_group": group.gr_name}))
    assert os.stat("control.sock").st_gid == group.gr_gid


def test_only_the_sockets_group_gets_in(home):
    scenario([], daemon={"socket_group": OTHER_GROUP}).chmod(0o644)
    os.chmod(shutil.copy(BUILD / "freshet", home), 0o755)

    def ask(group, status):
        return Process(home / "freshet", "ctl shutdown", wrapper=[
            "setpriv", f"--reuid={USER + 1}", f"--regid={group}", "--clear-groups"]).wait(status)

    outsider = Process(home / "freshetd", "-c scenario.json", wrapper=service.as_unit_user())
    assert "add the daemon's user to that group" in outsider.wait(1).err
    assert not Path("control.sock").exists()
    process = Process(home / "freshetd", "-c scenario.json",
                      wrapper=service.as_unit_user([OTHER_GROUP]))
    with await_ready(process):
        assert "join the socket's group" in ask(GROUP, 1).err
        member = ask(OTHER_GROUP, 0)
    assert f"uid={USER + 1} gid={OTHER_GROUP} pid={member.popen.pid} shutdown" in process.wait().err


def test_a_reload_says_that_a_new_group_needs_a_restart(start_daemon):
    daemon = start_daemon("-c", scenario([]))
    scenario([], daemon={"socket_group": os.getegid()})
    daemon.call("reload")
    assert "without a restart" in daemon.process.err
    assert f"pid={os.getpid()} reload" in daemon.process.err


@pytest.mark.parametrize("group", ["no such group", "4294967295", "g" * 300, -1, 1.5, ["root"]],
                         ids=range(6))
def test_a_bad_group_is_refused(group):
    process = Process("freshetd", "-c", scenario([], daemon={"socket_group": group})).wait(2)
    assert "socket_group" in process.err and not Path("control.sock").exists()
