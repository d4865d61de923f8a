"""DPDK ports, against testpmd and against each other, on virtual devices only."""
import os
import shutil
import signal
import socket
import subprocess
import time
from pathlib import Path

import pytest

import captures
import dpdk
import handmade
from dpdk import ANY_MAC, Testpmd, memif, port
from programs import BUILD, UNHURRIED, freshet, run, scenario, source, spawn, wait_until

pytestmark = pytest.mark.skipif(not dpdk.IS_AVAILABLE, reason="it needs the module and testpmd")

JUMBO = ",bsize=9216"

# Two ports of one process, with a cable between them.
NEAR, FAR = port(1, "client", "cable.sock", JUMBO), port(0, "server", "cable.sock", JUMBO)
CABLE = f"-i {NEAR} --receive {FAR}"


def listen(*arguments):
    receiver = spawn("recv --json -i", port(role="server"), *arguments)
    wait_until(lambda: "listening" in receiver.err or receiver.popen.poll() is not None)
    return receiver


@pytest.mark.parametrize("threads", [1, 2])
def test_testpmd_counts_what_was_sent(start_daemon, threads):
    # testpmd can crash if it polls a second queue during the handshake.
    with Testpmd(memif(role="server", options=JUMBO), waits=True,
                 options=f"--rxq={threads} --txq={threads}") as peer:
        daemon = start_daemon("-i", port(options=JUMBO), ANY_MAC, f"--threads {threads}")
        wait_until(lambda: daemon.call("stats")["outputs"][0]["state"] == "open")
        peer.start()
        daemon.start(*[source(name, 2000, "poisson", count=10, size="imix", packets=5000)
                       for name in "ab"], source("jumbo", 1000, size=9014, packets=100))
        wait_until(lambda: set(daemon.states().values()) == {"finished"})
        report = daemon.call("stats")
        assert (report["packets"], report["outputs"][0]["backend"]) == (10_100, "dpdk")
        wait_until(lambda: peer.counters()["RX-packets"] >= report["packets"])
        counted = peer.counters()
        assert (counted["RX-packets"], counted["RX-bytes"]) == (report["packets"], report["bytes"])
        daemon.shutdown()


def test_its_frames_are_those_of_a_file():
    plan = scenario([source("a", count=3, size="imix", packets=300, stamp=False)])
    run(plan, "-i dpdk:net_pcap0,tx_pcap=wire.pcap -w file.pcap", ANY_MAC, UNHURRIED)
    wire, file = ([each.frame for each in captures.read(f"{name}.pcap")]
                  for name in ("wire", "file"))
    assert len(wire) == 300 and wire == file


@pytest.mark.parametrize("flags", ["", "--dst 2001:2:0:9::1", "--vlan 7", "--size 9014"])
def test_two_ports_on_one_cable_find_each_other_and_lose_nothing(flags):
    report = run(CABLE, "--rate 2000 --count 4 --packets 1000 --max-loss 0", flags, UNHURRIED)
    received = report["received"]
    assert (received["packets"], received["lost"], received["clock"]) == (1000, 0, "software")
    assert received["ports"] == [
        {"name": FAR, "packets": 1000, "bytes": report["bytes"], "drops": 0}]
    assert 0 < received["latency"]["min"] and report["verdict"]["outcome"] == "passed"


def test_a_size_over_the_mtu_is_refused():
    report = run("-i dpdk:net_pcap0,tx_pcap=wire.pcap --rate 1000 --packets 5 --size 1514", ANY_MAC)
    assert report["packets"] == 5
    refusal = freshet("run -i dpdk:net_pcap0,tx_pcap=wire.pcap --rate 1000 --packets 5 --size 1515",
                      ANY_MAC, status=2)
    assert "MTU" in refusal.err


def test_a_memif_takes_no_frame_of_several_buffers():
    cable = ["-i", port(1, socket="a.sock"), "--receive", port(0, "server", "a.sock")]
    assert "2030" in freshet("run --rate 1 --packets 1 --size 2045", *cable, status=2).err


def test_jumbo_frames_survive_a_full_ring():
    small_ring = NEAR.replace("rsize=14", "rsize=2")
    report = run("-i", small_ring, "--receive", FAR, "--size 9014 --rate 2000 --batch 50",
                 "--packets 100", UNHURRIED)
    assert (report["received"]["packets"], report["received"]["bytes"]) == (100, 901_400)


def test_a_device_keeps_its_options():
    sending = f"run --rate 1000 --packets 1 {ANY_MAC} {UNHURRIED}"
    refusal = freshet(sending, "-i dpdk:net_pcap0,tx_pcap=a.pcap",
                      "--receive dpdk:net_pcap0,tx_pcap=b.pcap", status=2)
    assert "already open as net_pcap0,tx_pcap=a.pcap" in refusal.err
    freshet(sending, "-i dpdk:net_pcap0 --receive dpdk:net_pcap0,tx_pcap=c.pcap")
    assert captures.read("c.pcap")


def test_queues_that_no_thread_would_read_are_refused():
    listening = "recv --duration 10ms -i dpdk:net_af_packet0,iface=lo,qpairs=2"
    assert "--receive-threads" in freshet(listening, status=2).err
    assert "read as loss" in freshet(listening, "--receive-threads 2").err


def test_a_frozen_server_does_not_keep_its_client_from_ending():
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as server:
        server.bind("\0frozen.sock")
        server.listen(0)
        report = freshet("recv --json --duration 2 -i", port(socket="frozen.sock")).json
        server.setblocking(False)
        server.accept()[0].close()  # so the client did call
    assert report["packets"] == 0


def test_a_signal_ends_a_run_whose_queue_never_empties():
    receiver = listen()
    sender = spawn("run --json --rate 100kpps --duration 60 --max-lag 1000s -i", port())
    wait_until(lambda: int(Path(f"/proc/{sender.popen.pid}/stat").read_text().split()[13]) > 100)
    receiver.popen.send_signal(signal.SIGSTOP)
    time.sleep(0.5)  # for the ring to fill
    sender.popen.terminate()
    sender.popen.wait(20)
    receiver.popen.kill()
    assert sender.wait(sender.popen.returncode).json["outputs"][0]["drops"]["queue_full"] > 0


@pytest.mark.parametrize("command", ["run --rate 1", "rfc2544", "search --rate 1"])
def test_a_device_that_cannot_be_opened_leaves_no_earlier_pass(command):
    Path("old.xml").write_text('<testsuite errors="0"/>')
    freshet(command, "-i dpdk:net_none0 --receive dpdk:net_null0 --junit old.xml", status=1)
    assert 'errors="1"' in Path("old.xml").read_text()


def test_a_replayed_runt_is_padded_for_the_cards_sake():
    frames = [bytes(range(12)) + b"\x88\xb5"]
    freshet("replay", handmade.save(frames), "-i dpdk:net_pcap0,tx_pcap=wire.pcap")
    assert [each.frame for each in captures.read("wire.pcap")] == [frames[0] + bytes(3)]


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="it needs two processors")
def test_dpdks_threads_keep_off_the_workers_processors(start_daemon):
    cpu = max(os.sched_getaffinity(0))
    daemon = start_daemon(f"-i dpdk:net_null0 --cpus {cpu}")
    threads = Path(f"/proc/{daemon.process.popen.pid}/task").iterdir()
    assert [(each / "comm").read_text() for each in threads
            if cpu in os.sched_getaffinity(int(each.name))] == ["worker\n"]


def test_a_percentage_is_of_the_links_speed():
    report = run(CABLE, "--rate 0.001% --size 1226 --duration 100ms", UNHURRIED)
    assert report["packets"] == 10  # a memif says that it has 100 Gbit/s, and these take 10 kbit


@pytest.mark.parametrize("mode, lost", [("io", 0), ("rxonly", 200)])
def test_a_device_between_two_ports_is_judged(mode, lost):
    with Testpmd(memif(0, "server"), memif(1, "server"), mode=mode):
        report = run("-i", port(0), "--receive", port(1), "--rate 1000 --packets 200 --max-loss 0",
                     "--linger 5s" * (not lost), ANY_MAC, UNHURRIED, status=3 if lost else 0)
    assert report["received"]["lost"] == lost


def test_one_port_sends_and_receives():
    with Testpmd(memif(role="server"), mode="macswap"):
        report = run("-i", port(), "--receive dpdk:net_memif0 --rate 1000 --packets 200",
                     "--linger 5s", ANY_MAC, UNHURRIED)
    assert report["received"]["packets"] == 200


@pytest.mark.parametrize("threads", [1, 2])
def test_recv_answers_arp_and_measures_another_process(threads):
    receiver = listen(f"--packets 4000 --receive-threads {threads} --flows")
    run("-i", port(), f"--rate 100 --count 100 --packets 4000 --threads {threads}", UNHURRIED)
    received = receiver.wait().json
    assert (received["packets"], received["lost"], received["reordered"]) == (4000, 0, 0)
    assert len(received["flows"]) == 100


def test_a_replay_is_measured():
    freshet("run --rate 1000 --count 5 --packets 500 --size imix -w some.pcap")
    report = freshet("replay --json some.pcap", CABLE, UNHURRIED).report
    assert (report["received"]["packets"], report["received"]["lost"]) == (500, 0)


def test_trials_run_on_ports_that_stay_open():
    trials = f"--trial 100ms --settle 0 --tolerance 0.9 --json {UNHURRIED}"
    result, = freshet("rfc2544 --tests throughput --sizes 64 --max-rate 2kpps --bidirectional",
                      CABLE, trials).json["throughput"]
    assert result["pps"] > 0
    assert all(trial["lost"] == 0 < trial["sent"] for trial in result["trials"])
    assert freshet("search --rate 1000 --max-scale 2", CABLE, trials).json["scale"] > 0


def test_a_peer_that_leaves_is_a_lost_carrier_and_one_that_returns_is_served(start_daemon):
    daemon = start_daemon("-i", port(), ANY_MAC, "-c", scenario([source("flood", 50_000)]))

    def without_carrier():
        return daemon.call("stats")["outputs"][0]["drops"].get("no_carrier", 0)

    for _ in range(3):
        before = without_carrier()
        wait_until(lambda: without_carrier() > before)
        assert daemon.call("stats")["outputs"][0]["carrier"] is False
        with Testpmd(memif(role="server")) as peer:
            wait_until(lambda: peer.counters()["RX-packets"] > 1000)
    daemon.shutdown()


def test_a_receiver_outlives_senders_that_are_killed():
    receiver = listen()
    for _ in range(3):
        sender = spawn("run --rate 1 --topspeed --duration 60 -i", port(), ANY_MAC)
        status = Path(f"/proc/{sender.popen.pid}/stat")
        wait_until(lambda: int(status.read_text().split()[13]) > 30)  # ticks spent sending
        losses = receiver.err.count("has no carrier")
        sender.signal(signal.SIGKILL)
        wait_until(lambda: receiver.err.count("has no carrier") > losses)
    receiver.signal(signal.SIGINT)
    assert receiver.wait().json["packets"] > 0


@pytest.mark.parametrize("flags, status, words", [
    ("-i dpdk:ffff:ff:1f.7", 2, "no PCI device ffff:ff:1f.7; `dpdk-devbind.py --status`"),
    ("-i dpdk:net_nothing0", 1, "cannot open net_nothing0"),
    ("-i dpdk:net_null0 --eal=--nonsense", 1, "check --eal"),
    ("-i dpdk:net_null0 --backend xdp", 2, "bypasses the kernel"),
    (f"{CABLE} --timestamps hardware", 2, "only software timestamps")])
def test_what_cannot_work_is_refused_with_the_remedy(flags, status, words):
    assert words in freshet("run --rate 10 --packets 1", flags, ANY_MAC, status=status).err


@pytest.mark.parametrize("driver, words", [
    ("ixgbe", "not bound for DPDK, but to ixgbe; run `modprobe vfio-pci`"),
    ("vfio-pci", "needs huge pages")])
def test_a_card_that_is_not_ready_is_refused_before_dpdk_starts(driver, words):
    """The card exists only in a stand-in for /sys, which has no huge pages."""
    card = Path("sys/bus/pci/devices/ffff:03:00.0")
    card.mkdir(parents=True)
    (card / "driver").symlink_to(f"../../drivers/{driver}")
    wrapper = ["unshare", "-m", "sh", "-c", 'mount --bind sys /sys && exec "$0" "$@"']
    assert words in freshet("run --rate 10 -i dpdk:ffff:03:00.0", wrapper=wrapper, status=1).err


def test_without_the_module_only_a_dpdk_port_is_refused():
    program = shutil.copy(BUILD / "freshet", ".")
    assert "librte" not in subprocess.check_output(["ldd", program], text=True)
    refusal = subprocess.run([program, "run", "--rate", "1", "-i", "dpdk:net_null0"], text=True,
                             capture_output=True, timeout=60)
    assert refusal.returncode == 1 and "install the package freshet-dpdk" in refusal.stderr


def test_check_opens_no_device():
    freshet("check --rate 10 -i dpdk:net_pcap0,tx_pcap=wire.pcap")
    assert not Path("wire.pcap").exists()
