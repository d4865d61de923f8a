"""The service with a bad config, or with a folder that it may not write to."""
import os
import shlex
import socket
import subprocess
from pathlib import Path

import pytest

import captures
import service
from programs import BUILD, ROOT, Process, freshet, scenario, source, spawn, wait_until
from service import settings


@pytest.fixture
def managed():
    manager = service.Manager()
    with manager.socket:
        yield manager.environment


@pytest.fixture
def etc(tmp_path):
    """Writes etc/config.json, in a folder that is read-only as under the unit."""
    folder = tmp_path / "etc"
    folder.mkdir()

    def write(text):
        (folder / "config.json").write_text(text)
        subprocess.run(["mount", "--bind", "-o", "ro", folder, folder], check=True)
        return folder / "config.json"

    yield write
    subprocess.run(["umount", "--lazy", folder], check=True)


def stock_config(output):
    text = (ROOT / "conf/freshet.json").read_text()
    return text.replace('"outputs": {', '"outputs": {"file": ' + output)


def capture_of_five(daemon):
    daemon.start(source("a", packets=5))
    daemon.await_state("a", "finished")
    file = Path(daemon.shutdown()["outputs"][0]["file"])
    assert len(captures.read(file)) == 5
    return file.resolve()


def test_a_plain_name_in_the_stock_config_goes_in_the_working_folder(etc, start_daemon, managed):
    daemon = start_daemon("-c", etc(stock_config('{"pcap": "out.pcap"}')), environment=managed)
    daemon.call("reload")
    assert capture_of_five(daemon) == Path("out.pcap").resolve()


def test_a_plain_name_goes_in_the_directory_if_there_is_one(etc, start_daemon):
    Path("state").mkdir()
    config = scenario([], outputs={"file": {"pcap": "out.pcap"}}, daemon={"directory": "../state"})
    daemon = start_daemon("-c", etc(config.read_text()))
    assert capture_of_five(daemon) == Path("state/out.pcap").resolve()


def test_a_path_that_works_from_a_read_only_config_stays_there(etc, start_daemon):
    Path("state").mkdir()
    config = scenario([], outputs={"file": {"pcap": "../out.pcap"}},
                      daemon={"directory": "../state/deeper"})
    Path("state/deeper").mkdir()
    daemon = start_daemon("-c", etc(config.read_text()))
    assert capture_of_five(daemon) == Path("out.pcap").resolve()


def test_a_file_stays_beside_a_config_whose_folder_is_writable(start_daemon, managed):
    Path("own").mkdir()
    Path("own/config.json").write_text(stock_config('{"pcap": "out.pcap"}'))
    daemon = start_daemon("-c own/config.json", environment=managed)
    assert capture_of_five(daemon) == Path("own/out.pcap").resolve()


@pytest.mark.parametrize("target", ["{etc}/out.pcap", "missing/out.pcap", "{etc}"])
def test_a_file_that_can_never_be_opened_prevents_a_restart(etc, managed, tmp_path, target):
    config = etc(stock_config('{"pcap": "%s"}' % target.format(etc=tmp_path / "etc")))
    final = int(*settings("RestartPreventExitStatus"))
    assert "ReadWritePaths=" in Process("freshetd", "-c", config,
                                        environment=managed).wait(final).err
    assert "cannot open" in Process("freshetd", "-c", config).wait(1).err


@pytest.mark.parametrize("flags, status, reason", [("-c bad.json", 2, "bad.json:1"),
                                                   ("--wirte x", 2, "--wirte"),
                                                   ("-w missing/out.pcap", 1, "missing/out.pcap")])
def test_a_daemon_that_cannot_start_tells_the_waiting_clients(flags, status, reason):
    Path("bad.json").write_text('{"sorces": []}')
    with socket.create_server("control.sock", family=socket.AF_UNIX) as listener:
        clients = [spawn("ctl", verb) for verb in ("stats", "subscribe")]
        wait_until(lambda: Path("/proc/net/unix").read_text().count("control.sock") == 3)
        activated = ["bash", "-c",
                     f'LISTEN_FDS=1 LISTEN_PID=$$ exec "$@" 3<&{listener.fileno()}', "-"]
        Process("freshetd", flags, wrapper=activated, pass_fds=[listener.fileno()]).wait(status)
        for client in clients:
            assert "freshetd cannot start" in client.wait(1).err and reason in client.err
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()


def test_the_units_reload_reaches_a_moved_socket_and_fails_on_a_bad_config(start_daemon):
    variable, _, _ = settings("Environment")[0].partition("=")
    os.symlink("gone.sock", "link.sock")
    daemon = start_daemon("-s moved.sock -w out.pcap -c", scenario([]), path="moved.sock",
                          environment={variable: "link.sock"})
    program, *words = shlex.split(settings("ExecReload")[0].replace(f"${{{variable}}}",
                                                                    "link.sock"))
    scenario([source("a")])
    Process(BUILD / Path(program).name, *words).wait()
    assert daemon.states() == {"a": "running"}
    scenario([source("a", "fast")])
    assert "scenario.json:" in freshet(*words, status=2).err
