"""Readiness, the status line, the watchdog and socket activation."""
import contextlib
import ctypes
import os
import signal
import socket
import time
from pathlib import Path

import pytest

import service
from control import Client
from programs import UNHURRIED, Process, scenario, source, wait_until


@pytest.fixture
def manager():
    made = service.Manager()
    with made.socket:
        yield made


def threads(process):
    return list(Path(f"/proc/{process.popen.pid}/task").iterdir())


@contextlib.contextmanager
def frozen(thread):
    """Stops one thread and no other, as a debugger does."""
    seize, interrupt, detach, any_child = 0x4206, 0x4207, 17, 0x40000000
    ptrace = ctypes.CDLL(None).ptrace
    if ptrace(seize, thread, None, None) != 0:
        pytest.skip("stopping one thread needs ptrace")
    try:
        assert ptrace(interrupt, thread, None, None) == 0
        os.waitpid(thread, any_child)
        yield
    finally:
        ptrace(detach, thread, None, None)


def test_ready_means_that_the_socket_answers_and_the_sources_run(manager):
    process = Process("freshetd", UNHURRIED, "-w out.pcap -c", scenario([source("web")]),
                      environment=manager.environment)
    first = manager.receive()
    assert first["READY"] == "1" and "1 active" in first["STATUS"]
    with contextlib.closing(Client()) as client:
        assert [each["name"] for each in client.call("list")["sources"]] == ["web"]
    process.signal(signal.SIGTERM)
    manager.expect("STOPPING", "1")
    process.wait()


def test_a_daemon_that_cannot_start_is_never_ready(manager):
    Process("freshetd", "--to 127.0.0.1:9 --threads 0", environment=manager.environment).wait(2)
    Process("freshetd", "-w out.pcap --csv out.pcap", environment=manager.environment).wait(2)
    assert manager.receive(0) is None


def test_the_status_line_follows_the_sources(manager, start_daemon):
    daemon = start_daemon("-w out.pcap", environment=manager.environment)
    manager.expect("STATUS", "0 active")
    daemon.start(source("a"), source("b"))
    daemon.call("pause", name="b")
    manager.expect("STATUS", "1 active, 1 paused, 0 failed")
    daemon.await_more(10)
    daemon.call("stop", name="*")
    assert f" {daemon.packets()} sent" in manager.expect("STATUS", "0 active, 0 paused")["STATUS"]


@pytest.mark.parametrize("is_busy", [False, True])
def test_a_stuck_worker_starves_the_watchdog(manager, is_busy):
    config = scenario([source("web", count=2)] * is_busy)
    process = Process("freshetd", UNHURRIED, "--threads 2 -w out.pcap -c", config,
                      environment={**manager.environment, "WATCHDOG_USEC": "200000"})
    for _ in range(3):
        manager.expect("WATCHDOG", "1")
    workers = [int(each.name) for each in threads(process)
               if "worker" in (each / "comm").read_text()]
    with frozen(workers[1]), contextlib.closing(Client()) as client:
        # Two checks may still pass. Each reply shows that the control thread has had a turn.
        for _ in range(3):
            time.sleep(0.06)
            client.call("version")
            client.call("version")
            manager.discard()
        assert "does not respond" in process.err
        deadline = time.monotonic() + 0.3
        while time.monotonic() < deadline:
            assert "WATCHDOG" not in (manager.receive(0.05) or {})
    manager.expect("WATCHDOG", "1")
    manager.socket.close()
    process.signal(signal.SIGTERM)
    process.wait()


@pytest.mark.parametrize("watchdog", [{}, {"WATCHDOG_USEC": "40000", "WATCHDOG_PID": "1"}])
def test_an_idle_daemon_without_a_watchdog_never_wakes(manager, start_daemon, watchdog):
    daemon = start_daemon("-w out.pcap", environment={**manager.environment, **watchdog})
    daemon.start(source("brief", packets=5))
    manager.expect("STATUS", "0 active, 0 paused, 0 failed. Packets: 5 sent")
    own = [each for each in threads(daemon.process) if each.name == str(daemon.process.popen.pid)
           or "worker" in (each / "comm").read_text()]

    def switches():
        return [line for each in own for line in (each / "status").read_text().splitlines()
                if "ctxt_switches" in line]

    def sleeps_through():
        before = switches()
        time.sleep(1.1)
        return switches() == before

    time.sleep(0.3)
    wait_until(sleeps_through)
    assert manager.receive(0) is None


def test_a_worker_that_is_late_for_a_chore_still_takes_commands(start_daemon):
    # Each look at the connections takes so long that the next is already due.
    slow_polls = ["strace", "-Df", "-o", "calls", "-e", "trace=poll",
                  "-e", "inject=poll:delay_exit=20ms"]
    with socket.create_server(("127.0.0.1", 5000)):
        daemon = start_daemon("--tcp 127.0.0.1:5000", wrapper=slow_polls,
                              environment={"ASAN_OPTIONS": "detect_leaks=0"})
        daemon.start(source("brief", packets=3))
        daemon.await_state("brief", "finished")
        time.sleep(0.1)
        assert daemon.shutdown()["scheduled"] == 3


def activate(*arguments, flags=()):
    path = Path("activated.sock").resolve()
    kept = [f"--setenv={name}_OPTIONS" for name in ("ASAN", "UBSAN", "TSAN")]
    process = Process("freshetd", *arguments,
                      wrapper=["systemd-socket-activate", *kept, "-l", path, *flags])
    wait_until(lambda: "Listening on" in process.err)
    return process, path


def test_an_activated_socket_is_served_and_left_in_place():
    config = scenario([], daemon={"socket": "own.sock", "socket_group": "root"})
    process, path = activate("-w out.pcap -c", config)
    before = path.stat()
    with contextlib.closing(Client(path.name)) as client:
        assert client.call("start", sources=[source("web")])["sources"] == ["web"]
        client.call("shutdown")
    process.wait()
    assert (path.stat().st_ino, path.stat().st_mode) == (before.st_ino, before.st_mode)
    assert not Path("own.sock").exists()
    assert f"listening on {path}" in process.err
    assert "own.sock is ignored" in process.err and "SocketGroup=" in process.err


@pytest.mark.parametrize("flags, kind", [(["--datagram"], socket.SOCK_DGRAM),
                                         (["-l", "127.0.0.1:4000"], socket.SOCK_STREAM)])
def test_activation_with_other_sockets_is_refused(flags, kind):
    process, path = activate(flags=flags)
    with socket.socket(socket.AF_UNIX, kind) as client:
        client.connect(path.name)
        if kind == socket.SOCK_DGRAM:
            client.send(b"\n")
        assert "one listening Unix stream socket" in process.wait(2).err
