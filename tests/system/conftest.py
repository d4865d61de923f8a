"""Fixtures for the system tests. FRESHET_BUILD names the folder that holds the programs."""
import os
import subprocess

import pytest

pytest.register_assert_rewrite("captures", "connecting", "control", "measuring", "metrics",
                               "programs", "replaying", "servers")

import control  # noqa: E402
import network  # noqa: E402
import programs  # noqa: E402
from router import Router  # noqa: E402


def pytest_configure(config):
    for name in ("freshet", "freshetd"):
        if not (programs.BUILD / name).exists():
            raise pytest.UsageError(f"{programs.BUILD / name} is missing; set FRESHET_BUILD")
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    # pytest names its temporary folder after the user, and in a user namespace all are root.
    os.environ["LOGNAME"] = f"uid{os.geteuid()}"
    try:
        network.isolate()
    except OSError as error:
        raise pytest.UsageError(f"the tests run only in a private network namespace: {error}")


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    """Each test runs in a folder of its own, and leaves no process behind."""
    monkeypatch.chdir(tmp_path)
    yield
    programs.kill_leftovers()


@pytest.fixture
def make_lab():
    labs = []

    def make(**options):
        labs.append(network.Lab(**options))
        return labs[-1]

    yield make
    for each in labs:
        each.close()


@pytest.fixture
def lab(make_lab):
    return make_lab()


@pytest.fixture
def make_router():
    routers = []

    def make(ipv6=False):
        routers.append(Router(ipv6))
        return routers[-1]

    yield make
    for each in routers:
        each.close()


@pytest.fixture
def router(make_router):
    return make_router()


@pytest.fixture
def start_daemon(workplace):
    """Starts daemons. Each must still be able to end cleanly after the test."""
    daemons = []

    def start(*arguments, **options):
        daemons.append(control.Daemon(*arguments, **options))
        return daemons[-1]

    yield start
    for each in daemons:
        each.close()


@pytest.fixture
def daemon(start_daemon):
    """A daemon that writes to out.pcap."""
    return start_daemon("-w", "out.pcap")


@pytest.fixture
def small_disk(tmp_path):
    """A folder with room for 300 KiB."""
    folder = tmp_path / "small"
    folder.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=300k", "tmpfs", folder], check=True)
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)
