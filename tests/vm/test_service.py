"""The package and its units, under a real systemd."""
import time

import pytest

from guest import CONFIG, STOCK_CONFIG, from_manual, source
from machine import CABLES, wait_until

CABLE = CABLES[0]
LAB = {"lab": {"interface": CABLE.near.name, "dst_mac": CABLE.far.mac}}
FILE = {"file": {"pcap": "out.pcap"}}
UNITS = ("freshet.service", "freshet.socket")
SOCKET = "/run/freshet/control.sock"


def states(guest, key="ActiveState"):
    return [guest.unit(key, unit) for unit in UNITS]


@pytest.mark.parametrize("verb", ["remove", "purge"])
def test_removal_stops_both_units_and_a_reinstall_works(guest, verb):
    guest.configure(source("a"), outputs=LAB)
    guest.run("systemctl enable --now freshet")
    guest.await_more(10)
    guest.run(f"dpkg --{verb} freshet")
    assert states(guest) == ["inactive"] * 2
    assert not guest.holds(f"pgrep freshetd || test -e {SOCKET}")

    guest.install()
    assert states(guest) == ["inactive"] * 2
    assert states(guest, "UnitFileState") == ["disabled" if verb == "purge" else "enabled"] * 2
    guest.run("systemctl enable --now freshet")
    assert states(guest) == ["active"] * 2
    assert guest.states() == ({} if verb == "purge" else {"a": "running"})


def test_an_upgrade_restarts_a_running_service(guest):
    guest.configure(source("a"), outputs=LAB)
    guest.run("systemctl start freshet")
    before = guest.unit("MainPID")
    guest.install()
    assert states(guest) == ["active"] * 2 and guest.unit("MainPID") != before
    guest.await_more(10)


def test_an_upgrade_leaves_a_stopped_service_stopped(guest):
    guest.run("systemctl enable freshet; systemctl start freshet.socket")
    guest.install()
    assert states(guest) == ["inactive", "active"]


@pytest.mark.parametrize("socket", [SOCKET, "/run/moved.sock"], ids=["stock", "moved"])
def test_reload_waits_and_fails_on_a_bad_config(guest, socket):
    guest.drop_in("path.conf", f"[Socket]\nListenStream=\nListenStream={socket}\n", UNITS[1])
    guest.configure(outputs=FILE)
    guest.run("systemctl start freshet")
    daemon = guest.unit("MainPID")
    guest.configure(source("a"), outputs=FILE)
    assert "running" in guest.run(f"systemctl reload freshet; freshet ctl -s {socket} list").out

    guest.configure(source("b", "fast"), outputs=FILE)
    guest.run("systemctl reload freshet", 1)
    assert f"{CONFIG}:" in guest.journal() and "fast" in guest.journal()
    assert (guest.unit("ActiveState"), guest.unit("MainPID")) == ("active", daemon)

    guest.configure(source("hup"), outputs=FILE)
    guest.run(f"kill -HUP {daemon}")
    wait_until(lambda: guest.holds(f"freshet ctl -s {socket} list hup"))


def test_a_bad_config_costs_one_start_for_each_client(guest):
    guest.write(CONFIG, '{"sorces": []}')
    guest.run("systemctl start freshet", 1)
    calls = 25  # more than either of systemd's default limits
    replies = guest.run(f"for _ in $(seq {calls}); do timeout 9 freshet ctl stats || echo $?; done")
    assert replies.out.split() == ["1"] * calls
    assert replies.err.count(f"freshetd cannot start: {CONFIG}:1") == calls
    time.sleep(5)
    assert guest.journal().count("Starting freshet.service") <= calls + 1
    assert states(guest) == ["failed", "active"]

    guest.configure(source("a"), outputs=FILE)
    assert guest.states() == {"a": "running"}


def test_a_plain_file_name_in_the_stock_config_works(guest):
    outputs = '"outputs": {'
    guest.write(CONFIG, STOCK_CONFIG.replace(outputs, outputs + '"file": {"pcap": "out.pcap"}'))
    guest.run(f"freshet check {CONFIG}; systemctl start freshet")
    guest.send(source("a", size=100, packets=10))
    wait_until(lambda: guest.states() == {"a": "finished"})
    size = guest.run("systemctl stop freshet; stat -c %s /var/lib/freshet/out.pcap").out
    assert int(size) == 24 + 10 * (16 + 100)


def test_an_unwritable_output_is_refused_once_and_the_remedy_works(guest, change):
    change("install -d -o freshet /srv/captures", "rm -r /srv/captures")
    guest.configure(source("a"), outputs={"file": {"pcap": "/srv/captures/out.pcap"}})
    guest.run("systemctl start freshet", 1)
    time.sleep(5)
    assert guest.journal().count("ReadWritePaths=") == 1
    assert states(guest) == ["failed", "active"]
    guest.drop_in("captures.conf", from_manual("captures.conf"))
    guest.await_more(10)


def test_an_output_from_a_flag_recovers_from_a_full_disk(guest, change):
    disk = "/var/lib/freshet/small"
    change(f"mkdir {disk}; mount -t tmpfs -o size=100k,uid=freshet tmpfs {disk}",
           f"systemctl stop freshet; umount {disk}")
    guest.drop_in("flags.conf",
                  f"[Service]\nExecStart=\nExecStart=/usr/bin/freshetd -w {disk}/out.pcap\n")
    guest.run("systemctl start freshet")
    guest.send(source("flood", 200, size=1000, duration=60))
    wait_until(lambda: guest.states() == {"flood": "failed"})
    guest.run("systemctl reload freshet", 1)
    guest.run(f"rm {disk}/out.pcap; systemctl reload freshet")
    guest.send(source("after", packets=10))
    wait_until(lambda: guest.states()["after"] == "finished")
    assert guest.ctl("stats")["outputs"][0]["state"] == "open"


def test_the_installed_config_works_outside_systemd(guest):
    guest.run("rm -rf /var/lib/freshet")
    assert "listening on" in guest.run(
        f"timeout --preserve-status 3 freshetd -c {CONFIG}").err


def test_the_sockets_group_survives_the_first_start(guest):
    guest.drop_in("group.conf", "[Socket]\nSocketGroup=adm\n", UNITS[1])
    guest.run("test ! -e /run/freshet; systemctl start freshet; systemctl reload freshet")
    assert guest.run(f"stat -c %G:%a {SOCKET}").out == "adm:660\n"
    as_member_of = "setpriv --reuid=nobody --clear-groups --regid={} freshet ctl version".format
    guest.run(as_member_of("adm"))
    guest.run(as_member_of("freshet"), 1)


def can_start_after(guest, command):
    """Runs the command within all of the unit's limits."""
    guest.drop_in("probe.conf", f"[Service]\nRestart=no\nExecStartPre={command}\n")
    return guest.holds("systemctl restart freshet")


def test_the_zero_copy_drop_in_allows_an_xdp_program(guest):
    attach = f"/mnt/attach_xdp {CABLE.near.name} 0"
    assert not can_start_after(guest, attach)
    guest.drop_in("zero-copy.conf", from_manual("zero-copy.conf"))
    assert can_start_after(guest, attach)


def test_the_timestamps_drop_in_opens_the_cards_clock(guest, change):
    card = next(cable.far.name for cable in CABLES if cable.driver == "e1000e")
    clock = "/dev/" + guest.run(f"ls /sys/class/net/{card}/device/ptp").out.strip()
    read_clock = f"/bin/sh -c ': <{clock}'"
    assert not can_start_after(guest, read_clock)
    guest.drop_in("timestamps.conf", from_manual("timestamps.conf"))
    assert not can_start_after(guest, read_clock)
    rule = "/etc/udev/rules.d/70-freshet.rules"
    guest.write(rule, from_manual("70-freshet.rules"))
    change("udevadm control --reload; udevadm trigger --settle --subsystem-match=ptp",
           f"rm {rule}; udevadm control --reload; chgrp root /dev/ptp*; chmod 600 /dev/ptp*")
    assert can_start_after(guest, read_clock)


def test_the_priority_drop_in_allows_real_time(guest):
    guest.drop_in("priority.conf", from_manual("priority.conf"))
    guest.serve(outputs=FILE, flags="--priority 10")
    assert "10" in guest.run(f"ps -Lo rtprio= -p {guest.unit('MainPID')}").out.split()
