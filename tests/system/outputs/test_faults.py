"""What happens to a daemon in weeks of running."""
import json
import os
import resource
import signal
import subprocess
import time
from pathlib import Path

import pytest

import captures
from control import Client
from network import FAR_IP, NEAR_IP
from programs import IS_SANITIZED, source, wait_until

# Steps the wall clock of one process, once a file exists.
STEPPED_CLOCK = """
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>
int clock_gettime(clockid_t id, struct timespec *time) {
    int result = syscall(SYS_clock_gettime, id, time);
    if (id == CLOCK_REALTIME && access("stepped", F_OK) == 0)
        time->tv_sec += STEP;
    return result;
}
"""


def drops(daemon):
    return daemon.call("stats")["outputs"][0]["drops"].get("no_carrier", 0)


def is_on_its_grid(records):
    return {after.time - before.time for before, after in zip(records, records[1:])} == {10**6}


def test_sigkill_leaves_a_capture_that_a_restart_spares(daemon, start_daemon):
    daemon.start(source("a"))
    wait_until(lambda: captures.has_records("out.pcap"))
    daemon.has_ended = True
    daemon.process.signal(signal.SIGKILL)
    daemon.process.popen.wait()
    left = Path("out.pcap").read_bytes()
    with open("out.pcap") as capture:
        listing = subprocess.run(["tshark", "-nr", "-"], stdin=capture, capture_output=True,
                                 check=True, timeout=60)
    assert len(listing.stdout.splitlines()) == len(captures.parse(left))
    second = start_daemon("-w out.pcap")
    second.start(source("a", packets=5))
    second.await_state("a", "finished")
    second.shutdown()
    assert Path("out.pcap").read_bytes() == left and len(captures.read("out.1.pcap")) == 5


@pytest.mark.parametrize("backend", ["xdp", "packet"])
@pytest.mark.parametrize("end", ["near", "far"])
def test_traffic_resumes_after_a_link_was_down(lab, start_daemon, backend, end):
    lab.pin_neighbours()
    daemon = start_daemon(f"-i lab0 --backend {backend} --gateway {FAR_IP}", inside=lab.near)
    daemon.start(source("a"))
    daemon.await_more(20)
    side, name = (lab.near, "lab0") if end == "near" else (lab.far, "lab1")
    side.ip(f"link set {name} down")
    wait_until(lambda: drops(daemon) > 200 and "no carrier" in daemon.process.err)
    side.ip(f"link set {name} up")
    daemon.await_more(100)
    wait_until(lambda: "carrier again" in daemon.process.err)
    report = daemon.shutdown()
    assert report["packets"] == lab.arrived() and report["dropped"] > 200


@pytest.mark.parametrize("backend", ["xdp", "packet"])
def test_traffic_resumes_on_an_interface_that_is_made_again(lab, start_daemon, backend):
    daemon = start_daemon(f"-i lab0 --backend {backend} --gateway {FAR_IP} --receive lab0",
                          inside=lab.near)
    daemon.start(source("a"))
    daemon.await_more(20)
    lab.near.ip("link delete lab0")
    wait_until(lambda: drops(daemon) > 200 and "gone" in daemon.process.err)
    assert daemon.states() == {"a": "running"}
    before = daemon.packets()

    new_mac = "02:00:00:00:0b:02"
    lab.near.ip(f"link add lab0 type veth peer name lab1 address {new_mac} netns {lab.far.path}")
    lab.far.ip(f"address add {FAR_IP}/24 dev lab1", "link set lab1 up")
    tap = lab.tap()
    lab.near.ip(f"address add {NEAR_IP}/24 dev lab0", "link set lab0 up")
    daemon.await_more(100)
    daemon.call("stop", name="a")
    report = daemon.call("stats")
    frames = [frame for frame in tap.frames() if frame[12:14] == b"\x08\x00"]
    assert {frame[:6].hex(":") for frame in frames} == {new_mac}
    # AF_XDP still held a batch when `before` was read, which then proved to be lost.
    assert 0 <= len(frames) - (report["packets"] - before) <= (64 if backend == "xdp" else 0)
    assert captures.stamp(frames[0]).sequence > before + 200  # the backlog is not sent
    assert report["outputs"][0]["packets"] == report["packets"]
    assert report["received"]["foreign"] >= 2  # an ARP reply on each of the two interfaces


@pytest.mark.skipif(IS_SANITIZED, reason="a sanitizer must be the first library")
@pytest.mark.parametrize("step", [3600, -3600])
def test_a_step_of_the_wall_clock_moves_no_departure(start_daemon, monkeypatch, step):
    subprocess.run(f"gcc -shared -fPIC -DSTEP={step} -xc - -o clock.so".split(),
                   input=STEPPED_CLOCK, text=True, check=True)
    monkeypatch.setenv("LD_PRELOAD", str(Path("clock.so").resolve()))
    daemon = start_daemon("-w out.pcap")
    began = time.monotonic()
    first = daemon.start(source("a"))["at"]
    daemon.await_more(50)
    Path("stepped").touch()
    daemon.await_more(200)
    assert daemon.call("stop", name="a")["at"] - first == pytest.approx(step, abs=30)
    assert daemon.shutdown()["scheduled"] <= (time.monotonic() - began) * 1000 + 1
    assert is_on_its_grid(captures.read("out.pcap"))


def test_a_thousand_clients_with_half_a_request_disturb_nothing(daemon):
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    daemon.start(source("a"))
    clients = [Client() for _ in range(1000)]
    for client in clients:
        client.send(b'{"method":"stop","params":{"name":"a"')
    daemon.await_more(100)
    for client in clients:
        client.close()
    daemon.await_more(100)
    assert daemon.shutdown()["skipped"] == 0 and is_on_its_grid(captures.read("out.pcap"))


@pytest.mark.skipif(IS_SANITIZED, reason="a sanitizer holds on to freed memory")
def test_memory_and_descriptors_are_flat_after_100000_commands(start_daemon):
    daemon = start_daemon("-w /dev/null")
    process = Path(f"/proc/{daemon.process.popen.pid}")

    def churn(thousands):
        for _ in range(thousands):
            batch = []
            for i in range(333):
                name = f"s{i % 20}"
                own = {"outputs": {"own": {"csv": "own.csv"}}} if i == 0 else {}
                batch += [{"method": "start", "params": {"sources": [source(name, 1)], **own}},
                          {"method": "rescale", "params": {"name": name, "count": 2 + i % 9}},
                          {"method": "stop", "params": {"name": name}}]
            daemon.send([*batch, {"method": "stats"}])
            assert all("result" in reply for reply in json.loads(daemon.receive_line()))
            Path("own.csv").unlink()
        return int((process / "statm").read_text().split()[1]) * 4096, os.listdir(process / "fd")

    memory, descriptors = churn(10)
    memory_later, descriptors_later = churn(90)
    assert descriptors_later == descriptors and memory_later - memory < 1e6
