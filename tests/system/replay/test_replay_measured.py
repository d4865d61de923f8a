"""A replay's loss and latency, through devices whose own counters give the right answer."""
import pytest

import handmade
from handmade import ACK, CLIENT6, MS, SERVER6, ether, filler, fragments, numbered, save, tcp, udp
from measuring import stamp, stamped
from network import Tap
from programs import UNHURRIED, freshet, scenario, wait_until

REPLAY = f"replay --json --linger 300ms {UNHURRIED}"


def with_routes(router):
    """The router takes the capture's servers to be on the link of the receiving port."""
    router.device.ip("route add 10.0.0.0/8 dev dut1" if "." in router.gateway
                     else "route add fd00:2::/64 dev dut1")
    for port in ("all", "dut0"):
        router.device.sysctl(f"net.ipv4.conf.{port}.rp_filter", 0)
    return router


@pytest.fixture
def device(router):
    return with_routes(router)


def received(device, frames, *flags, gap=MS // 10, **options):
    return device.freshet(REPLAY, save(frames, gap=gap), *flags, **options).report["received"]


def stream(count, size=100):
    return [ether(tcp(filler(size), seq=1000 + index * size, ident=index))
            for index in range(count)]


CAPTURES = {
    "ordinary": numbered(200),
    "stamped": stamped(range(200)),
    "tcp": stream(100) + [ether(tcp(b"", flags=ACK, ident=index)) for index in range(100)],
    "fragments": [ether(piece) for index in range(100)
                  for piece in fragments(udp(filler(200), ident=index + 1), 160)],
}


@pytest.mark.parametrize("name", CAPTURES)
def test_a_router_that_loses_every_tenth_is_seen_to(device, name):
    device.rule("ip dscp set ef; numgen inc mod 10 5 counter drop")
    found = received(device, CAPTURES[name])
    assert (found["packets"], found["lost"], device.counted()) == (180, 20, 20)
    assert found["dscp"] == {"46": 180} and 0 < found["latency"]["p50"] < 1
    assert [each.get("name") for each in found["sources"]] == ["replay"]


@pytest.mark.parametrize("name", ["ordinary", "stamped"])
def test_a_dead_router_fails(device, name):
    device.rule("drop")
    found = received(device, CAPTURES[name], "--max-loss 1%", status=3)
    assert (found["packets"], found["lost"], found["loss"]) == (0, 200, 1)


def test_the_packets_are_sent_unchanged(device):
    with device.device.entered():
        tap = Tap("dut0")
    received(device, CAPTURES["ordinary"])
    assert [frame[6:] for frame in tap.frames() if frame[12:14] == b"\x08\x00"] == [
        frame[6:] for frame in CAPTURES["ordinary"]]
    tap.close()


def test_ipv6_addresses_are_answered_for(make_router):
    frames = [ether(udp(filler(30 + index), src=CLIENT6, dst=SERVER6)) for index in range(50)]
    found = received(with_routes(make_router(ipv6=True)), frames, "--max-loss 0")
    assert (found["packets"], found["lost"]) == (50, 0)


@pytest.mark.parametrize("flags, sent", [("--loop 5", 1000), ("--count 5", 1000),
                                         ("--loop 3 --unique-ip --topspeed", 600)])
def test_loops_and_clones_are_each_counted(device, flags, sent):
    device.rule("numgen inc mod 7 3 counter drop")
    found = received(device, CAPTURES["ordinary"], flags)
    assert (found["packets"], found["lost"]) == (sent - device.counted(), device.counted())
    assert found["latency"]["p99"] is not None and found["duplicates"] == 0


def test_a_nat_is_not_blamed(device):
    device.rule("masquerade fully-random", hook="postrouting", kind="nat")
    found = received(device, CAPTURES["ordinary"] + CAPTURES["fragments"], "--max-loss 0")
    assert found["packets"] == 400


def test_a_router_that_fragments_is_not_blamed(device):
    device.device.ip("link set dut1 mtu 600")
    # Each has its own id, since the router may interleave their fragments.
    frames = [ether(udp(filler(1358), ident=index + 1)) for index in range(50)] + stream(50, 1200)
    assert received(device, frames, "--max-loss 0")["packets"] == 100


@pytest.mark.parametrize("rule", ["accept", "ct state new accept"], ids=["split", "reassembled"])
def test_fragments_that_a_router_cuts_again_are_each_counted(device, rule):
    device.device.ip("link set dut1 mtu 600")
    device.rule(rule)
    frames = [ether(piece) for index in range(30)
              for piece in fragments(udp(filler(3000), ident=index + 1), 1480)]
    assert received(device, frames, "--max-loss 0")["packets"] == 90


def test_one_hosts_pieces_are_not_taken_for_anothers_fragments(device):
    device.device.ip("link set dut1 mtu 1000")
    frames = [ether(piece) for ident in range(1, 21)
              for piece in (*fragments(udp(filler(1200), ident=ident), 800),
                            udp(filler(1400), ident=ident, src="10.1.0.77"))]
    found = received(device, frames)
    assert (found["packets"], found["lost"], found["duplicates"]) == (60, 0, 0)


def test_a_fragment_that_lacks_a_piece_is_lost(device):
    # While it waits for ARP, the router may reorder the pieces.
    device.device.ip("link set dut1 mtu 600",
                     f"neighbour add {handmade.SERVER} lladdr {handmade.DST_MAC} dev dut1")
    device.device.run("nft -f -", "table netdev dut { chain out { type filter hook egress device "
                      "dut1 priority 0; ip frag-off & 0x1fff == 72 counter drop; }; }")
    frames = [ether(piece) for index in range(30)
              for piece in fragments(udp(filler(3000), ident=index + 1), 1480)]
    assert (received(device, frames)["lost"], device.counted()) == (30, 30)


def test_segments_that_gro_merges_are_each_counted(device):
    device.tester.run("ethtool -K lab1 gro on")
    device.device.run("ethtool -K dut1 tso off")
    device.tester.run("unshare -m sh", "mount -t sysfs none /sys && "
                      "echo 5000000 >/sys/class/net/lab1/gro_flush_timeout")
    with device.tester.entered():
        tap = Tap("lab1")
    found = received(device, stream(200), "--max-loss 0")
    assert (found["packets"], found["bytes"]) == (200, 200 * 154)
    assert len(tap.frames()) < 200, "nothing was merged"
    tap.close()


def test_what_no_router_forwards_is_left_out(device):
    local = [handmade.opaque(80), ether(udp(ttl=1)), ether(udp(dst="224.0.0.251")),
             ether(udp(dst="255.255.255.255")), ether(udp(src="169.254.1.1")),
             ether(handmade.patched(udp(filler(40)), 10, b"no"))]
    found = received(device, numbered(20) + local, "--max-loss 0")
    assert (found["packets"], found["lost"], found["unmeasured"]) == (20, 0, 6)


def test_a_subnets_broadcast_is_left_out(device):
    broadcast = b"\xff" * 6 + ether(udp(dst="198.18.0.255"))[6:]
    found = received(device, numbered(20) + [broadcast], "--max-loss 0")
    assert (found["packets"], found["unmeasured"]) == (20, 1)


@pytest.mark.parametrize("verdict, lost", [("accept", 0), ("drop", 20)])
def test_broadcasts_do_not_stand_in_for_equal_unicasts(router, verdict, lost):
    router.device.ip("link add br0 type bridge", "link set dut0 master br0",
                     "link set dut1 master br0", "link set br0 up")
    router.device.run("nft -f -", "table netdev dut { chain in { type filter hook ingress device "
                      f"dut0 priority 0; ip daddr {handmade.SERVER} {verdict}; }}; }}")
    frames = [ether(udp(filler(30 + index), dst=dst)) for index in range(20)
              for dst in (handmade.SERVER, "255.255.255.255")]
    found = freshet(REPLAY, save(frames), "-i lab0 --receive lab1",
                    inside=router.tester).report["received"]
    assert (found["lost"], found["duplicates"], found["unmeasured"]) == (lost, 0, 20)


@pytest.mark.parametrize("size", [43, 60, 70])
def test_padding_counts_as_it_was_sent(device, size):
    frames = [ether(udp(bytes([index]))).ljust(size, b"\0") for index in range(50)]
    report = device.freshet(REPLAY, save(frames)).report
    assert report["received"]["bytes"] == report["bytes"] == 50 * size


def in_vxlan(frame, **outer):
    return ether(udp(b"\x08\0\0\0\0\0\7\0" + frame, 50000, 4789, **outer))


def test_inner_clones_are_told_apart(device):
    device.rule("numgen inc mod 7 3 counter drop")
    frames = [in_vxlan(ether(udp(filler(90), ident=index))) for index in range(20)]
    found = received(device, frames, "--inner --count 100")
    assert (found["lost"], found["ambiguous"]) == (device.counted(), 0)


def end_vxlan(device):
    device.device.ip(f"link add vx address {handmade.DST_MAC} up type vxlan id 7 dstport 4789")
    device.device.sysctl("net.ipv4.conf.vx.rp_filter", 0)


def test_a_packet_captured_both_bare_and_in_a_tunnel_is_due_twice(device):
    end_vxlan(device)
    bare = numbered(20)  # first, because the way through the tunnel's end can be the slower
    found = received(device, bare + [in_vxlan(frame, src="198.18.0.1", dst="198.18.0.254")
                                     for frame in bare])
    assert (found["packets"], found["lost"], found["duplicates"]) == (40, 0, 0)


@pytest.mark.parametrize("nat", [False, True])
@pytest.mark.parametrize("name", ["ordinary", "tcp"])
def test_a_router_that_removes_a_tunnel_is_not_blamed(device, name, nat):
    end_vxlan(device)
    device.rule("numgen inc mod 10 5 counter drop")
    if nat:
        device.rule("masquerade", hook="postrouting", kind="nat")
    found = received(device, [in_vxlan(frame, src="198.18.0.1", dst="198.18.0.254")
                              for frame in CAPTURES[name]])
    assert (found["packets"], found["lost"], device.counted()) == (180, 20, 20)


@pytest.mark.parametrize("name", CAPTURES)
def test_a_router_that_adds_a_tunnel_is_not_blamed(router, name):
    router.device.ip("link add vx up type vxlan id 7 dstport 4789 remote 198.19.0.9",
                     "route add 10.2.0.0/16 dev vx",
                     f"neighbour add {handmade.SERVER} lladdr {handmade.DST_MAC} dev vx",
                     f"neighbour add 198.19.0.9 lladdr {handmade.DST_MAC} dev dut1")
    router.rule("numgen inc mod 10 5 counter drop")
    for port in ("all", "dut0"):
        router.device.sysctl(f"net.ipv4.conf.{port}.rp_filter", 0)
    found = received(router, CAPTURES[name])
    assert (found["packets"], found["lost"], router.counted()) == (180, 20, 20)


# The tunnel has the same addresses, so these need other ids than it.
FRAGMENTS = [ether(piece) for ident in range(1000, 1025)
             for piece in fragments(udp(filler(2000), ident=ident), 1200)]


@pytest.mark.parametrize("inner", [stream(50, 1200), FRAGMENTS], ids=["whole", "fragments"])
def test_a_tunnel_that_a_router_fragments_is_not_blamed(device, inner):
    device.device.ip("link set dut1 mtu 600")
    frames = [in_vxlan(frame, ident=index + 1) for index, frame in enumerate(inner)]
    found = received(device, frames, "--max-loss 0")
    assert (found["packets"], found["incomplete"]) == (50, 0)


def test_a_capture_with_nothing_to_know_again_is_not_measured(device):
    frames = [handmade.opaque(80)] * 20
    found = received(device, frames, "--max-loss 1%", status=3)
    assert (found["lost"], found["loss"], found["latency"]["p99"]) == (None, None, None)
    text = device.freshet("replay", UNHURRIED, "in.pcap").out
    assert "not measured" in text and "0 lost" not in text


def test_equal_packets_are_counted_but_not_timed_once_some_are_lost(device):
    device.rule("numgen inc mod 4 1 counter drop")
    found = received(device, [ether(udp())] * 200, "--max-latency 10s", gap=MS, status=3)
    assert (found["lost"], device.counted()) == (50, 50)
    assert found["latency"]["p99"] is None and found["ambiguous"] > 0


def test_duplicates_hide_no_loss(device):
    device.device.run("nft -f -", "table ip dut { chain forward { type filter hook forward priority"
                      " 0; numgen inc mod 4 1 counter drop; dup to 10.2.0.1 device dut1; }; }")
    found = received(device, CAPTURES["ordinary"])
    assert (found["lost"], found["duplicates"]) == (50, 150)
    assert received(device, [ether(udp())] * 200, gap=MS)["lost"] in (50, None)


def test_equal_packets_that_are_lost_and_duplicated_alike_are_not_measured(device):
    device.device.run("nft -f -", "table ip dut { chain forward { type filter hook forward priority"
                      " 0; numgen inc mod 2 1 drop; dup to 10.2.0.1 device dut1; }; }")
    found = received(device, [ether(udp())] * 200, "--max-loss 0", gap=MS, status=3)
    assert (found["packets"], found["lost"], found["longest_outage"]) == (200, None, None)


def test_a_clone_that_is_cut_off_has_an_outage(device):
    device.rule("ip daddr 10.2.0.3 counter drop")
    found = received(device, numbered(200), "--count 4 --address-step 1 --flows --max-outage 150ms",
                     gap=MS, status=3)
    assert [each["lost"] for each in found["flows"]] == [0, 0, device.counted(), 0]
    assert found["longest_outage"] > 0.15


def test_a_late_clones_outage_does_not_reach_back_to_the_start(device):
    device.rule("ip daddr 10.2.0.2 numgen inc mod 1000 0-39 drop")
    found = received(device, numbered(60), "--count 2 --address-step 1 --stagger 200ms",
                     gap=10 * MS)
    assert 0.39 < found["longest_outage"] < 0.5


@pytest.mark.parametrize("rule, lost", [("", 30), ("numgen inc mod 100 10-99", 20),
                                        ("numgen inc mod 100 5-24", 20)])
def test_a_sparse_direction_that_is_cut_off_has_an_outage(router, rule, lost):
    router.device.ip("route add 10.2.0.0/16 dev dut1", "route add 10.1.0.0/16 dev dut0")
    router.rule(f"iifname dut1 {rule} drop")
    back = {"src": handmade.SERVER, "dst": handmade.CLIENT}
    frames = [ether(udp(filler(30), 53, 40000, ident=index, **back) if index % 10 == 5 else
                    udp(filler(30), 40000, 53, ident=index)) for index in range(300)]
    found = router.freshet(REPLAY, save(frames, gap=2 * MS), "--flows --max-outage 200ms", status=3,
                           after="-I lab1 --receive lab0 --gateway 198.19.0.254").report["received"]
    assert [each["lost"] for each in found["flows"]] == [0, lost]
    assert found["longest_outage"] >= lost * 0.02 * 0.6


def test_a_looped_stamped_capture_is_timed_on_many_threads(device):
    frames = [ether(udp(stamp(index // 6, copy=index % 6))) for index in range(60)]
    found = received(device, frames, "--loop 50 --receive-threads 3 --max-loss 0 --max-latency 9s")
    assert (found["packets"], found["duplicates"]) == (3000, 0)


def test_both_directions_are_measured(router):
    router.device.ip("route add 10.2.0.0/16 dev dut1", "route add 10.1.0.0/16 dev dut0")
    router.rule("iifname dut1 numgen inc mod 5 0 counter drop")
    frames = [ether(udp(filler(30 + index), *ports, **ends)) for index in range(50)
              for ports, ends in (((40000, 53), {}),
                                  ((53, 40000), {"src": handmade.SERVER, "dst": handmade.CLIENT}))]
    found = router.freshet(REPLAY, save(frames), after="-I lab1 --receive lab0 "
                           "--gateway 198.19.0.254").report["received"]
    assert (found["packets"], found["lost"], router.counted()) == (90, 10, 10)


def test_the_daemon_measures_a_replay_that_is_started_again(device, start_daemon):
    device.rule("numgen inc mod 10 5 drop")
    save(CAPTURES["ordinary"], gap=MS // 10)
    replay = {"name": "a", "arrivals": {"model": "replay", "file": "in.pcap"}}
    daemon = start_daemon(device.ports, "--linger 300ms -c",
                          scenario([], daemon={"directory": "."}), inside=device.tester)
    for done in (1, 2):
        daemon.start(replay)
        daemon.await_state("a", "finished")
        wait_until(lambda: daemon.call("stats")["received"]["packets"] == 180 * done)
    found = daemon.shutdown()["received"]
    assert (found["lost"], [each["lost"] for each in found["sources"]]) == (40, [20])


def test_unstamped_packets_are_not_measured(device):
    unstamped = scenario([{"name": "a", "arrivals": {"model": "cbr", "rate": 1000}, "packets": 20,
                           "stamp": False}])
    found = device.freshet("run --json", unstamped, UNHURRIED).report["received"]
    assert (found["lost"], found["loss"], found["unmeasured"]) == (None, None, 20)
