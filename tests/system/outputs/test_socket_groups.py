"""Broadcast, multicast and link-local targets, judged by sockets and frames at the far end."""
import socket
from pathlib import Path

import pytest

from measuring import interrupt, listening
from network import FAR_IP, FAR_MAC, NEAR_IP
from programs import UNHURRIED, freshet, run

EVERYONE = "ff:ff:ff:ff:ff:ff"


@pytest.fixture
def lab(make_lab):
    """A second link, which leads nowhere, competes for link-local traffic."""
    made = make_lab(ipv6=True)
    made.near.ip("link add spare0 type veth peer name spare1", "link set spare0 up",
                 "address add fe80::9/64 dev spare0 nodad metric 1",
                 "address add fe80::1/64 dev lab0 nodad")
    made.far.ip("address add fe80::2/64 dev lab1 nodad")
    return made


@pytest.mark.parametrize("target, listen, mac", [
    ("10.9.0.255", "0.0.0.0", EVERYONE), ("[::ffff:10.9.0.255]", "10.9.0.255", EVERYONE),
    ("255.255.255.255%lab0", "0.0.0.0", EVERYONE),
    ("239.1.2.3%lab0", "239.1.2.3%lab1", "01:00:5e:01:02:03"),
    ("[ff02::1%lab0]", "[::]", "33:33:00:00:00:01"),
    ("[ff05::7%lab0]", "[ff05::7%lab1]", "33:33:00:00:00:07"),
    ("[fe80::2%lab0]", "[fe80::2%lab1]", FAR_MAC)])
def test_every_packet_arrives_with_no_privileges(lab, target, listen, mac):
    receiver, tap = listening(f"--listen {listen}:9000", inside=lab.far), lab.tap()
    report = run(f"--rate 50pps --batch 4 --size 200 --packets 100 --to {target}:9000", UNHURRIED,
                 inside=lab.near, privileged=False)
    assert report["packets"] == interrupt(receiver)["packets"] == 100
    assert [frame[:6].hex(":") for frame in tap.frames() if len(frame) == 200] == [mac] * 100


@pytest.mark.parametrize("target", ["10.9.0.255", "255.255.255.255%lab0", "239.1.2.3%lab0",
                                    "[ff02::1%lab0]"])
def test_replies_to_many_hosts_are_not_measured(lab, target):
    flags = f"run --rate 1kpps --packets 5 --to {target}:9000 --max-loss 1 --min-rate 1pps"
    report = freshet(flags, "--json", UNHURRIED, inside=lab.near, status=3).report
    assert report["outputs"][0]["replies"]["measured"] is False
    assert [check["value"] for check in report["verdict"]["checks"]
            if check["name"] in ("loss", "rate")] == [None, None]
    text = freshet(flags, UNHURRIED, inside=lab.near, status=3).out
    assert "loss is not measured" in text and "add --receive" in text


def test_shards_that_broadcast_add_up_to_no_measure(lab):
    for shard in (0, 1):
        Path(f"{shard}.json").write_text(freshet(
            "run --json --rate 1kpps --count 2 --duration 5ms --to 10.9.0.255:9000 --max-loss 0",
            f"--seed 1 --shard {shard}/2", UNHURRIED, inside=lab.near, status=3).out)
    total = freshet("merge --json 0.json 1.json", status=3).json
    assert total["outputs"][0]["replies"]["measured"] is False
    assert [check["value"] for check in total["verdict"]["checks"]
            if check["name"] == "loss"] == [None]


def test_a_limited_broadcast_follows_the_default_route(lab):
    lab.near.ip(f"route add default via {FAR_IP}")
    receiver = listening("--listen 0.0.0.0:9000", inside=lab.far)
    run("--rate 1kpps --packets 10 --to 255.255.255.255:9000", UNHURRIED, inside=lab.near)
    assert interrupt(receiver)["packets"] == 10


@pytest.mark.parametrize("host", ["255.255.255.255", "239.1.2.3"])
def test_a_source_address_picks_the_link_where_no_route_does(lab, host):
    tap = lab.tap()
    run(f"--rate 1kpps --size 200 --packets 10 --to {host}:9000 --src", NEAR_IP, UNHURRIED,
        inside=lab.near)
    assert [socket.inet_ntoa(frame[30:34]) for frame in tap.frames()
            if len(frame) == 200] == [host] * 10


@pytest.mark.parametrize("flags, status, advice", [
    ("--to 255.255.255.255:9", 1, "255.255.255.255%eth0:9"), ("--to [fe80::2]:9", 2, "link-local"),
    ("--tcp [fe80::2]:9", 2, "link-local"), ("--to 239.1.2.3%nope:9", 2, 'no interface "nope"'),
    ("--tcp 10.9.0.255:9", 2, "use --to"), (f"--tcp {FAR_IP}%lab0:9", 2, "remove it")])
def test_a_target_that_cannot_work_says_why(lab, flags, status, advice):
    assert advice in freshet("run --rate 1 --packets 1", flags, status=status, inside=lab.near).err


def test_tcp_reaches_a_link_local_server(lab):
    with lab.far.entered():
        server = socket.create_server(("::", 9000), family=socket.AF_INET6)
    with server:
        report = run("--rate 1kpps --packets 5 --tcp [fe80::2%lab0]:9000 --src fe80::1", UNHURRIED,
                     inside=lab.near)
        connection, peer = server.accept()
        connection.close()
    assert (report["packets"], peer[0].split("%")[0]) == (5, "fe80::1")


def test_an_interface_sends_a_subnets_broadcast_to_everyone(lab):
    tap = lab.tap()
    run("--rate 1kpps --size 200 --packets 5 -i lab0 --dst 10.9.0.255", UNHURRIED, inside=lab.near)
    assert [frame[:6].hex(":") for frame in tap.frames() if len(frame) == 200] == [EVERYONE] * 5
