"""Freshet's TCP against the kernel's, in both roles, with real programs at the other end."""
import re
import signal
import socket
import subprocess
import threading
from collections import Counter
from ipaddress import ip_address
from pathlib import Path

import pytest

from connecting import clients, connections, nginx, running
from network import FAR_IP, FAR_IP6, NEAR_IP
from programs import PATIENCE, UNHURRIED, freshet, run, scenario, spawn, wait_until

CLIENT, SERVER = "10.9.0.77", "10.9.0.80"


def to_far(lab, *sources, flags="", status=0):
    return freshet("run --json -i lab0", scenario(sources), UNHURRIED, flags, inside=lab.near,
                   status=status).report


def far(port=80):
    return {"src": CLIENT, "dst": FAR_IP, "dst_port": port}


@pytest.fixture
def server(lab):
    """`freshet serve` at the far end, whose kernel has another address."""
    process = spawn("serve --json -i lab1 --address", SERVER, inside=lab.far)
    wait_until(lambda: "listening" in process.err)
    return process


def served(process):
    process.signal(signal.SIGINT)
    return process.wait().json["served"]


def tool(lab, *command):
    with lab.near.entered():
        return subprocess.run(command, check=True, capture_output=True, timeout=PATIENCE).stdout


@pytest.mark.parametrize("offload", ["on", "off"])
def test_nginxs_log_agrees_with_the_report(make_lab, offload):
    lab = make_lab(ipv6=True)
    lab.far.run(f"ethtool -K lab1 tx {offload}")
    Path("large").write_bytes(bytes(300_000))
    with nginx(lab.far, "listen 80; listen [::]:80; location /post { return 200 ok; } "
                        "location /chunked { ssi on; ssi_types *; alias large; } "
                        "location /once { keepalive_timeout 0; return 200 ok; }"):
        paths = {"/large": {"exchanges": 3}, "/chunked": {}, "/post": {"request": 30_000},
                 "/once": {}, "/missing": {}, "/once?twice": {"exchanges": 2}}
        report = to_far(lab, *(
            clients(10, name=path, protocol="http", path=path, **keys,
                    packet={"src": "fd00:9::77", "dst": FAR_IP6} if path == "/chunked" else far())
            for path, keys in paths.items()))
    log = Counter(tuple(line.split()[1:3]) for line in Path("access.log").read_text().splitlines())
    assert log == {("/large", "200"): 30, ("/chunked", "200"): 10, ("/post", "200"): 10,
                   ("/once", "200"): 10, ("/missing", "404"): 10, ("/once?twice", "200"): 10}
    found = [connections(report, index) for index in range(len(paths))]
    assert [each["failures"] for each in found[:5]] == [{}] * 4 + [{"status": 10}]
    assert found[5]["failed"] == 10 and found[5]["failures"].keys() <= {"closed", "reset"}
    assert [each["response_bytes"] for each in found[:3]] == [9_000_000, 3_000_000, 20]


def test_a_closed_port_refuses(lab):
    report = to_far(lab, clients(3, packet=far(9)),
                    clients(3, name="udp", packet=far(9), protocol="udp"))
    assert connections(report)["failures"] == {"refused": 6}


def test_a_server_that_reads_late_gets_every_byte(lab):
    with lab.far.entered():
        listener = socket.create_server((FAR_IP, 7000))
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    listener.settimeout(PATIENCE)
    got = []

    def serve():
        with listener, listener.accept()[0] as peer:
            threading.Event().wait(0.5)
            got.append(len(peer.recv(500_000, socket.MSG_WAITALL)))
            peer.sendall(bytes(1000))
            got.append(peer.recv(1))

    thread = threading.Thread(target=serve)
    thread.start()
    to_far(lab, clients(1, packet=far(7000), request=500_000), flags="--max-failures 0")
    thread.join()
    assert got == [500_000, b""]


def test_curl_and_wrk_are_served(lab, server):
    curl = ("curl", "-sSf", "--noproxy", "*", f"http://{SERVER}:8080/any/path")
    assert tool(lab, *curl) == bytes(1000)
    assert len(tool(lab, *curl, "--http1.0", "-H", "response-bytes: 3000000")) == 3_000_000
    assert b"Content-Length: 1000" in tool(lab, *curl, "--head")
    Path("body").write_bytes(bytes(200_000))
    assert len(tool(lab, *curl, "--data-binary", "@body")) == 1000
    for header in ("Connection: close", "X: y"):
        text = tool(lab, "wrk", "-t1", "-c8", "-d1", "--timeout", "30", "-H", header,
                    f"http://{SERVER}/").decode()
        assert int(re.search(r"(\d+) requests in", text)[1]) > 8, text
        assert "errors" not in text and "Non-2xx" not in text
    assert served(server)["completed"] > 12


def test_a_client_that_pipelines_reads_late_or_talks_nonsense(lab, server):
    def connect():
        with lab.near.entered():
            peer = socket.socket()
        peer.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        peer.settimeout(PATIENCE)
        peer.connect((SERVER, 1234))
        return peer

    def rest(peer):
        return b"".join(iter(lambda: peer.recv(1 << 20), b""))

    with connect() as peer:
        peer.sendall(b"GET / HTTP/1.1\r\nResponse-Bytes: 100000\r\n\r\n" * 3)
        peer.shutdown(socket.SHUT_WR)
        threading.Event().wait(0.3)
        answer = rest(peer)
        assert (answer.count(b"200 OK"), answer.count(0)) == (3, 300_000)
    with connect() as peer:
        for byte in b"\xf5\x06\xe8\x07\0\0":
            peer.send(bytes([byte]))
        peer.shutdown(socket.SHUT_WR)
        assert rest(peer) == bytes(1000)
    with connect() as peer:
        peer.sendall(b"\x16\x03\x01 hello")
        assert rest(peer).startswith(b"HTTP/1.1 400")


def test_the_server_leaves_the_hosts_own_address_to_its_kernel(lab, server):
    with nginx(lab.far, "listen 80; return 200 kernel;"):
        assert tool(lab, "curl", "-sSf", "--noproxy", "*", f"http://{FAR_IP}/") == b"kernel"
    assert served(server)["attempted"] == 0
    for src in NEAR_IP, f"{ip_address(NEAR_IP) - 1}-{ip_address(NEAR_IP) + 1}":
        assert "own address" in freshet("run -i lab0 --rate 1 --packets 1 --connection {} --src",
                                        src, inside=lab.near, status=2).err


def test_clients_reach_a_server_elsewhere(lab, server):
    packet = {"src": CLIENT, "dst": SERVER}
    report = to_far(lab, clients(50, packet=packet, response=30_000),
                    clients(50, name="udp", packet=packet, protocol="udp"),
                    flags="--max-failures 0")
    assert served(server)["response_bytes"] == connections(report)["response_bytes"] == 1_550_000


@pytest.mark.parametrize("mode", ["http", "tcp"])
def test_through_haproxy(router, mode):
    Path("haproxy.cfg").write_text(f"""
global
  maxconn 500
  nbthread 1
defaults
  mode {mode}
  timeout client 30s
  timeout server 30s
  timeout connect 30s
listen web
  bind {router.gateway}:80
  server a 198.19.0.11:8000
  server b 198.19.0.12:8000
""")
    with running(router.device, "/usr/sbin/haproxy", "-f", "haproxy.cfg", "-W", "-db", "-p",
                 "haproxy.pid", pid_file="haproxy.pid"):
        web = clients(60, 500, packet={"dst": router.gateway, "dst_port": 80}, protocol=mode,
                      exchanges=3, request=6000, response=40_000)
        for _ in range(2):  # the second must not find the first's connections in a pool
            report = run(scenario([web]), "-i lab0 --serve lab1 --max-failures 0", UNHURRIED,
                         inside=router.tester)
            assert connections(report)["response_bytes"] == 60 * 3 * 40_000
