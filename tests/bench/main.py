"""Prints the table of benchmarks. Arguments name the ones to run; the default is all."""
import importlib
import os
import subprocess
import sys
import tempfile

import harness
import network

BENCHMARKS = {
    "bench_wire": ["frames", "sockets"],
    "bench_dpdk": ["memif_send", "memif_count", "memif_receive"],
    "bench_spread": ["spread"],
    "bench_receive": ["receive", "receive_threads"],
    "bench_files": ["tmpfs", "kinds", "models", "tunnels", "million"],
    "bench_timing": ["cbr", "poisson"],
    "bench_daemon": ["named_sources", "commands", "idle"],
    "bench_slow_requests": ["slow_requests", "stalled_shutdown"],
    "bench_replay": ["replay_wire", "replay_rewrite", "replay_timing", "replay_memory"],
    "bench_requests": ["http", "http_connections", "dns"],
    "bench_analysis": ["analyze", "fit"],
    "bench_growth": ["growth"],
}


def main():
    modules = {name: module for module, names in BENCHMARKS.items() for name in names}
    chosen = sys.argv[1:] or list(modules)
    if not set(chosen) <= set(modules):
        sys.exit(f"usage: scripts/bench [{'|'.join(modules)}]...")
    network.isolate()  # before NumPy starts threads, which would forbid a user namespace
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["mount", "-t", "tmpfs", "tmpfs", folder], check=True)
        os.chdir(folder)
        try:
            harness.print_heading()
            for name in chosen:
                lab = network.Lab()
                getattr(importlib.import_module(modules[name]), name)(lab)
                lab.close()
        finally:
            os.chdir("/")
            subprocess.run(["umount", "--lazy", folder], check=True)


main()
