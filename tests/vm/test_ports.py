"""Two cards on one cable, with real drivers."""
import time

import pytest

from guest import UNHURRIED, from_manual, source
from machine import CABLES, Card, wait_until

ADDRESSES = {"ipv4": {"src": "198.18.0.1", "dst": "198.19.0.1"},
             "ipv6": {"src": "2001:2::1", "dst": "2001:2:0:1::1"}}
TRIALS = "--trial 1s --max-lag 500ms --linger 1500ms --timing relaxed"

each_family = pytest.mark.parametrize("family", ADDRESSES)


def across(cable, family="ipv4"):
    addresses = "--src {src} --dst {dst}".format(**ADDRESSES[family]) if family == "ipv6" else ""
    return f"--json -i {cable.near.name} --receive {cable.far.name} {addresses}"


def run(cable, packets, flags="", family="ipv4"):
    return (f"freshet run {across(cable, family)} {UNHURRIED} --rate 100pps --packets {packets} "
            + flags)


def assert_all_arrived(report, packets):
    assert (report["packets"], report["received"]["packets"]) == (packets, packets)
    assert report["received"]["lost"] == 0


def serve_across(guest, cable, *sources, **output):
    guest.serve(*sources, receive=cable.far.name,
                outputs={"lab": {"interface": cable.near.name, **output}})


def await_arrivals(guest, packets):
    wait_until(lambda: guest.ctl("stats")["received"]["packets"] >= packets)
    assert_all_arrived(guest.ctl("stats"), packets)


@each_family
def test_back_to_back_run(guest, cable, family):
    assert_all_arrived(guest.run(run(cable, 20, family=family)).json, 20)


@each_family
def test_back_to_back_rfc2544(guest, cable, family):
    report = guest.run(f"freshet rfc2544 {across(cable, family)} {TRIALS} --tests throughput "
                       "--sizes 128 --max-rate 200pps").json
    assert [(each["pps"], each["limited_by"]) for each in report["throughput"]] == [
        (200, "max_rate")]


@each_family
def test_back_to_back_search(guest, cable, family):
    report = guest.run(f"freshet search {across(cable, family)} {TRIALS} --rate 50pps "
                       "--max-scale 2").json
    assert (report["scale"], report["limited_by"]) == (2, "max_rate")


@each_family
def test_back_to_back_daemon(guest, cable, family):
    serve_across(guest, cable, source("a", packets=20, packet=ADDRESSES[family]))
    await_arrivals(guest, 20)


# QEMU cannot take an e1000e's carrier away.
@pytest.mark.parametrize("cable", [each for each in CABLES if each.driver != "e1000e"],
                         ids=lambda cable: cable.driver)
def test_a_run_waits_for_the_carrier(guest, cable):
    guest.set_carrier(cable.near, False)
    try:
        guest.await_carrier(cable.near, is_up=False)
        job = guest.start(run(cable, 20, "2>/tmp/carrier.log"))
        wait_until(lambda: guest.holds("grep -i 'waiting.*carrier' /tmp/carrier.log"))
        time.sleep(2)
    finally:
        guest.set_carrier(cable.near, True)
        guest.await_carrier(cable.near)
    assert_all_arrived(job.wait().json, 20)
    guest.run("rm /tmp/carrier.log")


def test_no_xdp_program_is_left_attached(guest, cable):
    def has_program():
        return any("xdp" in guest.link(card) for card in (cable.near, cable.far))

    holder = guest.start(f"exec /mnt/attach_xdp {cable.near.name} 60")
    wait_until(has_program)  # so one would be seen
    guest.run(f"kill {holder.pid}")
    wait_until(lambda: not has_program())

    guest.run(run(cable, 5, "--backend xdp"))
    assert not has_program()
    guest.run(run(cable, 5, "--backend xdp --gateway 198.18.0.77"), 1)
    assert not has_program()
    for ending in ("kill $!; sleep 0.6; kill $! || true", "kill -KILL $!"):
        guest.run(f"""sent() {{ cat /sys/class/net/{cable.near.name}/statistics/tx_packets; }}
                      before=$(sent)
                      {run(cable, 6000, '--backend xdp')} &
                      until (($(sent) > before + 20)); do kill -0 $!; sleep 0.1; done
                      {ending}; wait""")
        assert not has_program()


@pytest.fixture
def forwarded(guest, change):
    """Makes the guest a router whose default route ends in a dummy, and counts what goes there."""
    change("""ip link add uplink up type dummy
              ip address add 192.0.2.1/24 dev uplink
              ip route add default via 192.0.2.2
              sysctl net.ipv4.ip_forward=1""", "sysctl net.ipv4.ip_forward=0; ip link del uplink")
    return lambda: guest.counted(Card("uplink", None), "tx")


def test_a_forwarding_host_passes_no_test_packet_on(guest, cable, forwarded):
    to_own_address = f"--dst-mac {cable.far.mac}"
    guest.run(f"freshet run -i {cable.near.name} {to_own_address} --max-lag 30s --rate 100pps "
              "--packets 10")
    wait_until(lambda: forwarded() == 10)  # with nothing receiving, the host does forward them

    for flags in ("", to_own_address):
        assert_all_arrived(guest.run(run(cable, 50, flags)).json, 50)
    serve_across(guest, cable, source("a", packets=50))
    await_arrivals(guest, 50)
    assert forwarded() == 10


def test_the_forwarding_drop_in_stops_frames_to_the_ports_own_address(guest, cable, forwarded):
    guest.drop_in("forwarding.conf", from_manual("forwarding.conf"))
    serve_across(guest, cable, source("a", packets=50), dst_mac=cable.far.mac)
    await_arrivals(guest, 50)
    assert forwarded() == 0


def test_tcp_frames_are_counted_with_gro_on(guest, cable):
    def settings():
        link = guest.link(cable.far)
        return guest.run(f"ethtool -k {cable.far.name}").out, link["flags"], link["promiscuity"]

    before = settings()
    assert "generic-receive-offload: on" in before[0]
    # Only frames that arrive together are merged.
    report = guest.run(f"freshet run {across(cable)} {UNHURRIED} --protocol tcp --size 1514 "
                       f"--dst-mac {cable.far.mac} --rate 20kpps --packets 200").json
    assert_all_arrived(report, 200)
    assert report["received"]["bytes"] == 200 * 1514
    assert settings() == before


def test_received_ports(guest, cable):
    port, = guest.run(run(cable, 50, "--size 200")).json["received"]["ports"]
    assert (port["name"], port["packets"], port["bytes"], port["drops"]) == (
        cable.far.name, 50, 50 * 200, 0)


@pytest.mark.parametrize("step", [3600, -3600])
def test_a_step_of_the_clock_is_no_latency(guest, cable, step):
    serve_across(guest, cable, source("a"))
    guest.await_more(50)
    guest.run(f"date -s '{step} seconds'")
    guest.await_more(100)
    guest.ctl("stop a")
    await_arrivals(guest, guest.ctl("stats")["packets"])
    latency = guest.ctl("stats")["received"]["latency"]
    assert -0.01 < latency["min"] and latency["max"] < 5


def test_a_changed_next_hop_is_followed(guest, cable, change):
    far = cable.far.name
    change(f"""ip netns add hop
               ip link set {far} netns hop
               ip netns exec hop sysctl net.ipv4.conf.all.arp_notify=1
               ip -n hop address add 198.18.0.254/24 dev {far}
               ip -n hop link set {far} up""",
           f"""ip -n hop link set {far} down address {cable.far.mac} netns 1
               ip netns del hop
               ip link set {far} up
               until grep -qx 1 /sys/class/net/{far}/carrier; do sleep 0.1; done""")
    wait_until(lambda: guest.holds(f"ip -n hop link show {far} | grep LOWER_UP"))
    guest.serve(source("a"), outputs={
        "lab": {"interface": cable.near.name, "gateway": "198.18.0.254"}})
    guest.await_more(150)
    # IP counts only the frames that are addressed to the card.
    taken = guest.run(f"""ip netns exec hop bash -ec '
        ip link set {far} address 52:54:00:00:99:99
        sleep 2
        for _ in 1 2; do awk "/^Ip: [0-9]/ {{print \\$4}}" /proc/net/snmp; sleep 1; done'""")
    before, after = map(int, taken.out.split())
    assert after - before >= 80


def test_an_mtu_cut_reads_too_big(guest, cable, change):
    guest.serve(source("big", size=1400), outputs={
        "lab": {"interface": cable.near.name, "backend": "xdp", "dst_mac": cable.far.mac}})
    guest.await_more(20)
    change(f"ip link set {cable.near.name} mtu 1000",
           f"""ip link set {cable.near.name} mtu 1500
               until grep -qx 1 /sys/class/net/{cable.near.name}/carrier; do sleep 0.1; done""")
    guest.await_carrier(cable.near)  # some drivers reset the card
    time.sleep(1)
    before = guest.ctl("stats")["outputs"][0]
    time.sleep(2)
    after = guest.ctl("stats")["outputs"][0]
    dropped = after["dropped"] - before["dropped"]
    assert after["drops"].get("too_big", 0) - before["drops"].get("too_big", 0) == dropped > 100


def test_a_hot_plugged_card_is_taken_up_within_two_seconds(guest, cable):
    card = Card(f"hot{cable.hub}", f"52:54:00:00:0{cable.hub}:0c")
    guest.write(f"/etc/systemd/network/10-{card.name}.link",
                f"[Match]\nMACAddress={card.mac}\n[Link]\nName={card.name}\n")
    guest.run("udevadm control --reload")
    guest.serve(source("a"), receive=cable.far.name, outputs={"lab": {"interface": card.name}})
    assert guest.ctl("stats")["packets"] == 0
    guest.plug(cable, card)
    try:
        wait_until(lambda: guest.holds(f"ip link show {card.name}"))
        report = guest.run(f"""ip link set {card.name} up
            until grep -qx 1 /sys/class/net/{card.name}/carrier; do sleep 0.05; done
            sleep 2; freshet ctl --json stats""").json
        assert report["packets"] > 0
        wait_until(lambda: guest.ctl("stats")["received"]["packets"] >= 50)
        assert guest.unit("NRestarts") == "0"
    finally:
        guest.unplug(card)
