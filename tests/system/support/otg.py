"""A client of `freshet otg`, and the parts of its configs."""
import http.client
import json
import struct
import zlib

import captures
from network import Namespace
from programs import PATIENCE, spawn, wait_until

ADDRESS = "127.0.0.1:8443"
PORTS = [{"name": "a", "location": "lab0"}, {"name": "b", "location": "lab1"}]
CAPTURE = {"name": "capture", "port_names": ["b"]}
MACS = ("02:00:00:00:0c:00", "02:00:00:00:0c:01")


def header(name, **fields):
    """A field that is no dict is a single value."""
    return {"choice": name, name: {key: value if isinstance(value, dict) else {"value": value}
                                   for key, value in fields.items()}}


ETHERNET = header("ethernet", src=MACS[0])
IPV4 = header("ipv4", src="198.18.0.1", dst="198.19.0.1")
UDP = header("udp", src_port=60000, dst_port=50000)


def flow(name="f", packet=(ETHERNET, IPV4, UDP), packets=None, pps=10000, rx=("b",), **keys):
    duration = {"duration": {"fixed_packets": {"packets": packets}}} if packets else {}
    return {"name": name, "tx_rx": {"port": {"tx_name": "a", "rx_names": list(rx)}},
            "packet": list(packet), "rate": {"pps": str(pps)}, "metrics": {"enable": True},
            **duration, **keys}


def cable():
    """A namespace that has both ends, as lab0 and lab1."""
    inside = Namespace()
    inside.sysctl("net.ipv6.conf.default.disable_ipv6", 1)
    inside.ip(f"link add lab0 address {MACS[0]} type veth peer name lab1 address {MACS[1]}",
              "link set lab0 up", "link set lab1 up")
    return inside


def without_fcs(frame):
    assert frame[-4:] == struct.pack("<I", zlib.crc32(frame[:-4]))
    return frame[:-4]


class Server:
    def __init__(self, inside, flags="--allow lab0 --allow lab1", address=ADDRESS):
        self.inside = inside
        inside.ip("link set lo up")
        self.process = spawn(f"otg --listen {address} --timing relaxed", flags, inside=inside)
        wait_until(lambda: "listening" in self.process.err or self.process.popen.poll())
        assert self.process.popen.poll() is None, self.process.err

    def close(self):
        self.process.popen.terminate()
        self.process.wait()

    def request(self, method, path, body=None, headers=(), tls=None):
        """The status, and the body, which is parsed if it is JSON."""
        connection = (http.client.HTTPSConnection(ADDRESS, timeout=PATIENCE, context=tls) if tls
                      else http.client.HTTPConnection(ADDRESS, timeout=PATIENCE))
        try:
            with self.inside.entered():
                connection.connect()
            connection.request(method, path, json.dumps(body) if isinstance(body, dict) else body,
                               dict(headers))
            reply = connection.getresponse()
            is_json = reply.getheader("Content-Type") == "application/json"
            return reply.status, json.load(reply) if is_json else reply.read()
        finally:
            connection.close()

    def ask(self, path, body=None, method="POST"):
        status, reply = self.request(method, path, body)
        assert status == 200, reply
        return reply

    def refusal(self, path, body=None, method="POST", code=400, **options):
        status, reply = self.request(method, path, body, **options)
        assert (status, reply.get("code"), reply.get("kind")) == (code, code, "validation"), reply
        (text,) = reply["errors"]
        return text

    def configure(self, *flows, **keys):
        config = {"ports": PORTS, "captures": [CAPTURE], "flows": list(flows), **keys}
        return self.ask("/config", config)["warnings"]

    def update(self, name, **properties):
        flows = {"property_names": list(properties), "flows": [flow(name, **properties)]}
        return self.ask("/config", {"choice": "flows", "flows": flows}, "PATCH")

    def transmit(self, state, *names):
        self.ask("/control/state", {"choice": "traffic", "traffic": {
            "choice": "flow_transmit", "flow_transmit": {"state": state, "flow_names": names}}})

    def capture(self, state):
        return self.ask("/control/state", {"port": {"capture": {"state": state}}})["warnings"]

    def metrics(self, kind="flow", **keys):
        reply = self.ask("/monitor/metrics", {"choice": kind, kind: keys})
        return {row["name"]: row for row in reply[reply["choice"]]}

    def await_end(self, arriving=None):
        """The flows' metrics, once they have stopped and that many frames, or all, have come."""
        def ended():
            flows, ports = self.metrics(), self.metrics("port")
            wanted = ports["a"]["frames_tx"] if arriving is None else arriving
            return ({row["transmit"] for row in flows.values()} == {"stopped"} and
                    ports["b"]["frames_rx"] >= wanted)
        wait_until(ended)
        return self.metrics()

    def download(self):
        return self.ask("/monitor/capture", {"port_name": "b"})

    def frames(self):
        return [without_fcs(record.frame) for record in captures.parse(self.download())]

    def play(self):
        self.capture("start")
        self.transmit("start")
        return self.await_end()
