"""What the server refuses: requests, limits, flags and clients."""
import http.client
import ssl
import subprocess

import pytest

from otg import CAPTURE, ETHERNET, IPV4, PORTS, UDP, Server, cable, flow, header
from programs import PATIENCE, freshet


def with_flow(*packet, **keys):
    return {"ports": PORTS, "flows": [flow(packet=packet or [ETHERNET], **keys)]}


def wrapping(count):
    return header("udp", src_port={"increment": {"start": 9, "count": count}})


# Each with the place and the words that its error must have.
CONFIGS = [
    ({"devices": [{"name": "d", "bgp": {}}]}, "devices", 'protocols such as BGP'),
    ({"prots": PORTS}, "prots", 'did you mean "ports"'),
    ({"ports": [{"name": "a", "location": "lo"}]}, "ports[0].location", "one of lab0, lab1"),
    ({"ports": [PORTS[0], {**PORTS[0], "name": "b"}]}, "ports[1].location", "its own interface"),
    ({"ports": [PORTS[0], {**PORTS[1], "name": "a"}]}, "ports[1].name", "is taken"),
    ({"ports": PORTS * 33}, "ports", "at most 64"),
    ({"ports": PORTS, "flows": [{}] * 4097}, "flows", "at most 4096"),
    ({"ports": PORTS, "captures": [{**CAPTURE, "filters": [{}]}]}, "captures[0].filters",
     "does not support"),
    ({"ports": PORTS, "layer1": [{**CAPTURE, "media": "fiber"}]}, "layer1[0].media", "media"),
    (with_flow(tx_rx={"choice": "device"}), "flows[0].tx_rx.choice", '"device"'),
    (with_flow(rx=["c"]), "flows[0].tx_rx.port.rx_names[0]", 'no port called "c"'),
    (with_flow(ETHERNET, {"choice": "rsvp"}), "flows[0].packet[1].choice", '"rsvp"'),
    (with_flow(IPV4), "flows[0].packet[0]", "put ethernet first"),
    (with_flow(ETHERNET, UDP), "flows[0].packet[0]", "stands for udp"),
    (with_flow(header("ethernet", pfc_queue=3)), "flows[0].packet[0].ethernet.pfc_queue", "only 0"),
    (with_flow(header("ethernet", src={"metric_tags": [{}]})),
     "flows[0].packet[0].ethernet.src.metric_tags", "does not support"),
    (with_flow(ETHERNET, header("vlan", id=4096)), "flows[0].packet[1].vlan.id.value", "most 4095"),
    (with_flow(ETHERNET, header("ipv4", dst="::1")), "flows[0].packet[1].ipv4.dst.value", "IPv4"),
    (with_flow(ETHERNET, IPV4, wrapping(2**32 - 1)), "flows[0].packet[2].udp.src_port", "65536"),
    (with_flow(ETHERNET, IPV4, *[wrapping(65536)] * 17), "flows[0].packet[18].udp.src_port",
     "1048576 values"),
    (with_flow(size={"choice": "fixed", "random": {}}), "flows[0].size.random", "choose it"),
    (with_flow(size={"increment": {}}), "flows[0].size.increment", "does not support"),
    (with_flow(size={"fixed": 1519}), "flows[0].size", "at most 1518"),
    (with_flow(size={"weight_pairs": {"custom": [{}] * 1025}}), "flows[0].size.weight_pairs.custom",
     "at most 1024"),
    (with_flow(rate={"percentage": 0}), "flows[0].rate.percentage", "more than 0"),
    (with_flow(ETHERNET, IPV4, header("tcp"), metrics={"loss": True}), "flows[0].metrics", "76"),
]

REQUESTS = [
    ("/config", '{"ports": [', "line 1, column 11"),
    ("/config", "", "send valid JSON"),
    ("/config", "[]", "must be an object"),
    ("/config", "[" * 100000, "depth"),
    ("/control/state", {}, '"choice" is missing'),
    ("/control/state", {"port": {"link": {"state": "down"}}}, '"link"'),
    ("/control/state", {"protocol": {"choice": "bgp"}}, '"bgp"'),
    ("/control/state", {"traffic": {"flow_transmit": {"state": "start"}}}, "no flow to start"),
    ("/control/state", {"port": {"capture": {"state": "start"}}}, "no capture to start"),
    ("/control/action", {}, "does not support actions"),
    ("/monitor/states", {}, "does not support states"),
    ("/monitor/metrics", {"choice": "bgpv4"}, '"bgpv4" here; it supports only: port flow'),
    ("/monitor/metrics", {"flow": {"flow_names": ["x\n\x1b[2Jforged"]}}, '"x??[2Jforged"'),
    ("/monitor/capture", {"port_name": "b"}, 'no port called "b"'),
]


def test_each_refusal_names_its_place_and_changes_nothing(otg_server):
    for config, place, words in CONFIGS:
        text = otg_server.refusal("/config", config)
        assert text.startswith(f"{place}: ") and words in text, text
    for path, body, words in REQUESTS:
        assert words in otg_server.refusal(path, body)
    assert "/nothing" in otg_server.refusal("/nothing", code=404)
    assert "method" in otg_server.refusal("/config", method="DELETE", code=405)
    assert "Origin" in otg_server.refusal("/config", {}, code=403, headers={"Origin": "null"})
    assert "over 8 MiB" in otg_server.refusal("/config", "{}".ljust(2**23 + 1), code=413)
    assert otg_server.request("POST", "/config", headers={"Content-Length": 2**40})[0] == 413
    otg_server.inside.ip("link set lab1 down")
    assert "ip link set lab1 up" in otg_server.refusal("/config", {"ports": PORTS})
    assert otg_server.ask("/config", method="GET") == {}
    longest = '{"devices": [], "lags": null}'.ljust(2**23)
    assert otg_server.ask("/config", longest) == {"warnings": []}
    assert "\x1b" not in otg_server.process.err
    assert all(line.startswith("freshet: ") for line in otg_server.process.err.splitlines())


@pytest.mark.parametrize("flags, words", [
    ("--allow lab0", "--listen 127.0.0.1"),
    ("--listen 127.0.0.1:8443", "with --allow"),
    ("--listen 127.0.0.1:8443 --allow lab0,lab1", "repeat the flag"),
    ("--listen 0.0.0.0:8443 --allow lab0", "add --cert, --key and --client-ca"),
    ("--listen [::]:8443 --allow lab0 --cert c --key k", "add --client-ca"),
    ("--listen [::1]:8443 --allow lab0 --cert c", "add --key"),
    ("--listen [::1]:8443 --allow lab0 --client-ca c", "add --cert and --key"),
    ("--listen [::1]:8443 --allow lab0 --cert c --key k", "--cert: cannot use c (No such file"),
])
def test_wrong_flags(flags, words):
    assert words in freshet("otg", flags, status=2).err


def client(name=None):
    context = ssl.create_default_context(cafile="server.pem")
    if name:
        context.load_cert_chain(f"{name}.pem", f"{name}.key")
    return context


def test_beyond_loopback_only_a_known_client_is_answered():
    for name in ("server", "known", "stranger"):
        subprocess.run(f"openssl req -x509 -newkey ed25519 -nodes -subj /CN={name} -out {name}.pem "
                       f"-keyout {name}.key -addext subjectAltName=IP:127.0.0.1".split(),
                       check=True, capture_output=True, timeout=PATIENCE)
    assert "--key: cannot use known.key" in freshet(
        "otg --listen 127.0.0.1:8443 --allow lab0 --cert server.pem --key known.key", status=2).err
    inside = cable()
    server = Server(inside, "--allow lab0 --cert server.pem --key server.key --client-ca known.pem",
                    "0.0.0.0:8443")
    for tls in (None, client(), client("stranger")):
        with pytest.raises((OSError, http.client.HTTPException)):
            server.request("POST", "/config", {"ports": PORTS}, tls=tls)
    assert server.request("GET", "/config", tls=client("known")) == (200, {})
    assert server.request("POST", "/config", "{}".ljust(2**23), tls=client("known"))[0] == 200
    version = server.request("GET", "/capabilities/version", tls=client("known"))[1]
    assert version == {"api_spec_version": "1.3.0",
                       "app_version": freshet("--version").out.split()[1]}
    server.close()
    inside.close()
