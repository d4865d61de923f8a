"""Seeded output never changes. A new hash here breaks what users have built on their seeds."""
import hashlib
from pathlib import Path

import pytest

from programs import one_of_each_model, run, scenario, source

SIZES = [
    "imix",
    {"dist": "lognormal", "mu": 6, "sigma": 1, "max": 9000},
    {"dist": "weibull", "shape": 0.7, "scale": 400, "min": 100, "max": 1500},
    {"dist": "pareto", "shape": 1.3, "mean": 300},
    {"dist": "uniform", "low": 100, "high": 200},
]
FIELDS = {"dst": {"from": "2001:db8::", "to": "2001:db8::ffff", "pick": "zipf"}, "vlan": [5, 6],
          "protocol": "tcp", "dst_port": {"from": 1, "to": 9999, "pick": "random"}}

GOLDEN = {
    "models": (one_of_each_model(count=30),
               "3a185a5de7e0d271889d764801d2512d"),
    "sizes": ([source(f"s{i}", "2Mbps", "poisson", size=size) for i, size in enumerate(SIZES)],
              "54921aec7ed8d375ed2db329f47bbc8a"),
    "fields": ([source("f", count=3, scale=1.7, packet=FIELDS,
                       batch={"dist": "exponential", "mean": 2})],
               "e1a5affd3b152550fafbf8ac4db1f82d"),
}


@pytest.mark.parametrize("name", GOLDEN)
@pytest.mark.parametrize("features", ["", "-FMA,-AVX2,-AVX512F"])
def test_a_seed_gives_the_released_bytes_on_any_processor(name, features, monkeypatch):
    monkeypatch.setenv("GLIBC_TUNABLES", f"glibc.cpu.hwcaps={features}")
    sources, expected = GOLDEN[name]
    run(scenario(sources), "--seed 1 --duration 2s -w out.pcap")
    assert hashlib.sha256(Path("out.pcap").read_bytes()).hexdigest()[:32] == expected
