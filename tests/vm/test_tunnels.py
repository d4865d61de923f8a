"""`layers` through the tunnels of the guest's kernel, which has more of them than most hosts'."""
import json

import pytest

from guest import UNHURRIED

ENDS = "local 198.18.0.254 remote 198.18.0.1"
OUTER = {"ipv4": {"dst": "198.18.0.254"}}
INNER = [{"ipv4": {"src": "10.0.0.0/24"}}, {"udp": {}}]
BRIDGED = [{"ethernet": {"dst_mac": "02:00:00:00:00:77"}}, *INNER]

# The device's end, and layers with the id that it expects or with another.
TUNNELS = {
    "ipip": (f"type ipip {ENDS}",
             lambda n: [{"ipv4": {"src": f"198.18.0.{n - 6}", "dst": "198.18.0.254"}}, *INNER]),
    "gre": (f"type gre {ENDS} key 7 csum",
            lambda n: [OUTER, {"gre": {"key": n, "checksum": "good"}}, *INNER]),
    "gretap": (f"address 02:00:00:00:00:77 type gretap {ENDS} key 7 seq",
               lambda n: [OUTER, {"gre": {"key": n, "sequence": "0-999"}}, *BRIDGED]),
    "geneve": ("address 02:00:00:00:00:77 type geneve id 7 remote 198.18.0.1",
               lambda n: [OUTER, {"udp": {}}, {"geneve": {"vni": n}}, *BRIDGED]),
}


@pytest.mark.parametrize("name", TUNNELS)
def test_the_kernel_takes_the_packet_out(guest, change, name):
    end, layers = TUNNELS[name]
    change(f"""ip netns add dut; ip netns add tester
        ip netns exec dut sysctl -q net.ipv4.ip_forward=1 net.ipv4.conf.all.rp_filter=0 \\
            net.ipv4.conf.default.rp_filter=0
        for n in 0 1; do
            ip -n tester link add lab$n type veth peer name dut$n netns dut
            ip -n tester link set lab$n up; ip -n dut link set dut$n up
        done
        ip -n dut address add 198.18.0.254/16 dev dut0
        ip -n dut address add 198.19.0.254/16 dev dut1
        ip -n dut neighbour add 198.19.0.1 lladdr 02:00:00:00:00:02 dev dut1
        ip -n dut link add inside {end}; ip -n dut link set inside up""",
           "ip netns del dut; ip netns del tester")
    for number, lost in (7, 0), (8, 20):
        received = guest.run(
            f"ip netns exec tester freshet run --json -i lab0 --receive lab1 {UNHURRIED} "
            f"--gateway 198.18.0.254 --rate 100pps --packets 20 --size imix "
            f"--layers '{json.dumps(layers(number))}'").json["received"]
        assert (received["packets"], received["lost"]) == (20 - lost, lost)
