"""A replay's loss and latency, through devices whose own counters give the right answer."""
import pytest

import handmade
from handmade import ACK, CLIENT6, MS, SERVER6, ether, filler, fragments, numbered, save, tcp, udp
from measuring import stamped
from network import Tap
from programs import UNHURRIED, scenario, wait_until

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
    device.device.ip("link set dut1 mtu 600")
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
