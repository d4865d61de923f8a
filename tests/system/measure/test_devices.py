"""Every command that judges, in every form of report, before sound and broken devices.

A broken device never passes, a sound one is never blamed, and what was not measured says so.
"""
import re
import signal
import subprocess
import traceback
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from xml.etree import ElementTree

import pytest

import handmade
from control import Daemon
from devices import BACK, CUT, DELAY, FAULTS, OUT, ROUND, Counts, Device
from programs import PATIENCE, UNHURRIED, freshet, scenario, source, spawn, wait_until
from router import BACK_GATEWAY, GATEWAY

RATE = 500
NEAR, FAR = "198.18.0.1", "198.19.0.1"

# Each lies far from both a sound device's figure and a broken one's, so a stall decides nothing.
EXPECT = {"loss": 0.01, "latency": "300ms", "outage": "250ms", "rate": "330pps"}
EVERY_LIMIT = set(EXPECT)

# The limits that each device breaks, with traffic both ways. Those that a dead device leaves
# unmeasured fail too.
BREAKS = {
    "sound": set(),
    "dead": EVERY_LIMIT,
    "one_way": EVERY_LIMIT,
    "lossy": {"loss"},
    "slow": {"latency"},
    "duplicating": set(),
    "reordering": set(),
    "cut_off": {"loss", "outage", "rate"},
    "lossy_duplicating": {"loss"},
    "slow_duplicating": {"latency"},
}
FORMS = ("json", "text")


class Case:
    """One device, with limits or without, and a folder for its files."""

    def __init__(self, fault, form, has_limits=True):
        self.fault, self.form, self.has_limits = fault, form, has_limits
        self.folder = Path(f"{fault}-{form}-{'limits' if has_limits else 'no-limits'}")
        self.json = "--json" if form == "json" else ""
        # Only a run that loses packets waits this out.
        self.linger = "--linger 600ms" if "loss" in BREAKS[fault] else "--linger 20s"

    def limits(self, ways=2):
        return (f"--max-loss {EXPECT['loss']} --max-latency {EXPECT['latency']} "
                f"--max-outage {EXPECT['outage']} --min-rate {330 * ways}pps") * self.has_limits

    def reports(self, name="out"):
        return f"{self.json} --html {self.folder}/{name}.html --junit {self.folder}/{name}.xml"

    def two_ways(self, **keys):
        return scenario(
            [source(OUT, RATE, output=OUT, packet={"src": NEAR, "dst": FAR}, **keys),
             source(BACK, RATE, output=BACK, packet={"src": FAR, "dst": NEAR}, **keys)],
            self.folder / "scenario.json", seed=1, receive=["lab0", "lab1"],
            outputs={OUT: {"interface": "lab0", "gateway": GATEWAY},
                     BACK: {"interface": "lab1", "gateway": BACK_GATEWAY}},
            daemon={"metrics": "127.0.0.1:9464"})

    def outcome(self, broken):
        return "unjudged" if not self.has_limits else "failed" if broken else "passed"

    def check_printed(self, process, broken):
        """`broken` holds the metrics whose checks must fail. All others must pass."""
        if self.json:
            verdict = process.json["verdict"]
            outcome = verdict["outcome"]
            failed = {check["metric"] for check in verdict["checks"] if not check["passed"]}
            assert verdict["passed"] == (outcome != "failed")
        else:
            outcome, = re.findall(r"^Outcome +(\w+)", process.out, re.M)
            failed = set(re.findall(r"^FAIL .*?(\w+) (?:is|was)\b", process.out, re.M))
            failed |= {"scale"} if "FAIL  no load met" in process.out else set()
        assert (outcome, failed) == (self.outcome(broken), broken if self.has_limits else set())

    def check_verdict(self, process, broken, name="out"):
        outcome = self.outcome(broken)
        self.check_printed(process.wait(3 if outcome == "failed" else 0), broken)
        assert self.banner(name) == outcome
        cases = self.junit(name)
        assert set(cases["failure"]) == (broken if self.has_limits else set())
        assert ("limits" in cases["skipped"], cases["error"]) == (outcome == "unjudged", [])

    def banner(self, name="out"):
        page = (self.folder / f"{name}.html").read_text()
        word, = re.findall(r'<p class="verdict[^>]*>(\w+)', page)
        return word.lower()

    def junit(self, name="out"):
        """The last word of each case's name, by what became of it."""
        suite, = ElementTree.parse(self.folder / f"{name}.xml").getroot()
        return {kind: [case.get("name").split()[-1] for case in suite
                       if case.find(kind) is not None] for kind in ("failure", "error", "skipped")}

    def check_figures(self, process, counts, fault=None):
        if self.json:
            check_received(process.json.get("received", process.json), counts, fault or self.fault)
        else:
            line = re.search(r"^Received +(\S+) packets?: (\S+) lost.*?, (\S+) duplicates?, "
                             r"(\S+) reordered", process.out, re.M)
            assert line, process.out
            assert Counts(*(int(each.replace(",", "")) for each in line.groups())) == counts


def total(*counts):
    return Counts(*map(sum, zip(*counts)))


def both_ways(device):
    assert device.taken == {OUT: ROUND, BACK: ROUND}
    return total(device.counts(OUT), device.counts(BACK))


def check_received(received, counts, fault):
    assert Counts(*(received[name] for name in Counts._fields)) == counts
    if not counts.packets:
        assert received["latency"]["p99"] is None
    elif fault.startswith("slow"):
        assert DELAY <= received["latency"]["min"] < 1.5 * DELAY
    if fault == "cut_off":
        assert received["longest_outage"] == pytest.approx(len(CUT) / RATE, rel=0.45)
    if counts.packets and not counts.lost:
        assert (received["outages"], received["longest_outage"]) == ([], 0)


def for_every_device(check, at_once, forms=FORMS, unjudged=("sound", "dead", "lossy")):
    """The cases mostly wait, so they run side by side. Every one that fails is reported."""
    cases = [Case(fault, form) for fault in FAULTS for form in forms]
    cases += [Case(fault, form, has_limits=False) for fault in unjudged for form in forms]

    def attempt(case):
        case.folder.mkdir()
        try:
            with Device(case.fault) as device:
                check(case, device)
        except Exception:
            return f"--- {case.folder}\n{traceback.format_exc(-2)}"

    with ThreadPoolExecutor(at_once) as pool:
        failures = list(filter(None, pool.map(attempt, cases)))
    if failures:
        pytest.fail("\n".join(failures), pytrace=False)


def test_run():
    def check(case, device):
        process = spawn("run", case.two_ways(packets=ROUND), UNHURRIED, case.linger, case.limits(),
                        case.reports(), inside=device.tester)
        case.check_verdict(process, BREAKS[case.fault])
        case.check_figures(process, both_ways(device))
        if case.fault == "dead":
            assert "nothing" in process.err
        for each in process.json["received"]["sources"] if case.json else []:
            check_received(each, device.counts(each["name"]), case.fault)

    for_every_device(check, at_once=5)


def test_replay():
    """Of packets with no stamp, against the way that a one-way device works."""
    path = handmade.save([handmade.ether(handmade.udp(b"%30d" % n, src=FAR, dst=NEAR))
                          for n in range(ROUND)], gap=handmade.SECOND // RATE)

    def check(case, device):
        process = spawn("replay", path, "-i lab1 --receive lab0 --gateway", BACK_GATEWAY, UNHURRIED,
                        case.linger, case.limits(ways=1), case.reports(), inside=device.tester)
        case.check_verdict(process, BREAKS["dead" if case.fault == "one_way" else case.fault])
        assert device.taken[BACK] == ROUND
        case.check_figures(process, device.counts(BACK))

    for_every_device(check, at_once=5)


def test_recv_live_and_from_a_capture():
    def check(case, device):
        live = spawn("recv -i lab0 -i lab1", case.limits(), case.reports("live"),
                     inside=device.tester)
        wait_until(lambda: "listening" in live.err)
        freshet("run", case.two_ways(packets=ROUND), UNHURRIED, case.linger, inside=device.tester)
        live.signal(signal.SIGINT)
        read = spawn("recv -r", device.capture(case.folder / "left.pcap"), case.limits(),
                     case.reports("read"))
        # It cannot know of a flow that never arrives, which only the rate gives away.
        broken = {"rate"} if case.fault == "one_way" else BREAKS[case.fault]
        seen = total(Counts(0, 0, 0, 0),
                     *(device.counts(way) for way in (OUT, BACK) if device.passed[way]))
        for name, process in (("live", live), ("read", read)):
            case.check_verdict(process, broken, name)
            if case.json or seen.packets:
                case.check_figures(process, seen)

    for_every_device(check, at_once=5)


def test_merge():
    """Each shard sends one way, so behind a one-way device a sound shard meets a dead one."""
    def check(case, device):
        path, files = case.two_ways(packets=ROUND), []
        with Device(case.fault) as other:
            shards = [spawn("run --json", path, f"--shard {index}/2", UNHURRIED, case.linger,
                            case.limits(), inside=each.tester)
                      for index, each in enumerate((device, other))]
            for index, shard in enumerate(shards):
                files.append(case.folder / f"{index}.json")
                # Either alone has half of the rate that is asked for.
                files[-1].write_bytes(shard.wait((0, 3)).raw)
        counts = total(*(each.counts(way) for each in (device, other) for way in (OUT, BACK)))
        assert counts.packets - counts.duplicates + counts.lost == 2 * ROUND
        for case.json in ("--json", ""):
            process = spawn("merge", *files, case.reports())
            case.check_verdict(process, BREAKS[case.fault])
            case.check_figures(process, counts)

    for_every_device(check, at_once=3, forms=["json"])


def scrape(device):
    with device.tester.entered():
        text = subprocess.check_output(["curl", "-sSf", "--noproxy", "*", "127.0.0.1:9464/metrics"],
                                       text=True, timeout=PATIENCE)
    return {series: float(value)
            for series, value in re.findall(r"^freshet_(\S+) (\S+)$", text, re.M)}


def test_the_daemon():
    def check(case, device):
        path = str(case.folder / "control.sock")
        config = case.two_ways(packets=ROUND, **{"expect": EXPECT} if case.has_limits else {})
        daemon = Daemon("-c", config, "-s", path, case.linger, path=path, inside=device.tester)
        copies = sum(len(device.fault(way, n)) for way in (OUT, BACK) for n in range(ROUND))

        def has_settled():
            time_to_ask = sum(device.taken.values()) == 2 * ROUND
            received = time_to_ask and daemon.call("stats")["received"]
            return received and received["packets"] >= copies and (
                received["packets"] - received["duplicates"] + received["lost"] >= 2 * ROUND)

        wait_until(has_settled)
        broken = BREAKS[case.fault]
        counts, outcome = both_ways(device), case.outcome(broken)
        for case.json in ("--json", ""):
            process = freshet("ctl -s", path, "stats", case.json)
            case.check_printed(process, broken)
            case.check_figures(process, counts)

        top = freshet("top --json --interval 10ms -s", path).json
        assert (top["outcome"], top["loss"]) == (outcome, pytest.approx(counts.lost / 2 / ROUND))

        series = scrape(device)
        assert [each for each in ("passed", "failed", "unjudged")
                if series[f'verdict_outcome{{outcome="{each}"}}']] == [outcome]
        assert counts == tuple(series[f"received_{name}"] for name in (
            "packets_total", "lost_packets", "duplicate_packets_total", "reordered_packets_total"))

        last = daemon.shutdown()
        daemon.close()
        assert last["verdict"]["outcome"] == outcome
        check_received(last["received"], counts, case.fault)

    for_every_device(check, at_once=4, forms=["json"])


# At the full rate a trial is longer than the stretch between two cuts.
TRIALS = f"--trial 400ms --settle 10ms --resolution 0.5 {UNHURRIED}"


def check_trials(trials, fault, is_sound):
    first = trials[0]
    assert first["limited_by"] == "device" or is_sound
    assert first["passed"] == is_sound
    assert (first["lost"] > 0) == (not is_sound and "loss" in BREAKS[fault])
    assert (first["duplicates"] > 0) == fault.endswith("duplicating")
    assert (first["reordered"] > 0) == (fault == "reordering")
    if fault.startswith("lossy"):
        assert first["loss"] == pytest.approx(0.1, abs=0.005)


@pytest.mark.steady
@pytest.mark.parametrize("is_bidirectional", [False, True], ids=["one_way", "bidirectional"])
def test_rfc2544(is_bidirectional):
    def check(case, device):
        process = spawn(
            f"rfc2544 --tests throughput --sizes 64 --max-rate {RATE}pps", TRIALS, device.ports,
            f"--bidirectional --gateway {BACK_GATEWAY}" * is_bidirectional, case.linger,
            f"--expect 64:{0.9 * RATE}pps --max-latency {EXPECT['latency']}" * case.has_limits,
            case.reports(), inside=device.tester)
        if case.fault == "dead" or case.fault == "one_way" and is_bidirectional:
            # There is nothing to measure, so it stops and names the way that is dead.
            process.wait(1)
            way = "lab0.*lab1|either direction" if case.fault == "dead" else "lab1.*lab0"
            assert re.search(way, process.err)
            assert case.banner() not in ("passed", "unjudged") and case.junit()["error"]
            assert not re.search(r'Outcome +(passed|unjudged)|"outcome": "(passed|unjudged)',
                                 process.out)
            return
        is_sound = not BREAKS[case.fault] or case.fault == "one_way"
        case.check_verdict(process, set() if is_sound else {"throughput"})
        if case.json:
            result, = process.json["throughput"]
            assert result["limited_by"] == ("max_rate" if is_sound else "device")
            check_trials(result["trials"], case.fault, is_sound)

    for_every_device(check, at_once=12, unjudged=("sound", "dead"))


@pytest.mark.steady
def test_search():
    def check(case, device):
        process = spawn("search --max-scale 1", case.two_ways(), TRIALS, case.linger, case.limits(),
                        case.reports(), inside=device.tester)
        is_sound = not BREAKS[case.fault]
        case.check_verdict(process, set() if is_sound else {"scale"})
        if case.json:
            assert process.json["scale"] == (1 if is_sound else 0)
            check_trials(process.json["trials"], case.fault, is_sound)

    for_every_device(check, at_once=20, unjudged=())


def test_search_does_not_pass_a_lossy_device_on_a_trial_too_small_to_show_it():
    with Device("lossy") as device:
        device.freshet("search --rate 100 --max-loss 1% --linger 100ms", TRIALS, status=3)
