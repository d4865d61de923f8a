"""Ports as a lab has them: cabled to each other, late, on a host that forwards, and changing."""
import signal
import subprocess
from pathlib import Path

import pytest

import captures
import handmade
from measuring import BRIEF, listening
from network import FAR_IP, FAR_IP6, FAR_MAC, NEAR_MAC, Namespace, Tap, udp_listener
from programs import (IS_SANITIZED, UNHURRIED, freshet, run, scenario, source, spawn, wait_until)

CABLE = "-i lab0 --receive lab1"
NEW_MAC = "02:00:00:00:0b:02"
VERSIONS = pytest.mark.parametrize("dst", ["198.19.0.1", "2001:2:0:1::1"], ids=["ipv4", "ipv6"])
ONLY_NET_RAW = "setpriv --bounding-set=-all,+net_raw --inh-caps=-all".split()


def lay_cable(host):
    host.ip(f"link add lab0 address {NEAR_MAC} type veth peer name lab1 address {FAR_MAC}",
            "link set lab0 up", "link set lab1 up")


@pytest.fixture
def host():
    namespace = Namespace()
    namespace.sysctl("net.ipv6.conf.default.accept_dad", 0)
    yield namespace
    namespace.close()


@pytest.fixture
def cabled(host):
    lay_cable(host)
    return host


def output_of(namespace, command):
    with namespace.entered():
        return subprocess.check_output(command.split(), text=True, timeout=60)


@VERSIONS
@pytest.mark.parametrize("more", ["", "--vlan 7", "--vlan [1,2]", "--vlan [1,2,3,4,5,6,7,8]"])
def test_two_ports_on_one_cable_need_no_gateway(cabled, dst, more):
    received = run(CABLE, "--rate 1kpps --packets 20 --size 128 --dst", dst, more, UNHURRIED,
                   inside=cabled)["received"]
    assert (received["packets"], received["lost"], received["cut"]) == (20, 0, 0)
    assert received["ports"] == [{"name": "lab1", "packets": 20, "bytes": 20 * 128, "drops": 0}]


@VERSIONS
def test_trials_and_the_daemon_work_on_one_cable(cabled, start_daemon, dst):
    report = freshet("rfc2544 --json --tests throughput --sizes 128 --max-rate 1kpps",
                     "--bidirectional --dst", dst, CABLE, BRIEF, inside=cabled).json
    assert report["throughput"][0]["limited_by"] == "max_rate"
    report = freshet("search --json --rate 500pps --max-scale 2 --dst", dst, CABLE, BRIEF,
                     inside=cabled).json
    assert report["limited_by"] == "max_rate"
    daemon = start_daemon(CABLE, inside=cabled)
    daemon.start(source("a", packets=20, packet={"dst": dst}))
    daemon.await_state("a", "finished")
    assert daemon.shutdown()["received"]["packets"] == 20


def test_a_real_host_with_the_destinations_address_keeps_its_traffic(host):
    switch = Namespace()
    switch.ip("link add switch type bridge", "link set switch up",
              "address add 10.1.0.2/24 dev switch")
    for port in range(2):
        host.ip(f"link add lab{port} type veth peer name port{port} netns {switch.path}",
                f"link set lab{port} up")
        switch.ip(f"link set port{port} master switch up")
    with switch.entered():
        server, address = udp_listener("10.1.0.2")
    with server:
        report = run(CABLE, "--rate 1kpps --packets 50 --src 10.1.0.1 --dst 10.1.0.2 --linger 0",
                     "--dst-port", address.split(":")[1], UNHURRIED, inside=host)
        assert len([server.recv(100) for _ in range(50)]) == 50
    assert report["received"]["packets"] == 0
    switch.close()


def test_a_receiving_port_that_leaves_and_returns_is_heard_again(router, start_daemon):
    daemon = start_daemon(router.ports, inside=router.tester)
    daemon.start(source("a"))
    away = Namespace()
    router.tester.ip(f"link set lab1 netns {away.path}")
    away.ip(f"link set lab1 netns {router.tester.path}")
    router.tester.ip("link set lab1 up")
    before = daemon.call("stats")["received"]["packets"]
    wait_until(lambda: daemon.call("stats")["received"]["packets"] > before + 100)
    away.close()


@pytest.mark.parametrize("command", ["link delete lab1", "link set lab1 down"])
def test_a_receiving_port_that_is_taken_away_is_not_the_devices_fault(router, command):
    process = spawn("run --json --rate 500pps --duration 30s --max-loss 1% --linger 0",
                    router.ports, UNHURRIED, inside=router.tester)
    wait_until(lambda: router.tester.received("lab1")[0] > 20)
    router.tester.ip(command)
    wait_until(lambda: "cannot be measured" in process.err)
    process.signal(signal.SIGINT)
    report = process.wait(3).report
    assert report["received"]["lost"] == 0
    assert report["verdict"]["checks"][0]["limited_by"] == "receiver"


def test_no_frame_waits_for_a_link_that_is_down(cabled, start_daemon):
    daemon = start_daemon(CABLE, "--backend xdp", inside=cabled)
    daemon.start(source("a"))
    daemon.await_more(20)
    cabled.ip("link set lab0 down")
    wait_until(lambda: daemon.call("stats")["dropped"] > 1000)
    cabled.ip("link set lab0 up")
    daemon.await_more(20)
    assert daemon.shutdown()["received"]["latency"]["max"] < 0.9


def test_a_silent_next_hop_holds_up_no_other_source_of_a_late_port(host, start_daemon):
    daemon = start_daemon("-i lab0", inside=host)
    daemon.start(source("good", packet={"dst": "10.1.0.2"}),
                 source("silent", packet={"dst": "10.1.0.3"}))
    far = Namespace()
    host.ip(f"link add lab0 type veth peer name lab1 netns {far.path}")
    far.ip("link set lab1 up", "address add 10.1.0.2/24 dev lab1")
    host.ip("link set lab0 up")
    daemon.await_more(50, "good")
    assert daemon.packets("silent") == 0
    assert daemon.call("stats")["outputs"][0]["drops"]["unreachable"] > 0
    far.ip("address add 10.1.0.3/24 dev lab1")
    daemon.await_more(50, "silent")
    daemon.shutdown()
    far.close()


def test_a_port_that_is_renamed_is_gone_until_it_has_its_name_again(cabled, start_daemon):
    daemon = start_daemon(CABLE, inside=cabled)
    daemon.start(source("a"))
    cabled.ip("link set lab0 down", "link set lab0 name other", "link set other up")
    wait_until(lambda: "gone" in daemon.process.err)
    cabled.ip("link set other down", "link set other name lab0", "link set lab0 up")
    daemon.await_more(50)


def test_a_late_carrier_is_waited_for(router):
    router.device.ip("link set dut0 down", "link set dut1 down")
    process = spawn("run --json --rate 1kpps --packets 20", router.ports, UNHURRIED,
                    inside=router.tester)
    for port in (0, 1):
        wait_until(lambda: f"for a carrier on lab{port}" in process.err)
        router.device.ip(f"link set dut{port} up")
    assert process.wait().report["received"]["packets"] == 20


class Office:
    """The network behind a tester's default route, which no test packet may reach."""

    def __init__(self, tester, forwards=True):
        self.tester, self.far = tester, Namespace()
        tester.ip(f"link add up0 type veth peer name up1 netns {self.far.path}", "link set up0 up",
                  "address add 10.7.0.1/24 dev up0", "address add fd00:7::1/64 dev up0",
                  "address add 10.8.0.1/24 dev lab1")
        self.far.ip("link set up1 up")
        for gateway in ("10.7.0.2", "fd00:7::2"):
            tester.ip(f"neighbour add {gateway} lladdr {NEW_MAC} dev up0 nud permanent",
                      f"route add default via {gateway}")
        for scope in ("all", "lab1"):
            tester.sysctl(f"net.ipv4.conf.{scope}.rp_filter", 0)
        self.forward(forwards)
        with self.far.entered():
            self.tap = Tap("up1")

    def forward(self, on=True):
        self.tester.sysctl("net.ipv4.ip_forward", int(on))
        self.tester.sysctl("net.ipv6.conf.all.forwarding", int(on))

    def reached(self):
        return sum(frame[:6].hex(":") == NEW_MAC for frame in self.tap.frames())


@pytest.fixture
def office(cabled):
    made = Office(cabled)
    yield made
    made.tap.close()
    made.far.close()


def send_unmeasured(host, flags=""):
    run(f"-i lab0 --dst-mac {FAR_MAC} --rate 5kpps --packets 50", flags, UNHURRIED, inside=host)


@VERSIONS
@pytest.mark.parametrize("way", ["", f"--dst-mac {FAR_MAC}"], ids=["asked", "given"])
def test_a_host_that_forwards_passes_no_test_traffic_on(cabled, office, dst, way):
    report = run(CABLE, "--rate 10kpps --packets 500 --dst", dst, way, UNHURRIED, inside=cabled)
    assert (report["received"]["packets"], office.reached()) == (500, 0)
    assert output_of(cabled, "nft list ruleset") == ""
    send_unmeasured(cabled, f"--dst {dst}")
    wait_until(lambda: office.reached() == 50)


def test_other_traffic_is_still_forwarded_and_a_kill_leaves_no_rule(cabled, office):
    receiver = listening("-i lab1", inside=cabled)
    send_unmeasured(cabled)
    unstamped = scenario([source("a", stamp=False, packet={"src": "10.8.0.9", "dst": "10.6.0.1"})])
    run(unstamped, f"-i lab0 --dst-mac {FAR_MAC} --packets 50", UNHURRIED, inside=cabled)
    assert wait_until(lambda: office.reached() >= 50) and office.reached() == 50
    receiver.signal(signal.SIGKILL)
    receiver.popen.wait()
    assert output_of(cabled, "nft list ruleset") == ""


def test_test_traffic_that_recv_was_not_told_of_is_stopped_once_seen(cabled, office):
    listening("-i lab1", inside=cabled)
    send_unmeasured(cabled, "--src 10.8.0.9 --dst 10.6.0.1")
    wait_until(lambda: "10.8.0.9" in output_of(cabled, "nft list ruleset"))
    before = office.reached()
    send_unmeasured(cabled, "--src 10.8.0.9 --dst 10.6.0.2")
    assert office.reached() == before > 0


def test_nothing_is_routed_on_from_a_bridge_above_the_port(cabled, office):
    cabled.ip(f"link add above address {FAR_MAC} type bridge", "link set lab1 master above",
              "link set above up", "address add 10.5.0.1/24 dev above")
    cabled.sysctl("net.ipv4.conf.above.rp_filter", 0)
    report = run(CABLE, "--rate 10kpps --packets 200 --dst-mac", FAR_MAC, UNHURRIED, inside=cabled)
    assert (report["received"]["packets"], office.reached()) == (200, 0)
    send_unmeasured(cabled)
    wait_until(lambda: office.reached() == 50)


def test_a_replay_is_not_forwarded_and_other_traffic_is_again_after_it(cabled, office,
                                                                       start_daemon):
    handmade.save(handmade.numbered(100))
    daemon = start_daemon(CABLE, f"--dst-mac {FAR_MAC} --linger 500ms -c",
                          scenario([], daemon={"directory": "."}), inside=cabled)
    daemon.start({"name": "a", "arrivals": {"model": "replay", "file": "in.pcap"}})
    wait_until(lambda: daemon.call("stats")["received"]["packets"] == 100)
    assert office.reached() == 0
    wait_until(lambda: 'iif "lab1" counter' not in output_of(cabled, "nft list ruleset"))
    handmade.save(handmade.numbered(100, first=100))
    freshet(f"replay in.pcap -i lab0 --dst-mac {FAR_MAC}", UNHURRIED, inside=cabled)
    wait_until(lambda: office.reached() == 100)


def test_the_daemon_covers_later_sources_and_forwarding_that_is_turned_on(cabled, office,
                                                                          start_daemon):
    office.forward(False)
    daemon = start_daemon(CABLE, inside=cabled)
    daemon.start(source("a", packets=5))
    daemon.await_state("a", "finished")
    office.forward()
    for name, dst in (("a", "198.19.0.1"), ("b", {"from": "10.6.0.1", "to": "10.6.0.9"})):
        daemon.start(source(name, packets=50, packet={"dst": dst}))
        daemon.await_state(name, "finished")
    assert (daemon.shutdown()["received"]["packets"], office.reached()) == (105, 0)


def test_without_net_admin_it_answers_with_another_mac(cabled, office):
    process = freshet("run --json --rate 10kpps --packets 500", CABLE, UNHURRIED, inside=cabled,
                      wrapper=ONLY_NET_RAW)
    assert (process.report["received"]["packets"], office.reached(), process.err) == (500, 0, "")


@pytest.mark.parametrize("flags", ["--text hi", "--vlan 0"])
def test_without_net_admin_unstamped_and_priority_tagged_traffic_is_stopped(cabled, office, flags):
    freshet("run --rate 100pps --duration 30s --dst-mac", FAR_MAC, CABLE, flags, UNHURRIED,
            inside=cabled, wrapper=ONLY_NET_RAW, status=1)


def test_two_ports_that_only_send_are_warned_of(cabled, office):
    handmade.save(handmade.numbered(2))
    assert "with --receive" in freshet("replay in.pcap -i lab0 -I lab1", inside=cabled).err


def test_without_net_admin_traffic_that_is_forwarded_is_stopped(cabled, office, start_daemon):
    given = f"{CABLE} --dst-mac {FAR_MAC}"
    process = freshet("run --rate 100pps --duration 30s", given, UNHURRIED, inside=cabled,
                      wrapper=ONLY_NET_RAW, status=1)
    assert "out of up0" in process.err and "CAP_NET_ADMIN" in process.err
    daemon = start_daemon(given, inside=cabled, wrapper=ONLY_NET_RAW)
    daemon.start(source("a", rate=100))
    daemon.await_state("a", "stopped")
    assert "out of up0" in daemon.process.err


@pytest.mark.parametrize("size", [1514, 201])
def test_frames_that_gro_merges_are_each_counted(cabled, size):
    cabled.run("ethtool -K lab1 gro on")
    cabled.run("ethtool -K lab0 tso off")
    with cabled.entered():
        tap = Tap("lab1")
    settings = output_of(cabled, "ethtool -k lab1")
    bursts = scenario([source("a", batch=50, packets=200, size=size, packet={"protocol": "tcp"})])
    # A card gathers frames between its interrupts, and a veth only if it is told to wait.
    cabled.run("unshare -m sh", "mount -t sysfs none /sys && "
               "echo 5000000 >/sys/class/net/lab1/gro_flush_timeout")
    report = run(bursts, CABLE, UNHURRIED, inside=cabled)
    received = report["received"]
    assert (received["packets"], received["lost"], received["bytes"]) == (200, 0, report["bytes"])
    assert sum(frame[12:14] == b"\x08\x00" for frame in tap.frames()) < 200, "nothing was merged"
    assert output_of(cabled, "ethtool -k lab1") == settings
    tap.close()


def test_drops_in_the_receiving_port_are_not_the_devices(router):
    """The port drops every large frame, and the device every tenth frame."""
    router.tester.ip("link set lab1 mtu 500")
    router.rule("udp length < 500 numgen inc mod 10 0 drop")
    both = scenario([source("small", packets=100), source("large", packets=30, size=1000)])
    received = router.freshet("run --json", both, UNHURRIED).report["received"]
    assert (received["packets"], received["lost"], received["ports"][0]["drops"]) == (90, 10, 30)


def test_a_trial_that_the_port_fails_is_limited_by_the_receiver(router):
    router.tester.ip("link set lab1 mtu 500")
    mixed = scenario([source("a", rate=500, size="imix")])
    report = router.freshet("search --json --max-scale 2 --resolution 0.5", mixed, BRIEF,
                            status=(0, 1, 3)).json
    assert {trial["limited_by"] for trial in report["trials"]} - {None} == {"receiver"}


@pytest.mark.parametrize("packet", [{"mpls": [16]}, {"mpls": [16], "vlan": 7}])
def test_frames_that_only_the_host_has_no_use_for_are_no_drops(cabled, packet):
    labelled = scenario([source("a", packets=50, size=128, packet=packet)])
    received = run(labelled, CABLE, "--dst-mac", FAR_MAC, UNHURRIED, inside=cabled)["received"]
    assert (received["packets"], received["ports"][0]["drops"]) == (50, 0)


STEPPED_CLOCK = """
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>
int clock_gettime(clockid_t id, struct timespec *time) {
    int result = syscall(SYS_clock_gettime, id, time);
    time->tv_sec += id == CLOCK_REALTIME && access("stepped", F_OK) == 0 ? STEP : 0;
    return result;
}
"""


@pytest.mark.skipif(IS_SANITIZED, reason="a sanitizer must be the first library")
@pytest.mark.parametrize("step", [100, -100])
def test_a_step_of_the_wall_clock_is_no_latency(cabled, start_daemon, step):
    subprocess.run(f"gcc -shared -fPIC -DSTEP={step} -xc - -o clock.so".split(),
                   input=STEPPED_CLOCK, text=True, check=True)
    daemon = start_daemon(CABLE, inside=cabled,
                          environment={"LD_PRELOAD": str(Path("clock.so").resolve())})
    daemon.start(source("a"))
    daemon.await_more(100)
    Path("stepped").touch()
    daemon.await_more(1500)
    latency = daemon.shutdown()["received"]["latency"]
    assert 0 <= latency["min"] <= latency["max"] < 10


def replace_gateway(lab, how):
    if how == "carrier":
        lab.far.sysctl("net.ipv6.conf.lab1.keep_addr_on_down", 1)
        lab.far.ip("link set lab1 down", f"link set lab1 address {NEW_MAC}", "link set lab1 up")
        return
    lab.far.sysctl("net.ipv4.conf.lab1.arp_notify", 1)
    lab.far.sysctl("net.ipv6.conf.lab1.ndisc_notify", 1)
    lab.far.ip(f"link set lab1 address {NEW_MAC}")


@pytest.mark.parametrize("gateway", [FAR_IP, FAR_IP6])
@pytest.mark.parametrize("how", ["carrier", "announcement"])
def test_a_running_source_follows_its_next_hop(make_lab, start_daemon, how, gateway):
    lab = make_lab(ipv6=True)
    outputs = {"wire": {"interface": "lab0", "gateway": gateway}, "file": {"pcap": "out.pcap"}}
    daemon = start_daemon("--threads 2 -c", scenario([], outputs=outputs), inside=lab.near)
    daemon.start(source("a", rate=200, output=["wire", "file"]))
    daemon.await_more(5)
    replace_gateway(lab, how)
    wait_until(lambda: f"has moved to {NEW_MAC}" in daemon.process.err)
    daemon.await_more(5)
    tap = lab.tap()
    daemon.await_more(10)
    daemon.shutdown()
    sent = [frame for frame in tap.frames() if frame[12:14] == b"\x08\x00"]
    assert {frame[:6].hex(":") for frame in sent} == {NEW_MAC}
    assert captures.read("out.pcap")[-1].frame[:6].hex(":") == NEW_MAC


def test_a_static_neighbour_is_not_moved(lab, start_daemon):
    lab.pin_neighbours()
    daemon = start_daemon(f"-i lab0 --gateway {FAR_IP}", inside=lab.near)
    daemon.start(source("a"))
    replace_gateway(lab, "announcement")
    daemon.await_more(300)
    tap = lab.tap()
    daemon.await_more(10)
    assert {frame[:6].hex(":") for frame in tap.frames()} == {FAR_MAC}


def test_a_next_hop_that_has_gone_is_warned_of(lab, start_daemon):
    daemon = start_daemon(f"-i lab0 --gateway {FAR_IP}", inside=lab.near)
    daemon.start(source("a"))
    lab.far.ip("address flush dev lab1", "link set lab1 down", "link set lab1 up")
    wait_until(lambda: f"{FAR_IP} has stopped answering" in daemon.process.err)


@pytest.mark.parametrize("backend", ["xdp", "packet"])
def test_frames_over_an_mtu_that_was_cut_are_too_big(lab, start_daemon, backend):
    daemon = start_daemon(f"-i lab0 --dst-mac {FAR_MAC} --backend {backend}", inside=lab.near)
    daemon.start(source("large", size=1400), source("small"))
    daemon.await_more(20, "large")
    lab.near.ip("link set lab0 mtu 1000")
    lab.far.ip("link set lab1 mtu 1000")
    wait_until(lambda: daemon.call("stats")["dropped"] > 200)
    lab.far.ip("link set lab1 mtu 1500")
    lab.near.ip("link set lab0 mtu 1500")
    daemon.await_more(20, "large")
    report = daemon.shutdown()
    assert set(report["outputs"][0]["drops"]) == {"too_big"}
    assert report["packets"] == lab.arrived() and report["sources"][1]["dropped"] == 0


@pytest.mark.parametrize("state", ["missing", "down"])
def test_the_daemon_takes_up_interfaces_that_come_later(host, start_daemon, state):
    if state == "down":
        host.ip("link add lab0 type veth peer name lab1")
    daemon = start_daemon(CABLE, "-c", scenario([source("configured")]), inside=host)
    daemon.start(source("started"))
    wait_until(lambda: daemon.call("stats")["dropped"] > 20)
    assert daemon.call("stats")["outputs"][0]["state"] == "waiting"
    assert "lab0" in daemon.process.err and "waiting for it" in daemon.process.err
    lay_cable(host) if state == "missing" else host.ip("link set lab0 up", "link set lab1 up")
    daemon.await_more(50, "started")
    report = daemon.shutdown()
    assert report["received"]["packets"] == report["packets"] and report["received"]["lost"] == 0
    assert all(each["packets"] > 0 for each in report["sources"])
    assert report["outputs"][0]["drops"]["no_carrier"] > 20
    [outage] = report["received"]["outages"]  # the time without a link
    assert outage["start"] < outage["duration"]


def test_an_idle_daemon_takes_up_a_late_interface_and_may_end_without_one(host, start_daemon):
    start_daemon("-i lab0", inside=host).shutdown()
    daemon = start_daemon("-i lab0", inside=host)
    lay_cable(host)
    wait_until(lambda: daemon.call("stats")["outputs"][0]["state"] == "open")
