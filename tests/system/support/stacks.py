"""Seeded random stacks, each as `layers` and as the same headers in Scapy."""
import ipaddress

from scapy.contrib.geneve import GENEVE
from scapy.contrib.gtp import GTP_U_Header
from scapy.contrib.igmp import IGMP
from scapy.contrib.mpls import MPLS
from scapy.layers.inet import ICMP, IP, TCP, UDP, IPOption, IPOption_LSRR
from scapy.layers.inet6 import (ICMPv6EchoRequest, IPv6, IPv6ExtHdrFragment, IPv6ExtHdrHopByHop,
                                IPv6ExtHdrSegmentRouting, RouterAlert)
from scapy.layers.l2 import ARP, GRE, Dot1AD, Dot1Q, Ether
from scapy.layers.ppp import PPP, PPPoE
from scapy.layers.vxlan import VXLAN
from scapy.packet import Raw


class Stack:
    """A field is a list of values, which packet number N takes in turn."""

    def __init__(self, random):
        self.random, self.layers, self.makers = random, [], []
        self.has_payload = True
        self.ethernet(random.randrange(4))

    def field(self, draw):
        return [draw() for _ in range(self.random.choice((1, 1, 1, 1, 1, 2, 3)))]

    def bits(self, width, least=0):
        return self.field(lambda: self.random.randrange(least, 2**width))

    def mac(self):
        return self.field(lambda: (b"\x02" + self.random.randbytes(5)).hex(":"))

    def address(self, version):
        first, more = (b"\x0a", 3) if version == 4 else (b"\x20\x01", 14)
        return self.field(lambda: str(ipaddress.ip_address(first + self.random.randbytes(more))))

    def port(self):
        """Analysers decode none of these as a protocol."""
        return self.field(lambda: self.random.randrange(50000, 54000))

    def add(self, name, make, fixed=(), **fields):
        written = {key: each[0] if len(each) == 1 else {"values": each}
                   for key, each in fields.items()}
        self.layers.append({name: {**dict(fixed), **written}})
        self.makers.append(
            lambda n: make(**{key: each[n % len(each)] for key, each in fields.items()}))

    def ethernet(self, tunnels):
        self.add("ethernet", lambda src_mac, dst_mac: Ether(src=src_mac, dst=dst_mac),
                 src_mac=self.mac(), dst_mac=self.mac())
        tags = self.random.choice((0, 0, 1, 2))
        for header in (Dot1AD, Dot1Q)[2 - tags:]:
            self.add("vlan", lambda id, pcp, header=header: header(vlan=id, prio=pcp),
                     id=self.bits(12), pcp=self.bits(3))
        shim = self.random.choice(("", "", "mpls", "pppoe", "arp"))
        if shim == "arp" and tunnels == 0:
            self.has_payload = False
            self.add("arp", lambda src, dst, src_mac, operation: ARP(
                psrc=src, pdst=dst, hwsrc=src_mac, op=operation), src=self.address(4),
                dst=self.address(4), src_mac=self.mac(), operation=[1, 2])
            return
        if shim == "mpls":
            for bottom in (0, 1):
                self.add("mpls", lambda label, tc, ttl, s=bottom: MPLS(
                    label=label, cos=tc, ttl=ttl, s=s),
                    label=self.bits(20, 16), tc=self.bits(3), ttl=self.bits(8))
        if shim == "pppoe":
            self.add("pppoe", lambda session_id: PPPoE(sessionid=session_id) / WidePPP(),
                     session_id=self.bits(16))
        self.ip(tunnels)

    def ipv4(self):
        hop = self.address(4)[0]
        options = self.random.choice(([], [], [IPOption(b"\x94\x04\0\0")],
                                      [IPOption_LSRR(routers=[hop], pointer=4)]))
        self.add("ipv4", lambda dscp, ecn, df, **rest: IP(
            tos=dscp << 2 | ecn, flags=2 * df, options=options, **rest),
            {"options": bytes(options[0]).hex()} if options else {}, dscp=self.bits(6),
            ecn=self.bits(2), df=self.bits(1), id=self.bits(16), ttl=self.bits(8, 5),
            src=self.address(4), dst=self.address(4))

    def ipv6(self):
        self.add("ipv6", lambda dscp, ecn, flow_label, ttl, **rest: IPv6(
            tc=dscp << 2 | ecn, fl=flow_label, hlim=ttl, **rest), dscp=self.bits(6),
            ecn=self.bits(2), flow_label=self.bits(20), ttl=self.bits(8), src=self.address(6),
            dst=self.address(6))
        extension = self.random.choice(("", "", "hop_by_hop", "srh", "fragment"))
        if extension == "hop_by_hop":
            self.add(extension, lambda: IPv6ExtHdrHopByHop(options=[RouterAlert(value=0)]),
                     {"options": "router_alert"})
        if extension == "srh":
            path = [self.address(6)[0] for _ in range(self.random.randint(2, 4))]
            self.add(extension, lambda tag: IPv6ExtHdrSegmentRouting(addresses=path[::-1], tag=tag),
                     {"segments": path}, tag=self.bits(16))
        if extension == "fragment":
            self.add(extension, IPv6ExtHdrFragment, id=self.bits(32))

    def udp(self, port):
        self.add("udp", lambda src_port: UDP(sport=src_port, dport=port), src_port=self.port())

    def ip(self, tunnels):
        version = self.random.choice((4, 6))
        self.ipv4() if version == 4 else self.ipv6()
        if tunnels == 0:
            return self.transport(version)
        tunnel = self.random.choice(("ip", "gre", "gretap", "vxlan", "geneve", "gtpu"))
        if tunnel in ("gre", "gretap"):
            self.add("gre", lambda key, sequence: GRE(
                chksum_present=1, key_present=1, seqnum_present=1, key=key,
                sequence_number=sequence), {"checksum": "good"}, key=self.bits(32),
                sequence=self.bits(32))
        if tunnel == "vxlan":
            self.udp(4789)
            self.add("vxlan", lambda vni: VXLAN(flags=8, vni=vni), vni=self.bits(24))
        if tunnel == "geneve":
            self.udp(6081)
            self.add("geneve", GENEVE, vni=self.bits(24))
        if tunnel == "gtpu":
            self.udp(2152)
            self.add("gtpu", lambda teid: GTP_U_Header(teid=teid, gtp_type=255), teid=self.bits(32))
        (self.ethernet if tunnel in ("gretap", "vxlan", "geneve") else self.ip)(tunnels - 1)

    def transport(self, version):
        kind = self.random.choice(("udp", "tcp", "echo", "igmp" if version == 4 else "udp"))
        if kind == "udp":
            self.add("udp", lambda src_port, dst_port: UDP(sport=src_port, dport=dst_port),
                     src_port=self.port(), dst_port=self.port())
        elif kind == "tcp":
            self.add("tcp", lambda src_port, dst_port, sequence, tcp_flags, **rest: TCP(
                sport=src_port, dport=dst_port, seq=sequence, flags=tcp_flags,
                options=[("MSS", 1460)], **rest), {"options": "020405b4"}, src_port=self.port(),
                dst_port=self.port(), sequence=self.bits(32), ack=self.bits(32),
                tcp_flags=[0x10, 0x18], window=self.bits(16))
        elif kind == "echo":
            self.add("icmp" if version == 4 else "icmpv6", lambda id, sequence: (
                ICMP if version == 4 else ICMPv6EchoRequest)(id=id, seq=sequence),
                id=self.bits(16), sequence=self.bits(16))
        else:
            self.has_payload = False
            self.add("igmp", lambda group: IGMP(type=0x16, mrcode=0, gaddr=group),
                     group=self.address(4))

    def headers(self, number):
        packet = self.makers[0](number)
        for make in self.makers[1:]:
            packet /= make(number)
        return packet

    def frame(self, number, tail):
        return bytes(self.headers(number) / Raw(tail))


class WidePPP(PPP):
    """Scapy would shorten the protocol to one byte, which PPPoE advises against."""

    def self_build(self):
        return self.proto.to_bytes(2, "big")
