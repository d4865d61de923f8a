"""A device under test: a namespace that forwards between two bare ports of a tester."""
import json
import subprocess

from network import Namespace
from programs import freshet

GATEWAY, BACK_GATEWAY = "198.18.0.254", "198.19.0.254"
GATEWAY6, BACK_GATEWAY6 = "2001:2::fe", "2001:2:0:1::fe"


class Router:
    """`tester` holds lab0 and lab1, with no addresses. They face dut0 and dut1 in `device`."""

    def __init__(self, ipv6=False):
        self.tester, self.device = Namespace(), Namespace()
        self.gateway = GATEWAY6 if ipv6 else GATEWAY
        self.tester.sysctl("net.ipv6.conf.default.disable_ipv6", 1)
        self.device.sysctl("net.ipv6.conf.default.disable_ipv6", int(not ipv6))
        self.device.sysctl("net.ipv6.conf.default.accept_dad", 0)
        self.device.sysctl("net.ipv6.conf.all.forwarding" if ipv6 else "net.ipv4.ip_forward", 1)
        addresses = ([f"{GATEWAY6}/64", f"{BACK_GATEWAY6}/64"] if ipv6 else
                     [f"{GATEWAY}/16", f"{BACK_GATEWAY}/16"])
        for port, address in enumerate(addresses):
            self.tester.ip(f"link add lab{port} type veth peer name dut{port} "
                           f"netns {self.device.path}", f"link set lab{port} up")
            self.device.ip(f"link set dut{port} up", f"address add {address} dev dut{port}")
            # Or a busy host, which is slow to answer for an address, makes the router lose packets.
            self.device.sysctl(f"net.ipv{6 if ipv6 else 4}.neigh.dut{port}.unres_qlen_bytes", 2**23)

    def pin_neighbours(self):
        """While it waits for ARP it holds packets, and later ones may overtake them."""
        for port, address in enumerate(("198.18.0.1", "198.19.0.1")):
            mac = f"02:00:00:00:0b:0{port}"
            self.tester.ip(f"link set lab{port} address {mac}")
            self.device.ip(f"neighbour replace {address} lladdr {mac} dev dut{port}")

    def rule(self, text, hook="forward", kind="filter"):
        self.device.run("nft -f -", f"table inet dut {{ chain {hook} {{ "
                        f"type {kind} hook {hook} priority 0; {text}; }}; }}")

    def police(self, pps, burst):
        self.rule(f"limit rate over {pps}/second burst {burst} packets counter drop")

    def counted(self):
        """The packets that the rules' counters have seen."""
        with self.device.entered():
            listing = subprocess.check_output(["nft", "-j", "list", "ruleset"], timeout=60)
        return sum(step["counter"]["packets"] for item in json.loads(listing)["nftables"]
                   for step in item.get("rule", {}).get("expr", []) if "counter" in step)

    def queue(self, rate, limit):
        """One FIFO of `limit` bytes on the way out."""
        self.device.run(f"tc qdisc add dev dut1 root tbf rate {rate} burst 2000 limit {limit}")

    @property
    def ports(self):
        return f"-i lab0 --receive lab1 --gateway {self.gateway}"

    def freshet(self, *arguments, after="", **options):
        return freshet(*arguments, self.ports, after, inside=self.tester, **options)

    def close(self):
        self.tester.close()
        self.device.close()
