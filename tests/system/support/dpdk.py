"""DPDK's own testpmd as a peer, over memif. No card is ever probed."""
import os
import re
import shutil
import subprocess
import tempfile

from programs import BUILD, PATIENCE, wait_until

IS_AVAILABLE = (BUILD / "freshet-dpdk.so").exists() and shutil.which("dpdk-testpmd") is not None
ANY_MAC = "--dst-mac 02:00:00:00:00:02"


def memif(number=0, role="client", socket=None, options=""):
    """Its socket is abstract, and so belongs to the network namespace."""
    socket = socket or f"memif{number}.sock"
    size = ",rsize=14" * (role == "client")
    return f"net_memif{number},role={role},socket={socket}{size}{options}"


def port(*arguments, **options):
    return f"dpdk:{memif(*arguments, **options)}"


class Testpmd:
    """It takes commands on its standard input, and unless it `waits` forwards from the start."""
    __test__ = False

    def __init__(self, *devices, mode="rxonly", options="", cpu=None, inside=None, waits=False):
        cpus = cpu if cpu is not None else f"({','.join(map(str, os.sched_getaffinity(0)))})"
        self.log = tempfile.TemporaryFile("a+")
        command = ["timeout", "-k1", str(5 * PATIENCE), "stdbuf", "-oL", "dpdk-testpmd", "--no-pci",
                   "--no-huge", "--no-shconf", "--no-telemetry", "-m", "512",
                   "--lcores", f"0@{cpus},1@{cpus}", *(f"--vdev={each}" for each in devices),
                   "--", "-i", f"--forward-mode={mode}", "--total-num-mbufs=32768",
                   "--no-mlockall", "--disable-link-check", "--no-flush-rx", *options.split()]
        self.popen = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=self.log,
                                      stderr=self.log, text=True)
        try:
            self.counters()  # it answers once its ports are there
            if not waits:
                self.start()
        except AssertionError:
            self.close()
            raise

    @property
    def text(self):
        return os.pread(self.log.fileno(), 1 << 24, 0).decode(errors="replace")

    def ask(self, command, answer):
        """What it prints, up to the answer."""
        seen = len(self.text)
        self.popen.stdin.write(command + "\n")
        self.popen.stdin.flush()
        wait_until(lambda: answer in self.text[seen:] or self.popen.poll() is not None)
        assert self.popen.poll() is None, self.text
        return self.text[seen:]

    def start(self):
        self.ask("start", "TX RS bit threshold")

    def counters(self, number=0):
        """They go back to 0 when the peer leaves."""
        text = self.ask(f"show port stats {number}", "Tx-pps")
        return {name: int(value) for name, value in re.findall(r"([RT]X-\w+): +(\d+)", text)}

    def close(self):
        if self.popen.poll() is None:
            self.popen.terminate()
            self.popen.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()
