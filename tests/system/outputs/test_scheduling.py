"""Pinning, priority and locked memory, as the kernel sees them."""
import os
from pathlib import Path

from programs import freshet


def threads_called(daemon, name):
    tasks = Path(f"/proc/{daemon.process.popen.pid}/task").iterdir()
    return [int(task.name) for task in tasks if (task / "comm").read_text().strip() == name]


def test_workers_are_pinned_and_the_control_thread_keeps_clear(start_daemon):
    allowed = os.sched_getaffinity(0)
    cpu = max(allowed)
    daemon = start_daemon(f"-w out.pcap --cpus {cpu}")
    assert [os.sched_getaffinity(task) for task in threads_called(daemon, "worker")] == [{cpu}]
    assert os.sched_getaffinity(daemon.process.popen.pid) == (allowed - {cpu} or allowed)


def test_a_priority_is_set_or_its_capability_is_named(start_daemon):
    try:
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(5))
    except PermissionError:
        refusal = freshet("run --rate 1 --packets 1 --priority 5 -w out.pcap", status=1)
        assert "CAP_SYS_NICE" in refusal.err and not Path("out.pcap").exists()
        return
    os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
    [worker] = threads_called(start_daemon("--priority 5"), "worker")
    assert os.sched_getscheduler(worker) == os.SCHED_FIFO
    assert os.sched_getparam(worker).sched_priority == 5


def test_a_cpu_that_is_not_there_is_refused():
    assert "CPU 1000" in freshet("run --rate 1 --packets 1 --cpus 1000 -w out.pcap", status=2).err
