"""DPDK's drivers on bound cards, beside the kernel's."""
import pytest

from guest import UNHURRIED, from_manual, source
from machine import CABLES, wait_until

HUGE_PAGES = "/sys/kernel/mm/hugepages/hugepages-2048kB/nr_hugepages"

each_cable = pytest.mark.parametrize("cable", CABLES[:2], ids=lambda cable: cable.driver)


def address_of(guest, card):
    return guest.run(f"ethtool -i {card.name} | sed -n 's/^bus-info: //p'").out.strip()


@pytest.fixture
def bind(guest, change):
    """Gives a card to DPDK until the case ends, and returns its name as a port."""
    change("dpkg --install /mnt/freshet-dpdk.deb", "dpkg --purge freshet-dpdk")
    change(f"echo 160 >{HUGE_PAGES}", f"echo 0 >{HUGE_PAGES}")
    bound = []

    def take(card):
        address = address_of(guest, card)
        move = (f"cd /sys/bus/pci/devices/{address}; echo {address} >driver/unbind;"
                f"echo {{}} >driver_override; echo {address} >/sys/bus/pci/drivers_probe")
        bound.append((card, move.format("")))
        guest.run("modprobe uio_pci_generic;" + move.format("uio_pci_generic"))
        return f"dpdk:{address}"

    yield take
    guest.run("systemctl stop freshet.socket freshet.service")
    for card, move in bound:
        guest.run(f"""{move}; udevadm settle
                      name=$(grep -l {card.mac} /sys/class/net/*/address | cut -d/ -f5)
                      ip link set $name name {card.name}; ip link set {card.name} up""")
        guest.await_carrier(card)


@each_cable
def test_dpdk_agrees_with_the_kernels_counters(guest, cable, bind):
    near = bind(cable.near)
    before = guest.counted(cable.far, "rx")
    report = guest.run(f"freshet run --json -i {near} --dst-mac {cable.far.mac} {UNHURRIED} "
                       "--rate 100pps --count 2 --threads 2 --packets 200").json
    assert (report["packets"], report["outputs"][0]["backend"]) == (200, "dpdk")
    wait_until(lambda: guest.counted(cable.far, "rx") - before >= 200)
    assert guest.counted(cable.far, "rx") - before == 200


@each_cable
def test_dpdk_back_to_back_with_jumbo_frames(guest, cable, bind):
    near, far = bind(cable.near), bind(cable.far)
    report = guest.run(f"freshet run --json -i {near} --receive {far} {UNHURRIED} --rate 50pps "
                       "--size 4000 --packets 50").json
    assert (report["received"]["packets"], report["received"]["lost"]) == (50, 0)
    assert report["received"]["ports"][0]["drops"] == (None if cable is CABLES[0] else 0)


def test_dpdk_under_systemd_follows_the_carrier(guest, bind):
    cable = CABLES[1]
    near = bind(cable.near)
    guest.drop_in("dpdk.conf", from_manual("dpdk.conf", "freshet-ports.7"))
    guest.serve(source("steady"), outputs={"lab": {"interface": near, "dst_mac": cable.far.mac}})
    guest.await_more(20)
    assert "another Freshet is using" in guest.run(f"freshet run --rate 1 -i {near}", 1).err
    guest.set_carrier(cable.near, False)
    try:
        wait_until(lambda: guest.ctl("stats")["outputs"][0]["drops"].get("no_carrier"))
    finally:
        guest.set_carrier(cable.near, True)
    guest.await_more(20)


def test_dpdk_says_what_is_missing(guest, bind):
    card = CABLES[0].near
    command = f"freshet run --rate 1 --packets 1 -i dpdk:{address_of(guest, card)}"
    assert "not bound for DPDK, but to virtio-pci" in guest.run(command, 1).err
    bind(card)
    assert "needs huge pages" in guest.run(f"echo 0 >{HUGE_PAGES}; {command}", 1).err
