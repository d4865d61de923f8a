"""src and src_port through sockets, judged by the peers that real servers see."""
import selectors
import socket
import threading
from collections import defaultdict
from pathlib import Path

import pytest

import captures
from network import FAR_IP, NEAR_IP
from programs import UNHURRIED, freshet, run, scenario, source, spawn, wait_until

KINDS = ["udp", "tcp"]


class Server(threading.Thread):
    """Notes the peer and the stamp of each message of 18 bytes. A UDP one echoes them."""

    def __init__(self, kind, host, port, hangs_up):
        super().__init__(daemon=True)
        self.kind, self.hangs_up = kind, hangs_up
        self.socket = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET,
                                    socket.SOCK_STREAM if kind == "tcp" else socket.SOCK_DGRAM)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
        self.socket.bind((host, port))
        if kind == "tcp":
            self.socket.listen(1000)
        self.target = f"{f'[{host}]' if ':' in host else host}:{self.socket.getsockname()[1]}"
        self.flag = f"--{'tcp' if kind == 'tcp' else 'to'} {self.target}"
        self.messages, self.accepted, self.is_stopping = [], [], False
        self.selector = selectors.DefaultSelector()
        self.selector.register(self.socket, selectors.EVENT_READ)
        self.start()

    def take(self, ready, peer):
        if self.kind == "udp":
            data, peer = ready.recvfrom(2000)
            ready.sendto(data, peer)
        elif ready is self.socket:
            connection, peer = ready.accept()
            self.selector.register(connection, selectors.EVENT_READ, peer)
            self.accepted.append(peer[:2])
            return
        else:
            try:
                data = ready.recv(18, socket.MSG_WAITALL)
            except ConnectionError:
                data = b""
            if not data or self.hangs_up:
                self.selector.unregister(ready)
                ready.close()
        if data:
            self.messages.append((peer[:2], captures.stamp(data)))

    def run(self):
        while not self.is_stopping:
            for key, _ in self.selector.select(0.02):
                self.take(key.fileobj, key.data)

    def peers(self, count):
        """The set of peers of each copy, once `count` messages have come."""
        wait_until(lambda: len(self.messages) >= count)
        found = defaultdict(set)
        for peer, stamp in list(self.messages):
            found[stamp.copy].add(peer)
        return dict(found)

    def await_port(self, port):
        start = len(self.messages)
        wait_until(lambda: any(peer[1] == port for peer, _ in self.messages[start:]))

    def close(self):
        self.is_stopping = True
        self.join()
        for key in list(self.selector.get_map().values()):
            key.fileobj.close()
        self.selector.close()


@pytest.fixture
def serve():
    servers = []

    def start(kind, host="127.0.0.1", port=0, hangs_up=False):
        servers.append(Server(kind, host, port, hangs_up))
        return servers[-1]

    yield start
    for each in servers:
        each.close()


def send(server, *flags, **options):
    return freshet("run --json", *flags, server.flag, UNHURRIED, **options)


def is_free(port):
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        try:
            probe.bind(("127.0.0.1", port))
        except OSError:
            return False
    return True


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("host, src, threads", [
    ("127.0.0.1", "127.0.0.7", 1), ("127.0.0.1", "127.0.0.7", 2), ("::1", "::1", 2)])
def test_copies_take_successive_ports(serve, kind, host, src, threads):
    server = serve(kind, host)
    result = send(server, f"--rate 100pps --count 20 --packets 100 --src {src} --src-port 4567",
                  f"--threads {threads}", privileged=False)
    assert server.peers(100) == {copy: {(src, 4567 + copy)} for copy in range(20)}
    assert "ignores" not in result.err and result.report["packets"] == 100
    if kind == "udp":
        assert result.report["outputs"][0]["replies"]["packets"] == 100


@pytest.mark.parametrize("kind", KINDS)
def test_an_address_alone_leaves_the_ports_to_the_kernel(serve, kind):
    server = serve(kind)
    result = send(server, "--rate 1pps --scale 10 --count 6000 --packets 150 --src 127.0.0.7")
    peers = set().union(*server.peers(150).values())
    assert {address for address, _ in peers} == {"127.0.0.7"} and 1 < len(peers) <= 64
    assert "ignores" not in result.err


def test_rtp_skips_ports_and_the_last_port_leads_to_the_next_address(serve):
    server = serve("udp")
    send(server, "--rate 100pps --count 3 --packets 9 --protocol rtp --src 127.0.0.7",
         "--src-port 65532")
    assert server.peers(9) == {0: {("127.0.0.7", 65532)}, 1: {("127.0.0.7", 65534)},
                               2: {("127.0.0.8", 65532)}}


@pytest.mark.parametrize("kind", KINDS)
def test_ranges_are_followed_from_packet_to_packet(serve, kind):
    server = serve(kind)
    packet = {"src": {"from": "127.0.0.2", "to": "127.0.0.4"},
              "src_port": {"from": 5000, "to": 5001}}
    send(server, "--rate 1kpps --packets 12 --packet", packet)
    server.peers(12)
    assert {stamp.sequence: peer for peer, stamp in server.messages} == {
        number: (f"127.0.0.{2 + number % 3}", 5000 + number % 2) for number in range(12)}


@pytest.mark.parametrize("kind", KINDS)
def test_sources_and_outputs_share_a_port(serve, kind):
    servers = [serve(kind), serve(kind)]
    outputs = {str(index): {kind: each.target} for index, each in enumerate(servers)}
    sources = [source(name, packets=10, output=list(outputs), packet={"src_port": 4567})
               for name in "abc"] + [source("plain", packets=10, output=list(outputs))]
    result = freshet("run --threads 2", scenario(sources, outputs=outputs), UNHURRIED)
    assert "ignores" not in result.err
    for server in servers:
        server.peers(40)
        assert sum(peer[1] == 4567 for peer, _ in server.messages) == 30


def test_a_run_binds_every_copys_port_before_its_first_packet():
    delayed = source("a", count=50, start=50, duration=1, packet={"src_port": 4567})
    process = spawn("run --threads 2 --to 127.0.0.1:9000", scenario([delayed]))
    wait_until(lambda: len(Path("/proc/net/udp").read_text().splitlines()) >= 1 + 2 * 64 + 50)
    assert not any(is_free(4567 + copy) for copy in range(50))
    process.popen.kill()


def count_udp_sockets():
    return sum(len(Path(f"/proc/net/{name}").read_text().splitlines()) - 1
               for name in ("udp", "udp6"))


ADDRESSES, PORTS = {"from": "127.0.0.2", "to": "127.0.0.7"}, {"from": 5000, "to": 5003}
RANGES = [({"src_port": PORTS}, 3, 4), ({"src_port": [5000, 5009, 5000]}, 1, 2),
          ({"src": ADDRESSES}, 2, 12), ({"src": ADDRESSES, "src_port": 5000}, 3, 18),
          ({"src": "127.0.0.2", "src_port": PORTS}, 2, 8),
          ({"src": ADDRESSES, "src_port": PORTS}, 2, 12),
          ({"src": ADDRESSES, "src_port": {**PORTS, "pick": "random"}}, 1, 24),
          ({"src": ADDRESSES, "vxlan": {"vni": 1, "src": "10.0.0.1-10.0.0.99"}}, 1, 6)]


@pytest.mark.parametrize("packet, copies, sockets", RANGES)
def test_a_range_has_all_of_its_sockets_before_its_first_packet(serve, start_daemon, packet, copies,
                                                                sockets):
    server = serve("udp")
    paused = source("a", 500, count=copies, paused=True, packet=packet)
    for is_configured in (True, False):
        daemon = start_daemon(server.flag, *(["-c", scenario([paused])] if is_configured else []))
        if not is_configured:
            daemon.start(paused)
        assert count_udp_sockets() == 1 + 64 + sockets
        server.messages.clear()
        daemon.call("resume", name="a")
        wait_until(lambda: len({peer for peer, _ in list(server.messages)}) == sockets)
        assert count_udp_sockets() == 1 + 64 + sockets
        daemon.call("stop", name="a")
        wait_until(lambda: count_udp_sockets() == 1 + 64)
        daemon.shutdown()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("packet, ignored, address, port", [
    ({"src_port": {"from": 1024, "to": 65535, "pick": "random"}}, "src_port", "127.0.0.1", None),
    ({"src": "127.0.0.7", "src_port": "1024-65535"}, "src_port", "127.0.0.7", None),
    ({"src": "127.1.0.0/16", "src_port": 4567}, "src", "127.0.0.1", 4567),
    ({"src": "2001:2::/48", "src_port": "1024-65535"}, "src, src_port", "127.0.0.1", None)])
def test_a_range_that_cannot_fit_is_left_out_whole(serve, kind, packet, ignored, address, port):
    server = serve(kind)
    result = send(server, "--rate 2kpps --packets 100 --packet", packet)
    assert result.err.count("ignores") == 1 and f"keys: {ignored} (its range needs" in result.err
    (seen_address, seen_port), = server.peers(100)[0]
    assert seen_address == address and port in (None, seen_port)


@pytest.mark.parametrize("kind, flags, ports", [
    ("udp", "", 300), ("udp", "--threads 2 --count 2", 150), ("tcp", "--connections 10", 10)])
def test_a_range_may_fill_the_limit_but_not_pass_it(serve, kind, flags, ports):
    for more in (0, 1):
        server = serve(kind)
        result = send(server, f"--rate 1kpps --duration 20ms --src-port 5000-{4999 + ports + more}",
                      flags, wrapper=["prlimit", "--nofile=600"])
        assert ("its range needs" in result.err) == bool(more)


def test_a_range_that_was_left_out_stays_out_on_a_further_thread(serve, start_daemon):
    server = serve("udp")
    daemon = start_daemon(server.flag, "--threads 2")
    daemon.start(source("a", 500, packet={"src_port": "1024-65535"}))
    before = count_udp_sockets()
    daemon.call("rescale", name="a", count=2)
    server.messages.clear()
    wait_until(lambda: len(server.messages) >= 200)
    assert count_udp_sockets() == before


def test_threads_share_the_port_of_a_spread_copy(serve):
    server = serve("udp")
    report = send(server, "--rate 1kpps --packets 96 --src-port 4567 --threads 2 --spread").report
    assert server.peers(96) == {lane: {("127.0.0.1", 4567)} for lane in (0, 1)}
    assert report["outputs"][0]["replies"]["packets"] == 96


def test_a_port_that_the_pool_happens_to_have_is_still_bound(lab, serve):
    lab.near.sysctl("net.ipv4.ip_local_port_range", "40000 40099")
    with lab.far.entered():
        server = serve("udp", FAR_IP)
    result = send(server, "--rate 10pps --count 100 --packets 100 --src-port 40000",
                  inside=lab.near)
    assert server.peers(100) == {copy: {(NEAR_IP, 40000 + copy)} for copy in range(100)}
    assert "ignores" not in result.err


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("src, port, ignored", [
    ("198.18.0.1", 4567, "src (cannot bind 198.18.0.1"), ("2001:2::1", 4567, "src (cannot"),
    ("239.1.1.1", 4567, "src (cannot"), ("127.255.255.255", 4567, "src (cannot"),
    ("127.0.0.7", 80, "src_port (cannot bind port 80: Permission denied"),
    ("127.0.0.7", 4600, "src_port (cannot bind port 4600: Address already in use"),
    ("127.0.0.7", 0, "src_port (cannot"), ("198.18.0.1", 80, "src, src_port (cannot")])
def test_what_cannot_be_bound_is_warned_of_and_the_rest_is_kept(serve, kind, src, port, ignored):
    server = serve(kind)
    serve(kind, "0.0.0.0", 4600)
    result = send(server, f"--rate 1kpps --packets 10 --src {src} --src-port {port}",
                  privileged=False)
    assert result.err.count("ignores") == 1 and f"packet keys: {ignored}" in result.err
    (seen_src, seen_port), = server.peers(10)[0]
    assert (seen_src == src, seen_port == port) == (src == "127.0.0.7", port == 4567)


@pytest.mark.parametrize("kind", KINDS)
def test_a_range_of_foreign_addresses_makes_no_more_sockets(serve, kind):
    server = serve(kind)
    result = send(server, "--rate 2kpps --packets 200 --packet",
                  {"src": {"from": "198.18.0.1", "to": "198.18.3.255"}})
    assert result.err.count("ignores") == 1 and len(server.peers(200)[0]) == 1


def test_an_address_that_cannot_reach_the_host_is_left_out(lab, serve):
    with lab.far.entered():
        server = serve("udp", FAR_IP)
    result = send(server, "--rate 1kpps --packets 5 --src 127.0.0.1 --src-port 4567",
                  inside=lab.near)
    assert "keys: src (" in result.err and server.peers(5) == {0: {(NEAR_IP, 4567)}}


def test_a_socket_does_not_answer_itself():
    result = freshet("run --json --rate 1kpps --packets 10 --src-port 9000 --to 127.0.0.1:9000",
                     UNHURRIED)
    assert "src_port" in result.err and result.report["outputs"][0]["replies"]["packets"] == 0


def test_flows_beyond_the_limit_on_files_keep_their_address(serve):
    server = serve("udp")
    result = send(server, "--rate 2pps --count 400 --packets 400 --src 127.0.0.7 --src-port 20000",
                  wrapper=["prlimit", "--nofile=600"])
    peers = [(copy, *peer) for copy, (peer,) in server.peers(400).items()]
    assert "beyond 300 bound sockets" in result.err
    assert sum(port == 20000 + copy for copy, _, port in peers) == 300
    assert {address for _, address, _ in peers} == {"127.0.0.7"}


def test_tcp_copies_keep_to_the_connections(serve):
    server = serve("tcp")
    result = send(server, "--rate 100pps --count 5 --packets 10 --src-port 4567 --connections 2")
    assert server.peers(10) == {copy: {("127.0.0.1", 4567 + copy % 2)} for copy in range(5)}
    assert 'raise "connections"' in result.err


@pytest.mark.parametrize("hangs_up", [False, True])
def test_tcp_connects_again_from_its_port(serve, hangs_up):
    server = serve("tcp", hangs_up=hangs_up)
    for _ in range(2):
        assert "ignores" not in send(server, "--rate 10pps --packets 3 --src-port 4567",
                                     "--tolerance 1").err
    assert set(server.accepted) == {("127.0.0.1", 4567)}
    assert len(server.accepted) > 2 if hangs_up else len(server.accepted) == 2


def test_tcp_gives_up_a_port_that_another_connection_keeps(serve):
    server = serve("tcp")
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 4567))
        holder.connect(server.socket.getsockname())
        result = send(server, "--rate 1kpps --packets 10 --src-port 4567")
    assert "port 4567: Address already in use" in result.err and result.report["packets"] == 10
    assert ("127.0.0.1", 4567) not in server.peers(10)[0]


@pytest.mark.parametrize("kind", KINDS)
def test_the_daemon_restarts_rescales_and_lets_go(serve, start_daemon, kind):
    server = serve(kind)
    daemon = start_daemon(server.flag, "--threads 2")
    for _ in range(3):
        daemon.start(source("a", 100, packet={"src_port": 4567}))
        server.await_port(4567)
        daemon.call("rescale", name="a", count=3)
        server.await_port(4568)
        server.await_port(4569)
        daemon.call("stop", name="a")
    assert server.peers(1) == {copy: {("127.0.0.1", 4567 + copy)} for copy in range(3)}
    if kind == "udp":
        wait_until(lambda: all(is_free(4567 + copy) for copy in range(3)))
    else:
        wait_until(lambda: len(server.selector.get_map()) == 1)
    daemon.start(source("a", 100, packet={"src_port": 4567}))
    server.await_port(4567)
    assert daemon.shutdown()["dropped"] == 0 and "ignores" not in daemon.process.err


@pytest.mark.parametrize("kind", KINDS)
def test_a_reload_keeps_the_port_through_new_sources_and_outputs(serve, start_daemon, kind):
    server = serve(kind)

    def configure(rate, **keys):
        return scenario([source("a", rate, packet={"src_port": 4567})],
                        outputs={"out": {kind: server.target, **keys}})

    daemon = start_daemon("-c", configure(100), "--threads 2")
    for rate, keys in ((200, {}), (200, {"speed": "1Gbps"}), (100, {})):
        server.await_port(4567)
        configure(rate, **keys)
        daemon.call("reload")
        daemon.await_more(20)
    assert daemon.shutdown()["dropped"] == 0 and "ignores" not in daemon.process.err
    assert server.peers(60) == {0: {("127.0.0.1", 4567)}}


def test_with_neither_key_nothing_is_bound(serve):
    server = serve("udp")
    run("--rate 1kpps --packets 5", server.flag, UNHURRIED)
    (address, port), = server.peers(5)[0]
    assert address == "127.0.0.1" and 32768 <= port <= 60999
