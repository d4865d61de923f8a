"""What real drivers do and a veth does not, against a stand-in for their answers."""
import os
import signal
import subprocess
from pathlib import Path

import pytest

from measuring import BRIEF
from programs import UNHURRIED, source, spawn, wait_until

RUN = f"run --json --rate 2kpps --packets 100 {UNHURRIED}"


@pytest.fixture(scope="module")
def card(tmp_path_factory):
    library = tmp_path_factory.mktemp("driver") / "driver.so"
    subprocess.run([*"gcc -D_GNU_SOURCE -shared -fPIC -o".split(), library,
                    Path(__file__).with_name("stand_in_driver.c")], check=True)
    return lambda driver: {"environment": {"LD_PRELOAD": str(library), "DRIVER": driver,
                                           "ASAN_OPTIONS": "verify_asan_link_order=0"}}


def done_to_card(*kinds):
    events = Path("card").read_text().split() if Path("card").exists() else []
    return [event for event in events if event.startswith(kinds)]


def programs():
    return done_to_card("attach", "detach")


def mode_of(process):
    """Every packet must have arrived, whatever the mode."""
    report = process.report
    assert report["packets"] == report["received"]["packets"] == 100
    return report["outputs"][0]["mode"], report["outputs"][0]["reason"]


@pytest.mark.parametrize("driver", ["mlx5", "gve"])
def test_a_driver_that_needs_a_program_gets_one_for_the_run(router, card, driver):
    assert mode_of(router.freshet(RUN, **card(driver)))[0] == "zero-copy"
    assert programs() == ["attach", "detach"]


def test_a_driver_that_needs_no_program_gets_none(router, card):
    assert mode_of(router.freshet(RUN, **card("virtio_net")))[0] == "zero-copy"
    assert programs() == []


@pytest.mark.parametrize("driver", ["mlx5", "igc"])
def test_without_the_right_to_attach_it_copies_and_says_why(router, card, driver):
    Path("no-bpf").touch()
    mode, reason = mode_of(router.freshet(RUN, **card(driver)))
    assert mode == "copy" and "CAP_BPF and CAP_NET_ADMIN" in reason


def test_a_program_that_does_not_help_is_taken_off_again(router, card):
    mode, reason = mode_of(router.freshet(RUN, **card("broken")))
    assert mode == "copy" and "refuses" in reason
    assert programs() == ["attach", "detach"]


@pytest.mark.parametrize("driver", ["ena", "hv_netvsc"])
def test_a_driver_without_zero_copy_copies(router, card, driver):
    assert mode_of(router.freshet(RUN, **card(driver))) == (
        "copy", "the driver has no zero-copy mode")


@pytest.mark.parametrize("driver", ["igc", "ixgbe", "i40e", "ice"])
def test_a_card_that_resets_is_waited_for(router, card, driver):
    process = router.freshet(RUN, **card(driver))
    assert mode_of(process)[0] == "zero-copy"
    assert "waiting up to 10 s for a carrier on lab0" in process.err


def test_a_card_is_reset_once_for_all_trials(router, card):
    report = router.freshet("rfc2544 --json --tests throughput --sizes 64,128 --max-rate 1kpps",
                            BRIEF, **card("ixgbe")).json
    assert len(report["throughput"]) == 2
    assert done_to_card("") == ["timestamps-on", "bind", "attach", "timestamps-off", "detach"]


def test_a_signal_ends_the_wait_and_leaves_no_program(router, card):
    process = spawn(RUN, router.ports, inside=router.tester, **card("ice"))
    wait_until(lambda: "waiting" in process.err)
    process.signal(signal.SIGINT)
    assert "interrupted" in process.wait(1).err
    assert programs() == ["attach", "detach"]


def test_a_driver_that_stops_sending_is_not_called_a_full_queue(router, card):
    process = spawn("run --json --rate 100pps --duration 30s", router.ports, UNHURRIED,
                    inside=router.tester, **card("mlx5"))
    wait_until(lambda: router.tester.received("lab1")[0] > 5)
    Path("detached").touch()
    process.wait(1)
    assert "has stopped taking frames" in process.err
    assert "queue_full" not in process.report["outputs"][0]["drops"]


def test_the_daemon_binds_anew_to_a_driver_that_has_stopped_sending(router, card, start_daemon):
    daemon = start_daemon(router.ports, "--backend xdp", inside=router.tester, **card("mlx5"))
    daemon.start(source("a"))
    daemon.await_more(5)
    Path("detached").touch()
    wait_until(lambda: "is back" in daemon.process.err)
    before = router.tester.received("lab1")[0]
    wait_until(lambda: router.tester.received("lab1")[0] > before + 20)


def test_a_late_port_is_reset_once_however_long_its_gateway_is_silent(router, card, start_daemon):
    router.device.ip("link set dut0 down", "address flush dev dut0")
    daemon = start_daemon(router.ports, inside=router.tester, **card("ixgbe"))
    daemon.start(source("a"))
    router.device.ip("link set dut0 up")
    wait_until(lambda: "does not answer" in daemon.process.err)
    router.device.ip(f"address add {router.gateway}/16 dev dut0")
    daemon.await_more(20)
    assert programs() == ["attach"]


@pytest.mark.parametrize("end", [signal.SIGKILL, signal.SIGINT])
def test_a_real_program_needs_no_sys_admin_and_ends_with_the_process(router, card, end):
    if os.geteuid() != 0 or Path("/proc/self/uid_map").read_text().split()[2] == "1":
        pytest.skip("loading a BPF program needs root")

    def has_program():
        with router.tester.entered():
            return b"prog/xdp" in subprocess.check_output("ip link show lab0".split())

    Path("real-bpf").touch()
    only = "setpriv --bounding-set=-all,+net_raw,+net_admin,+bpf,+ipc_lock --inh-caps=-all"
    process = spawn("run --rate 100pps --duration 30s", router.ports, UNHURRIED,
                    inside=router.tester, wrapper=only.split(), **card("mlx5"))
    wait_until(lambda: router.tester.received("lab1")[0] > 5)
    assert has_program()
    process.signal(end)
    process.wait((0, -signal.SIGKILL))
    assert not has_program()


def test_frames_that_the_card_missed_are_its_own(router, card):
    router.tester.ip("link set lab1 mtu 500")
    received = router.freshet(RUN, "--size 1000", **card("ena")).report["received"]
    assert (received["lost"], received["ports"][0]["drops"]) == (0, 100)


@pytest.mark.parametrize("driver, flag, clock, warns", [
    ("mlx5", "auto", "hardware", False), ("mlx5", "hardware", "hardware", False),
    ("mlx5", "software", "kernel", False), ("ena", "auto", "kernel", False),
    ("ixgbe", "auto", "kernel", False), ("igc", "auto", "kernel", True)])
def test_the_report_names_the_clock_that_was_used(router, card, driver, flag, clock, warns):
    process = router.freshet("run --json --rate 200pps --packets 100 --backend packet", UNHURRIED,
                             "--timestamps", flag, **card(driver))
    received = process.report["received"]
    assert (received["packets"], received["clock"]) == (100, clock)
    assert -0.001 < received["latency"]["min"] <= received["latency"]["max"] < 10
    assert ("do not agree with its clock" in process.err) == warns
    is_used = flag != "software" and driver != "ena"
    assert done_to_card("timestamps") == ["timestamps-on", "timestamps-off"] * is_used


@pytest.mark.parametrize("driver, fault", [
    ("ena", "cannot timestamp every packet"), ("igc", "do not agree"), ("ixgbe", "are missing")])
def test_hardware_timestamps_that_are_demanded_must_be_true(router, card, driver, fault):
    process = router.freshet(RUN, "--backend packet --timestamps hardware", status=1,
                             **card(driver))
    assert fault in process.err
