"""Valid scenarios drawn from a seed, with every model, distribution and option in them."""
import os
import random
from pathlib import Path

import handmade

MODELS = "cbr speech poisson mmpp onoff selfsimilar renewal map users series trace replay".split()


def seeds(count):
    """FRESHET_SEEDS=100-999 tries others. A test's name holds the seed that it failed with."""
    first, _, last = os.environ.get("FRESHET_SEEDS", f"0-{count - 1}").partition("-")
    return range(int(first), int(last or first) + 1)


def distributions(mean):
    """One of each family, with a mean of about this much, and no draw below 0."""
    return {
        "bernoulli": {"p": 0.001, "shift": mean},
        "beta": {"shape1": 2, "shape2": 3, "low": mean / 2, "high": 2 * mean},
        "binomial": {"n": 4, "p": 0.001, "shift": mean},
        "choice": {"values": [0, mean, 2 * mean], "weights": [1, 2, 1]},
        "empirical": {"edges": [0, mean, 2 * mean], "counts": [3, 2]},
        "exponential": {"mean": mean},
        "gamma": {"shape": 0.5, "scale": 2 * mean},
        "geometric": {"p": 0.9 if mean > 1 else 0.999, "shift": mean - 1},
        "hypererlang": {"weights": [0.5, 0.5], "stages": [1, 3], "means": [mean / 2, 2 * mean]},
        "hyperexponential": {"weights": [0.9, 0.1], "means": [mean / 2, 5 * mean]},
        "loglogistic": {"shape": 3, "scale": mean},
        "lognormal": {"mu": 0, "sigma": 4, "min": mean / 2, "max": 2 * mean},
        "mixture": {"weights": [0.5, 0.5], "parts": [mean, {"dist": "exponential", "mean": mean}]},
        "negbinomial": {"n": 2, "p": 0.999, "shift": mean},
        "normal": {"mean": mean, "stddev": mean / 2, "min": 0},
        "pareto": {"shape": 1.5, "mean": mean, "max": 50 * mean},
        "pearson5": {"shape": 3, "scale": 2 * mean},
        "pearson6": {"shape1": 2, "shape2": 3, "scale": mean},
        "phasetype": {"alpha": [0.5, 0.5], "t": [[-2 / mean, 1 / mean], [0, -1 / mean]]},
        "poisson": {"mean": mean} if mean > 1 else {"mean": 0.001, "shift": mean},
        "triangular": {"low": 0, "mode": mean, "high": 2 * mean},
        "uniform": {"low": 0, "high": 2 * mean},
        "weibull": {"shape": 0.8, "scale": mean},
        "zipf": {"n": 5, "exponent": 1 if mean > 1 else 10, "shift": mean - 1},
    }


class Draw(random.Random):
    """Writes the files that its sources read into the current folder."""

    def __init__(self, seed):
        super().__init__(seed)
        gaps = [self.choice([0, 1, 5, 20]) for _ in range(self.randint(1, 30))] + [7]
        Path("gaps.csv").write_text("gap (ms),size\n" + "".join(
            f"{gap},{self.randint(200, 900)}\n" for gap in gaps))
        Path("lines.txt").write_text("one\ntwo and two\nthree\n")
        handmade.save(handmade.numbered(self.randint(2, 20)), gap=7 * handmade.MS)

    def one(self, *choices):
        return self.choice(choices)

    def some(self, chance=0.3, **keys):
        return {key: value for key, value in keys.items() if self.random() < chance}

    def dist(self, mean):
        name, keys = self.choice(list(distributions(mean).items()))
        return {"dist": name, **keys}

    def ranged(self, low, high):
        pick = self.one("next", "random", "zipf")
        return self.one(low, high, {"from": low, "to": high, "pick": pick})

    def arrivals(self, model):
        rate, period = self.one(50, 100, 333.3), self.dist(0.02)
        d0, d1 = [[-300, 20], [5, -45]], [[250, 30], [10, 30]]
        return {"model": model, **{
            "cbr": {"rate": rate, **self.some(jitter="1ms", phase="3ms")},
            "speech": self.some(0.6, codec=self.one("g711u", "g722", "g729", "gsm", "opus"),
                                on=self.dist(0.1), off=period),
            "poisson": {"rate": self.one(rate, "200kbps")},
            "mmpp": {"rates": [0, 2 * rate], **self.one(
                {"generator": [[-50, 50], [30, -30]]},
                {"transitions": [[0.7, 0.3], [0.4, 0.6]], "slot": "5ms"})},
            "onoff": {"rate": 2 * rate, "on": period, "off": self.dist(0.02)},
            "selfsimilar": {"rate": rate, "hurst": self.uniform(0.5, 0.95), "sources": 5},
            "renewal": {"gap": period},
            "map": self.one({"d0": d0, "d1": d1},
                            {"d": [d0, [[200, 30], [0, 30]], [[50, 0], [10, 0]]]},
                            {"kronecker": [{"d0": d0, "d1": d1}, {"d0": [[-1]], "d1": [[1]]}]}),
            "users": {"states": {
                "ask": {"next": {"ask": 0.5, "rest": 0.5}, "packets": self.dist(2), "think": period,
                        **self.some(rate=1000, repeat=2, popularity={"objects": 9})},
                "rest": {"next": "ask", "think": self.dist(0.03)}}},
            "series": {"slot": "20ms",
                       **self.one({"mean": 3, "stddev": 2}, {"marginal": self.dist(3)}),
                       "process": self.one({"ar": [0.5], "ma": [0.2]}, {"fgn": 0.8}, {"d": 0.3})},
            "trace": {"file": "gaps.csv", "loop": self.one(True, False)},
            "replay": {"file": "in.pcap", **self.some(loop=self.one(0, 2), multiplier=2.5, ttl=9,
                                                      unique_ip=True, stagger="3ms")},
        }[model]}

    def packet(self):
        src, dst = self.one((("10.0.0.1", "10.0.3.0"), ("10.9.0.1", "10.9.0.9")),
                            (("fd00::1", "fd00::ff"), ("fd09::1", "fd09::9")))
        packet = self.some(
            protocol=self.one("udp", "tcp", "icmp", "rtp"), src=self.ranged(*src),
            dst=self.ranged(*dst), src_port=self.ranged(1, 65535), dst_port=self.ranged(7, 9),
            src_mac=self.ranged("02:00:00:00:01:00", "02:00:00:00:01:ff"),
            dst_mac="02:00:00:00:02:00", vlan=self.one(5, [self.ranged(1, 4095), 6]),
            pcp=self.ranged(0, 7), mpls=[self.ranged(16, 99)], dscp=self.ranged(0, 63),
            ecn=self.ranged(0, 3), ttl=self.ranged(1, 255), vxlan={"vni": self.ranged(1, 99)})
        if packet.get("protocol") == "icmp":
            packet.pop("dst_port", None)
        return packet | (self.some(tcp_flags="SYN,ACK") if packet.get("protocol") == "tcp" else {})

    def source(self, name, model):
        profile = {"points": [[0, self.one(0, 1)], [0.05, 2], [0.1, self.one(0, 0.5)]],
                   **self.some(0.5, shape="linear", period=0.15)}
        keys = self.some(0.7, count=self.one(0, 1, 2, 3, 7)) | self.some(
            0.2, start=self.uniform(0, 0.1), duration=self.uniform(0.05, 0.3), profile=profile,
            packets=self.randint(1, 60), scale=self.one(0.5, 1.7), seed=self.randrange(2**53))
        if model != "replay":
            keys |= {"packet": self.packet()} | self.some(
                batch=self.one(3, self.dist(2)), stamp=False,
                errors=self.one({"model": "bernoulli", "loss": 0.2},
                                {"model": "gilbert", "to_bad": 0.1, "to_good": 0.4}))
        if model not in ("replay", "speech"):
            keys |= self.one({}, {"size": self.dist(400)}, {"size": "imix", "content": "random"},
                             {"payload": self.dist(100)}, {"content": {"text": "{copy}:{seq}"}},
                             {"content": self.one({"hex": "00ff"}, {"lines": "lines.txt"})})
        return {"name": name, "arrivals": self.arrivals(model), **keys}

    def sources(self):
        return [self.source(f"s{i}", model)
                for i, model in enumerate(MODELS + self.choices(MODELS, k=8))]
