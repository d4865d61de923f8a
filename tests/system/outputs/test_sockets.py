"""--to, judged by real sockets."""
import socket

import pytest

import captures
from network import udp_listener
from programs import UNHURRIED, freshet, run, scenario, source


@pytest.mark.parametrize("host, level, option", [
    ("127.0.0.1", socket.IPPROTO_IP, socket.IP_RECVTOS),
    ("::1", socket.IPPROTO_IPV6, socket.IPV6_RECVTCLASS)])
def test_datagrams_arrive_with_their_dscp_and_need_no_privileges(host, level, option):
    listener, target = udp_listener(host)
    with listener:
        listener.setsockopt(level, option, 1)
        report = run("--rate 5kpps --batch 4 --payload 101 --dscp EF --packets 60 --to", target,
                     UNHURRIED, privileged=False)
        messages = [listener.recvmsg(2000, 100) for _ in range(report["packets"])]
    assert [captures.stamp(data).sequence for data, *_ in messages] == list(range(60))
    assert {(len(data), control[0][2][0]) for data, control, *_ in messages} == {(101, 46 << 2)}


def test_copies_have_source_ports_of_their_own():
    listener, target = udp_listener()
    with listener:
        run("--rate 1kpps --count 4 --packets 40 --threads 2 --to", target, UNHURRIED)
        messages = [listener.recvfrom(2000) for _ in range(40)]
    flows = {(captures.stamp(data).copy, port) for data, (_, port) in messages}
    assert len(flows) == len({port for _, port in flows}) == 4


def test_ignored_keys_are_named_and_the_target_alone_is_used():
    listener, target = udp_listener()
    with listener:
        packet = {"dst": "198.19.0.7", "vlan": 5, "dscp": 10}
        result = freshet("run", scenario([source("a", packets=1, packet=packet)]), "--to", target,
                         UNHURRIED)
        assert captures.stamp(listener.recv(2000)).sequence == 0
    assert "ignores" in result.err and "dst, vlan" in result.err and "dscp" not in result.err


def test_a_closed_port_is_noted_and_sending_goes_on():
    result = freshet("run --json --rate 5kpps --packets 200 --to 127.0.0.1:9", UNHURRIED)
    assert result.report["packets"] == 200
    assert result.report["outputs"][0]["rejections"] > 0
    assert "closed" in result.err


def test_a_host_with_no_route_is_an_error():
    assert "route" in freshet("run --rate 1 --packets 1 --to 198.19.0.1:9", status=1).err
