"""Sources, outputs, flags and faults, combined at random, since crashes hide in pairs of features.

FRESHET_SEEDS=100-999 tries other seeds than the usual ones.
"""
import contextlib
import re
import selectors
import shlex
import signal
import socket
import threading
import time
from pathlib import Path

import pytest

from control import Daemon
from programs import scenario, source, spawn, wait_until
from random_scenarios import MODELS, Draw, seeds
from router import GATEWAY

PORT = 7000
FATES = ("packets", "dropped", "skipped", "impaired")
STATES = {"waiting", "running", "paused", "stopped", "finished", "failed"}


class Peer:
    """Echoes datagrams, and answers whatever looks like an HTTP request."""

    def __init__(self, namespace):
        namespace.ip("link set lo up")
        with namespace.entered():
            self.listener = socket.create_server(("127.0.0.1", PORT))
            self.echo = socket.socket(type=socket.SOCK_DGRAM)
            self.echo.bind(("127.0.0.1", PORT))
        self.selector, self.is_here = selectors.DefaultSelector(), True
        for each in (self.listener, self.echo):
            self.watch(each)
        self.thread = threading.Thread(target=self.serve)
        self.thread.start()

    def watch(self, end):
        end.setblocking(False)
        self.selector.register(end, selectors.EVENT_READ)

    def answer(self, end):
        if end is self.listener:
            self.watch(end.accept()[0])
        elif end is self.echo:
            end.sendto(*end.recvfrom(65536))
        elif data := end.recv(1 << 20):
            end.send(b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok" * data.count(b" HTTP/1.1\r"))
        else:
            self.selector.unregister(end)
            end.close()

    def serve(self):
        while self.is_here:
            for key, _ in self.selector.select(0.02):
                with contextlib.suppress(OSError):
                    self.answer(key.fileobj)
        for key in self.selector.get_map().values():
            key.fileobj.close()
        self.selector.close()

    def leave(self):
        self.is_here = False
        self.thread.join()


class Combination(Draw):
    """What a seed draws, and a diary of what was done, for when it fails."""

    def __init__(self, seed, router, small_disk):
        super().__init__(seed)
        self.router, self.peer, self.diary = router, Peer(router.tester), []
        self.file_limit = self.one(None, None, None, 100_000, 200_000)
        self.folder = self.one(".", ".", small_disk.name)
        self.outputs = {kind: self.output(kind) for kind in self.sample(
            ["pcap", "csv", "interface", "udp", "tcp"], self.one(1, 1, 2, 3, 5))}
        self.outputs |= self.some(http={"http": f"http://127.0.0.1:{PORT}/", "timeout": 0.2})
        self.has_vanished = False

    def output(self, kind):
        return {
            "pcap": {"pcap": f"{self.folder}/out.pcap", **self.some(snaplen=96, rotate="150kB")},
            "csv": {"csv": f"{self.folder}/out.csv"},
            "interface": {"interface": "lab0", "backend": self.one("auto", "xdp", "packet"),
                          **self.one({"gateway": GATEWAY}, {"dst_mac": "02:00:00:00:00:09"})},
            "udp": {"udp": f"127.0.0.1:{PORT}"},
            "tcp": {"tcp": f"127.0.0.1:{PORT}", **self.some(connections=2)},
        }[kind]

    def any_source(self, name):
        """It feeds some of the outputs that can take it."""
        framed = [kind for kind in self.outputs if kind not in ("udp", "tcp", "http")]
        kind = self.one(*MODELS, "bulk", "bulk", "bulk", "brief", "brief",
                        *["http"] * 6 * ("tcp" in self.outputs),
                        *["connection"] * 8 * ("interface" in self.outputs),
                        *["request"] * 12 * ("http" in self.outputs))
        if kind == "request":
            return source(name, 300, "poisson", count=self.one(1, 3), output="http")
        if kind == "connection":
            return source(name, 300, "poisson", count=self.one(1, 3), output="interface",
                          connection={"timeout": 0.2, **self.some(
                              0.5, protocol=self.one("http", "udp"), response=20_000, hold=0.1,
                              exchanges=self.one(2, 3), close="reset")})
        if kind == "http":
            return {"name": name, "count": self.one(1, 4), "output": "tcp", "arrivals": {
                "model": "users", "http": {},
                "states": {"ask": {"path": "/", "think": "5ms", "next": "ask"}}}}
        for_packets = [kind for kind in self.outputs if kind != "http"]
        feeds = self.sample(for_packets, self.randint(1, len(for_packets)))
        if kind == "brief":
            drawn = source(name, packets=self.randint(1, 100))
        elif kind == "bulk" or kind == "replay" and not framed:
            drawn = source(name, 1000, "poisson", count=4, size=1400, **self.some(stamp=False))
        else:
            drawn = self.source(name, kind)
            if kind == "replay":
                feeds = self.sample(framed, self.randint(1, len(framed)))
            elif {"udp", "tcp"} & set(feeds) or self.random() < 0.5:
                # The default headers suit a socket, and get through the router.
                del drawn["packet"]
            elif "gateway" in self.outputs.get("interface", {}):
                drawn["packet"].pop("vlan", None)  # the router is on no VLAN
        for key in ("size", "payload"):
            # An interface refuses sizes that can exceed its MTU.
            if isinstance(drawn.get(key), dict):
                drawn[key] = self.randint(200, 1200)
        if "stamp" not in drawn and "content" not in drawn and kind != "replay":
            drawn |= self.some(0.2, expect={"loss": 0.01, "latency": "1s"})
        return drawn | {"output": feeds}

    def scenario(self):
        sources = [self.any_source(f"s{i}") for i in range(self.randint(1, 5))]
        path = scenario(sources, outputs=self.outputs, seed=self.randrange(1000))
        self.diary.append(f"{path}: {' '.join(path.read_text().split())}")
        return path

    def flags(self, chance, *flags):
        return " ".join(flag for flag in flags if self.random() < chance)

    def common_flags(self):
        receive = self.one("", "--receive lab1", "--receive lab1 --receive lo")
        receive *= bool(self.outputs.keys() - {"pcap", "csv"})
        serve = self.one("", "--serve lab1", "--serve lab1") * ("interface" in self.outputs)
        has_one_queue = self.outputs.get("interface", {}).get("backend") == "xdp"
        threads = 1 if has_one_queue else self.one(2, 3)
        return " ".join([receive, serve, "--linger 50ms" * bool(receive), "--timing relaxed",
                         self.flags(0.3, f"--threads {threads}",
                                    f"--max-lag {self.one('1ms', '1s')}")])

    def options(self, program, *arguments):
        wrapper = ["prlimit", f"--fsize={self.file_limit}"] if self.file_limit else []
        self.diary.append(shlex.join([*wrapper, program, *shlex.split(" ".join(arguments))]))
        return {"wrapper": wrapper, "inside": self.router.tester}

    def pause(self):
        time.sleep(self.uniform(0, 0.08))

    def strike(self):
        """One fault in the network, or its repair."""
        side, port = self.one((self.router.tester, "lab"), (self.router.device, "dut"))
        port += self.one("0", "0", "1")
        fault = self.one(f"link set {port} down", f"link set {port} down", f"link set {port} up",
                         f"link set {port} mtu 300", f"link delete {port}", None)
        if not fault or self.has_vanished:
            self.diary.append("the peer leaves")
            self.peer.leave()
        else:
            self.diary.append(f"ip {fault}")
            self.has_vanished = "delete" in fault
            side.ip(fault)


@pytest.fixture
def combination(seed, router, small_disk):
    drawn = Combination(seed, router, small_disk)
    yield drawn
    drawn.peer.leave()


@contextlib.contextmanager
def explained(combination, seed):
    try:
        yield
    except Exception as error:
        raise AssertionError("\n".join([f"FRESHET_SEEDS={seed}", *combination.diary])) from error


def check_counters(report, has_every_source=True):
    for each in (report, *report["sources"]):
        assert each["scheduled"] == sum(each[fate] for fate in FATES), each
        # A counter that was taken below zero wraps around.
        assert all(0 <= each[fate] < 2**40 for fate in FATES), each
    for fate in FATES:
        of_sources = sum(each[fate] for each in report["sources"])
        assert of_sources == report[fate] if has_every_source else of_sources <= report[fate], fate
    assert {each["state"] for each in report["sources"]} <= STATES
    for output in report["outputs"]:
        assert output["dropped"] == sum(output["drops"].values()), output
    for each in (report, *report["sources"]):
        for kind, begun in (("connections", "attempted"), ("requests", "sent")):
            if found := each.get(kind):
                assert found[begun] == found["completed"] + found["failed"] + found["open"], found
    if received := report.get("received"):
        assert 0 <= (received["lost"] or 0) <= report["scheduled"]
        assert received["duplicates"] <= received["packets"]


def handles_signals(process):
    status = Path(f"/proc/{process.popen.pid}/status").read_text()
    masks = re.findall(r"Sig(?:Blk|Cgt):\s*(\w+)", status)
    wanted = 1 << signal.SIGINT - 1 | 1 << signal.SIGTERM - 1
    return any(int(mask, 16) & wanted == wanted for mask in masks)


@pytest.mark.parametrize("seed", seeds(32))
def test_run(seed, combination):
    draw = combination
    with explained(draw, seed):
        common = draw.common_flags()
        arguments = [
            f"run --json {draw.scenario()} --duration 300ms", common,
            draw.one("", f"--shard {draw.one(0, 1)}/2", f"--shard {draw.one(0, 1, 2)}/3",
                     f"--packets {draw.one(1, 50, 900)}", "--topspeed --packets 20000"),
            draw.flags(0.25, "--realtime", f"--html {draw.folder}/out.html",
                       f"--junit {draw.folder}/out.xml"),
            draw.flags(0.25 * ("--receive" in common), "--flows", "--max-loss 1%",
                       "--max-latency 1s", "--max-outage 50ms", "--min-rate 10pps")]
        if "--topspeed" in arguments[2]:
            arguments[3] = arguments[3].replace("--realtime", "")
        process = spawn(*arguments, **draw.options("freshet", *arguments))
        wait_until(lambda: process.popen.poll() is not None or handles_signals(process))
        strikes = draw.one(0, 0, 1, 2, 3)
        for _ in range(strikes):
            draw.pause()
            draw.strike()
        if number := draw.one(None, None, None, signal.SIGINT, signal.SIGTERM):
            draw.pause()
            draw.diary.append(number.name)
            process.signal(number)

        process.wait((0, 1, 2, 3))
        # A fault can come before the port is opened, which is then refused by name.
        if strikes and process.popen.returncode == 2 and re.search(r"\blab[01]\b", process.err):
            return
        can_fail = strikes or draw.file_limit or draw.folder != "."
        status = process.wait((0, 1, 3) if can_fail else (0, 3)).popen.returncode
        assert process.err if status == 1 else process.raw
        if process.raw:
            report = process.json
            check_counters(report)
            assert status == 1 or all(each["state"] == "open" for each in report["outputs"])
            if status != 1 and "verdict" in report:
                assert report["verdict"]["passed"] == (status == 0)


def ask_at_random(draw, daemon):
    name = draw.one("*", "s0", "s1", "c0", "c*")
    method, params = draw.one(
        ("reload", {}), ("reload", {}), ("stop", {"name": name}), ("pause", {"name": name}),
        ("resume", {"name": name}), ("clear", {"name": name}), ("dump", {}),
        ("start", {}), ("start", {}), ("restart", {}),
        ("rescale", {"name": name, **draw.some(over="50ms"), **draw.one(
            {"factor": draw.one(0, 0.5, 3)}, {"count": draw.one(0, 1, 9)}, {"rate": 200})}))
    if method == "reload":
        draw.scenario()
    if method == "restart":
        draw.diary.append("stop c0")
        daemon.request("stop", name="c0")
    if method.endswith("start"):
        method, params = "start", {"sources": [draw.any_source(
            "c0" if method == "restart" else draw.one("c0", "c1"))]}
    draw.diary.append(f"{method} {params}")
    reply = daemon.request(method, **params)
    # A request may be refused, as when it names no live source.
    assert "result" in reply or reply["error"]["code"] in (-32602, -32000), reply


@pytest.mark.parametrize("seed", seeds(16))
def test_daemon(seed, combination):
    draw = combination
    with explained(draw, seed):
        arguments = [f"-c {draw.scenario()}", draw.one("", "--max-lag 100ms"), draw.common_flags()]
        daemon = Daemon(*arguments, **draw.options("freshetd", *arguments))
        try:
            for _ in range(12):
                draw.pause()
                if draw.random() < 0.2:
                    draw.strike()
                elif draw.random() < 0.1:
                    draw.diary.append("SIGHUP")
                    daemon.process.signal(signal.SIGHUP)
                else:
                    ask_at_random(draw, daemon)
                check_counters(daemon.call("stats"), has_every_source=False)
            if number := draw.one(None, signal.SIGINT, signal.SIGTERM):
                draw.diary.append(number.name)
                daemon.process.signal(number)
            else:
                daemon.call("shutdown")
        except (OSError, ValueError):
            # It has stopped answering, and its last words say why.
            daemon.wait()
            raise
        report = daemon.wait((0, 1))
        daemon.close()
        check_counters(report, has_every_source=False)
        has_failed = any(each["state"] == "failed" for each in report["outputs"])
        assert daemon.process.popen.returncode == has_failed, daemon.process.err
