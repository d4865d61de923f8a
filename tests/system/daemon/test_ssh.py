"""`-s ssh://`, through a real sshd on the loopback of the tests' own namespace."""
import os
import shutil
import subprocess
from pathlib import Path

import pytest
from programs import freshet, source, wait_until

PORT = 2222


@pytest.fixture
def ssh_config(workplace, monkeypatch):
    """Gives `ssh` this config in place of the user's, and notes its process id."""
    here = Path.cwd()
    Path("ssh_config").write_text(
        f"Host gen1\nHostName 127.0.0.1\nHost *\nIdentityFile {here}/key\nBatchMode yes\n"
        f"UserKnownHostsFile {here}/known\nKexAlgorithms curve25519-sha256\n")
    Path("bin").mkdir()
    Path("bin/ssh").write_text(
        f'#!/bin/sh\necho $$ >{here}/ran\nexec {shutil.which("ssh")} -F {here}/ssh_config "$@"\n')
    Path("bin/ssh").chmod(0o755)
    monkeypatch.setenv("PATH", f"{here}/bin:{os.environ['PATH']}")


@pytest.fixture
def sshd(ssh_config):
    if Path("/proc/self/uid_map").read_text().split() != ["0", "0", "4294967295"]:
        pytest.skip("sshd needs real root, to change to its own user")
    here = Path.cwd()
    subprocess.run(["ssh-keygen", "-qt", "ed25519", "-N", "", "-f", "key"], check=True)
    Path("known").write_text("* " + Path("key.pub").read_text())
    Path("sshd_config").write_text(
        f"ListenAddress 127.0.0.1:{PORT}\nHostKey {here}/key\nPidFile {here}/pid\n"
        f"AuthorizedKeysFile {here}/key.pub\nStrictModes no\nUsePAM no\n")
    subprocess.run(["mount", "-t", "tmpfs", "tmpfs", "/run"], check=True)
    os.mkdir("/run/sshd", 0o755)
    server = subprocess.Popen([shutil.which("sshd"), "-D", "-f", here / "sshd_config", "-E", "log"])
    try:
        wait_until(Path("pid").exists)
        yield
    finally:
        server.terminate()
        server.wait()
        subprocess.run(["umount", "--lazy", "/run"], check=True)


def has_ended(pid):
    try:
        return ") Z " in Path(f"/proc/{pid}/stat").read_text()
    except OSError:
        return True


def test_ctl_and_top_reach_a_daemon_through_ssh(sshd, start_daemon):
    name = "it's; touch oops.sock"
    daemon = start_daemon("-w out.pcap -s", Path(name), path=name)
    daemon.start(source("web"))
    url = Path(f"root@gen1:{PORT}{Path.cwd()}")

    def remote(*arguments, socket=name, **options):
        return freshet(*arguments, environment={"FRESHET_SOCKET": f"ssh://{url / socket}"},
                       **options)

    assert remote("ctl rescale web 3x").out == "Done: web\n"
    assert remote("top --json --interval 50ms").json["sources"][0]["factor"] == 3
    wait_until(lambda: has_ended(int(Path("ran").read_text())))
    assert "see whether it is still running" in remote("ctl list", socket="no.sock", status=1).err
    assert not Path("oops.sock").exists()


def test_a_failed_login_shows_the_reason(ssh_config):
    message = freshet(f"ctl -s ssh://gen1:{PORT} list", status=1).err
    assert "Connection refused" in message and "check that it can log in" in message
    assert "install OpenSSH" in freshet("ctl -s ssh://gen1 list", environment={"PATH": "/absent"},
                                        status=1).err


@pytest.mark.parametrize("rest", ["-oProxyCommand=x/s", "-F@gen1/s", "a;b/s", "a$(b)@gen1/s", "/s",
                                  "gen1:-1/s", "[::1/s", "[::1]x/s", "gen1/a:22", "gen1/%h"])
def test_no_part_of_a_url_becomes_an_option_or_code(ssh_config, rest):
    freshet("ctl list", environment={"FRESHET_SOCKET": f"ssh://{rest}"}, status=2)
    assert not Path("ran").exists()
