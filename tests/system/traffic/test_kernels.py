"""Calls that fail as their manuals say they can, and kernels that lack a feature."""
import os
import resource
import signal
import socket
import subprocess
import urllib.request
from pathlib import Path

import pytest

import captures
from measuring import interrupt, listening, stamp
from network import FAR_IP, FAR_MAC, NEAR_IP, udp_listener
from programs import PATIENCE, UNHURRIED, run, scenario, source, spawn, wait_until

LINK = f"-i lab0 --dst-mac {FAR_MAC}"

# Answers as Linux 4.17 would, with room for a ring of only 16 MiB.
OLD_KERNEL = """
#include <errno.h>
#include <linux/if_packet.h>
#include <linux/rtnetlink.h>
#include <netinet/udp.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>
static int fail(int reason) { errno = reason; return -1; }
int getsockopt(int fd, int level, int name, void *value, socklen_t *size) {
    return level == SOL_UDP ? fail(ENOPROTOOPT)
                            : syscall(SYS_getsockopt, fd, level, name, value, size);
}
int setsockopt(int fd, int level, int name, const void *value, socklen_t size) {
    if (level == SOL_PACKET && name == PACKET_IGNORE_OUTGOING)
        return fail(ENOPROTOOPT);
    if (level == SOL_PACKET && name == PACKET_RX_RING && ((const int *)value)[1] > 64)
        return fail(ENOMEM);
    return syscall(SYS_setsockopt, fd, level, name, value, size);
}
int bind(int fd, const struct sockaddr *to, socklen_t size) {
    return to->sa_family == AF_XDP ? fail(EINVAL) : syscall(SYS_bind, fd, to, size);
}
ssize_t sendto(int fd, const void *bytes, size_t length, int flags, const struct sockaddr *to,
               socklen_t size) {
    struct nlmsghdr *request = (struct nlmsghdr *)bytes;
    if (to && to->sa_family == AF_NETLINK && request->nlmsg_type == RTM_GETNEIGH)
        request->nlmsg_type = 1000;
    return syscall(SYS_sendto, fd, bytes, length, flags, to, size);
}
"""


@pytest.fixture(scope="module")
def old_kernel(tmp_path_factory):
    library = tmp_path_factory.mktemp("kernel") / "old.so"
    subprocess.run([*"gcc -shared -fPIC -xc - -o".split(), library], input=OLD_KERNEL, text=True,
                   check=True)
    return {"environment": {"LD_PRELOAD": str(library),
                            "ASAN_OPTIONS": "verify_asan_link_order=0"}}


def injecting(call, fault):
    return {"wrapper": f"strace -Df -o calls -e trace={call} -e inject={call}:{fault}".split(),
            "environment": {"ASAN_OPTIONS": "detect_leaks=0"}}


def without_replies(lab):
    """So that no ICMP error brings ARP into the count."""
    lab.far.ip(f"route add blackhole {NEAR_IP}")


def test_an_old_kernel_gets_one_datagram_for_each_packet(old_kernel):
    listener, address = udp_listener()
    with listener:
        report = run("--rate 1Mpps --packets 20 --payload 30 --to", address, UNHURRIED,
                     **old_kernel)
        assert [len(listener.recv(2000)) for _ in range(20)] == [30] * 20
    assert report["outputs"][0]["mode"] == "no GSO" and "4.18" in report["outputs"][0]["reason"]


def test_a_neighbour_that_cannot_be_looked_up_is_not_taken_for_dead(lab, old_kernel):
    lab.pin_neighbours()
    report = run(f"--rate 5kpps --packets 5 --to {FAR_IP}:9", UNHURRIED, inside=lab.near,
                 **old_kernel)
    assert report["packets"] == lab.arrived() == 5


def test_an_old_kernel_sends_and_receives_through_a_router(router, old_kernel):
    report = router.freshet("run --json --rate 5kpps --packets 100", UNHURRIED, **old_kernel).report
    assert report["received"]["packets"] == 100
    assert report["outputs"][0]["backend"] == "packet" and "5.4" in report["outputs"][0]["reason"]


def test_a_queue_that_only_receives_is_not_sent_on(lab):
    lab.near.run("ethtool -L lab0 tx 1")
    report = run("--rate 1kpps --count 2 --duration 20ms --threads 2", LINK, UNHURRIED,
                 inside=lab.near)
    assert report["packets"] == lab.arrived() == 40
    assert "a queue for each thread" in report["outputs"][0]["reason"]


@pytest.mark.parametrize("way", [f"--to {FAR_IP}:9", f"{LINK} --backend packet"],
                         ids=["socket", "packet"])
@pytest.mark.parametrize("error", ["EINTR", "ENOBUFS"])
def test_a_passing_error_loses_nothing(lab, way, error):
    lab.pin_neighbours()
    report = run("--rate 1kpps --packets 5", way, UNHURRIED, inside=lab.near,
                 **injecting("sendmmsg", f"error={error}:when=1..4"))
    assert report["packets"] == lab.arrived() == 5


@pytest.mark.parametrize("delay, pinned", [("enter", True), ("enter", False), ("exit", True)],
                         ids=["discarded", "held", "arrived"])
def test_the_batch_that_meets_the_loss_of_the_carrier_is_counted_exactly(lab, delay, pinned):
    without_replies(lab)
    lab.near.ip(f"neighbour replace {FAR_IP} lladdr {FAR_MAC} dev lab0 nud "
                + ("permanent" if pinned else "reachable"))
    bursts = scenario([source("a", batch=8, packets=80)])
    process = spawn(f"run --json --to {FAR_IP}:9", bursts, UNHURRIED,
                    inside=lab.near, **injecting("sendmmsg", f"delay_{delay}=400ms:when=2"))
    wait_until(lambda: lab.arrived() and Path("calls").read_text().count("sendmmsg(") >= 2)
    lab.far.ip("link set lab1 down")
    assert process.wait((0, 3)).report["packets"] == lab.arrived()


def test_the_hosts_own_errors_are_no_rejections():
    listener, address = udp_listener()
    with listener:
        too_long = source("a", packets=3, payload=65520, packet={"dst": "2001:2::2"})
        # Beside a capture, a size is not refused for being too much for the socket.
        report = run(scenario([too_long]), "--to", address, "-w out.pcap", UNHURRIED, status=3)
    output, = [each for each in report["outputs"] if "rejections" in each]
    assert (output["drops"], output["rejections"]) == ({"too_big": 3}, 0)


def test_a_socket_of_both_versions_counts_each_ones_header():
    receiver = listening("--listen [::]:5000")
    for number, (family, host) in enumerate([(socket.AF_INET, "127.0.0.1"),
                                             (socket.AF_INET6, "::1")]):
        with socket.socket(family, socket.SOCK_DGRAM) as sender:
            sender.sendto(stamp(number), (host, 5000))
    assert interrupt(receiver)["bytes"] == 2 * (14 + 8 + 18) + 20 + 40


def test_without_openat2_a_client_reaches_subfolders_and_no_further(start_daemon):
    Path("inside/deep").mkdir(parents=True)
    Path("inside/link").symlink_to("..")
    Path("inside/file.pcap").symlink_to("../out.pcap")
    daemon = start_daemon("-w /dev/null -c", scenario([], daemon={"directory": "inside"}),
                          **injecting("openat2", "error=ENOSYS"))
    for path in ("../out.pcap", "deep/../../out.pcap", "link/out.pcap", "file.pcap",
                 str(Path("out.pcap").resolve())):
        daemon.refused("start", sources=[source("a")], outputs={"own": {"pcap": path}})
    daemon.start(source("a", packets=3), outputs={"own": {"pcap": "./deep//out.pcap"}})
    daemon.await_state("a", "finished")
    daemon.shutdown()
    assert len(captures.read("inside/deep/out.pcap")) == 3 and not Path("out.pcap").exists()


def test_a_daemon_without_descriptors_rests_and_keeps_its_carrier(lab, start_daemon):
    daemon = start_daemon(LINK, "-c", scenario([], daemon={"metrics": "127.0.0.1:9464"}),
                          inside=lab.near)
    daemon.start(source("a"))
    pid = daemon.process.popen.pid
    limits = resource.prlimit(pid, resource.RLIMIT_NOFILE)
    resource.prlimit(pid, resource.RLIMIT_NOFILE, (3, limits[1]))
    with lab.near.entered(), socket.create_connection(("127.0.0.1", 9464)):
        daemon.await_more(400)
        resource.prlimit(pid, resource.RLIMIT_NOFILE, limits)
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                "http://127.0.0.1:9464/metrics", timeout=PATIENCE) as reply:
            assert b"freshet_sent_packets_total" in reply.read()
    assert "accept" not in daemon.process.err and "carrier" not in daemon.process.err


def test_ctl_outlasts_a_stop_and_a_continue():
    with socket.create_server("control.sock", family=socket.AF_UNIX) as server:
        client = spawn("ctl list --json")
        connection, _ = server.accept()
        with connection, connection.makefile("rb") as request:
            request.readline()
            state = Path(f"/proc/{client.popen.pid}/stat")
            wait_until(lambda: state.read_text().split()[2] == "S")
            client.signal(signal.SIGSTOP)
            os.waitpid(client.popen.pid, os.WUNTRACED)
            client.signal(signal.SIGCONT)
            wait_until(lambda: state.read_text().split()[2] in "SZ")
            connection.sendall(b'{"jsonrpc":"2.0","id":1,"result":{"sources":[]}}\n')
    assert client.wait().json == {"sources": []}
