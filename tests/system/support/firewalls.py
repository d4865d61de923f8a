"""Rules that make a router keep state."""
import shlex
import subprocess

from programs import freshet

PORTS = "-i lab0 --serve lab1 --backend packet"


def make_strict(router, *first_rules, translates=True):
    """Only clients may open connections. The one counter has what belongs to none."""
    router.rule("; ".join(["policy drop", *first_rules, "ct state established accept",
                           "iifname dut0 ct state new accept", "counter"]))
    if translates:
        router.rule("oifname dut1 masquerade fully-random", hook="postrouting", kind="nat")
    router.device.sysctl("net.netfilter.nf_conntrack_tcp_loose", 0)


def in_device(router, command):
    """As one word, for --between-trials."""
    return shlex.quote(f"nsenter --net={router.device.path} {command}")


def tracked(router):
    """The lines of the device's own table."""
    with router.device.entered():
        return subprocess.run(["conntrack", "-L"], capture_output=True, text=True, check=True,
                              timeout=60).stdout.splitlines()


def through(router, *arguments, **options):
    return freshet(*arguments, PORTS, "--gateway", router.gateway, inside=router.tester, **options)
