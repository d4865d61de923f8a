"""Outcomes, and the limits on outages and rates, in each form of report."""
import html
import json
import time
from pathlib import Path
from xml.etree import ElementTree

import pytest

from handmade import MS, ether, save, udp
from measuring import measure, stamp, stamped
from programs import UNHURRIED, freshet, scenario, source, spawn, wait_until


def cut_off(*cuts, copies=1, length=2000):
    """A capture of a packet each millisecond, less those in the cuts."""
    times = [each for each in range(length) if not any(a <= each < b for a, b in cuts)]
    return save([ether(udp(stamp(each // copies, each * MS, copy=each % copies)))
                 for each in times], times=[(each + 3) * MS for each in times])


def through(router, *sources, flags="", **options):
    return router.freshet("run --json --linger 300ms", UNHURRIED, scenario(sources), flags,
                          **options).report


def failed(report):
    return [each["name"] for each in report["verdict"]["checks"] if not each["passed"]]


def test_a_dead_device_without_a_limit_is_unjudged_in_every_form(router):
    router.rule("drop")
    command = ("run --rate 1000 --packets 50 --linger 10ms", UNHURRIED)
    done = router.freshet(*command, "--junit out.xml")
    assert "Outcome   unjudged" in done.out
    assert "nothing arrived" in done.err and "--gateway" in done.err
    assert "unjudged" in ElementTree.parse("out.xml").find(".//skipped").get("message")
    verdict = router.freshet(*command, "--json").json["verdict"]
    assert (verdict["outcome"], verdict["passed"]) == ("unjudged", True)
    assert router.freshet(*command, "--json --replications 2").json["outcome"] == "unjudged"


@pytest.mark.parametrize("limit, status, outcome", [
    ("", 0, "unjudged"), ("--max-outage 301ms", 0, "passed"), ("--max-outage 299ms", 3, "failed"),
    ("--min-rate 820", 0, "passed"), ("--min-rate 830pps", 3, "failed"),
    ("--min-rate 390kbps", 0, "passed"), ("--min-rate 400kbps", 3, "failed"),
    ("--min-rate '550kbps L1'", 0, "passed"), ("--min-rate '560kbps L1'", 3, "failed")])
@pytest.mark.parametrize("copies", [1, 20])
def test_recv_judges_outages_and_rates(copies, limit, status, outcome):
    path = cut_off((500, 550), (1200, 1500), copies=copies)
    report = freshet("recv --json -r", path, limit, status=status).json
    assert report["verdict"]["outcome"] == outcome
    for each in (report, report["sources"][0]):
        assert [(outage["start"], outage["duration"]) for outage in each["outages"]] == [
            pytest.approx((0.5, 0.05), abs=0.001), pytest.approx((1.2, 0.3), abs=0.001)]
        assert (each["pps"], each["bps"]) == pytest.approx((825, 825 * 480))
    assert [each["lost"] for each in report["intervals"][11:16]] == [0, 100, 100, 100, 0]


def test_the_text_and_junit_give_each_limit_in_its_unit():
    text = freshet("recv --max-outage 0.1 --min-rate 1Mbps --junit out.xml -r",
                   cut_off((1200, 1500)), status=3).out
    assert "FAIL  outage is 300 ms, and must be at most 100 ms" in text
    assert "OUTAGE AT" in text and "Outcome   failed" in text
    assert [each.get("message") for each in ElementTree.parse("out.xml").iter("failure")] == [
        "outage was 300 ms; it must be at most 100 ms",
        "rate was 408 kbit/s; it must be at least 1 Mbit/s"]


def test_the_text_lists_the_longest_outages():
    cuts = [(start, start + 2) for start in range(100, 1500, 100)]
    text = freshet("recv -r", cut_off(*cuts, (1600, 1700))).out
    assert "1.6 s  100 ms" in text and "... and 5 more" in text


def test_duplicates_do_not_raise_the_rate():
    frames = [ether(udp(stamp(each // 2, each // 2 * MS))) for each in range(200)]
    report = measure(frames, times=[each // 2 * MS for each in range(200)])
    assert (report["pps"], report["bps"]) == pytest.approx((1000, 480_000))


def test_a_limit_that_cannot_fail_draws_a_warning():
    path = save(stamped([0, 9]))
    assert "cannot fail" in freshet("recv --max-loss 1 -r", path).err
    assert "cannot fail" not in freshet("recv --max-loss 99% -r", path).err
    assert "cannot fail" in freshet("check", scenario([source("a", expect={"loss": 1})])).err
    assert "write 5%" in freshet("recv --max-loss 5 -r", path, status=2).err
    assert "6Mbps" in freshet("recv --min-rate 5% -r", path, status=2).err


def test_replies_show_no_outage():
    assert "--receive" in freshet("run --rate 1 --packets 1 --to 127.0.0.1:9 --max-outage 1s",
                                  status=2).err


@pytest.mark.parametrize("dropped", ["< 200", "150-349", ">= 300"], ids=["head", "middle", "tail"])
@pytest.mark.parametrize("copies", [1, 10])
def test_each_source_has_its_own_outage(router, dropped, copies):
    router.rule(f"udp dport 7000 numgen inc mod 1000 {dropped} counter drop")
    expect = {"outage": "1us"}
    report = through(router, source("cut", 2000 / copies, count=copies, packets=500,
                                    packet={"dst_port": 7000}, expect=expect),
                     source("sound", packets=250, expect=expect), flags="--max-outage 1us",
                     status=3)
    cut, sound = report["received"]["sources"]
    assert failed(report) == ["cut outage", "outage"]
    assert cut["loss_bursts"]["count"] == copies and sound["outages"] == []
    assert report["received"]["outages"] == cut["outages"]
    assert sum(each["lost"] for each in report["received"]["intervals"]) == router.counted() == 200
    # A packet leaves no earlier than it is due, and no later than the report says.
    late = 2 * report["lateness"]["max"] + 0.002
    assert cut["longest_outage"] == pytest.approx(0.1, abs=late)
    assert cut["outages"][0]["start"] == pytest.approx(
        {"<": 0, "1": 0.075, ">": 0.15}[dropped[0]], abs=late)


def test_a_rate_is_over_the_time_that_its_source_ran(router):
    router.rule("udp dport 7000 numgen inc mod 2 == 0 drop")
    report = through(
        router, source("bulk", duration=0.2, start=0.1, size=1000, packet={"dst_port": 7000},
                       expect={"rate": "6Mbps"}),
        source("web", 500, duration=0.4, expect={"rate": 499}), flags="--min-rate 100", status=3)
    assert failed(report) == ["bulk rate"]
    assert [each["pps"] for each in report["received"]["sources"]] == pytest.approx([500, 500])
    assert report["received"]["sources"][0]["bps"] == pytest.approx(4e6)
    assert report["received"]["pps"] == pytest.approx(750)


def test_what_a_queue_lets_out_afterwards_does_not_raise_the_rate(router):
    router.queue("1mbit", 10_000_000)
    report = through(router, source("first", 120, size=1000, duration=0.5),
                     source("bulk", 250, size=1000, start=0.5, duration=0.5),
                     flags="--linger 30s --min-rate 1.3Mbps", status=3)
    assert report["received"]["lost"] == 0
    for each in (report["received"], report["received"]["sources"][1]):
        assert each["bps"] == pytest.approx(1e6, rel=0.2)


@pytest.mark.parametrize("rate", [7, 3000])
def test_a_number_of_packets_takes_the_time_that_its_rate_gives(router, rate):
    """Only one gets through, so that no stall can make them look queued."""
    router.rule("numgen inc mod 3 > 0 drop")
    report = through(router, source("web", rate, packets=3))
    assert report["received"]["pps"] == pytest.approx(rate / 3, rel=1e-6)


def test_a_device_that_drops_the_link_has_an_outage(router, start_daemon):
    daemon = start_daemon(router.ports, UNHURRIED, inside=router.tester)
    daemon.start(source("web", expect={"loss": 0.001, "outage": "50ms"}))
    daemon.await_more(20, "web")
    router.device.ip("link set dut0 down")
    wait_until(lambda: (daemon.call("stats")["received"]["longest_outage"] or 0) > 0.1)
    report = daemon.shutdown()
    assert failed(report) == ["web loss", "web outage"]
    assert report["received"]["link_down"] == report["outputs"][0]["drops"]["no_carrier"] > 100


def flap(router, process):
    """Takes the link down for a moment, once traffic flows."""
    wait_until(lambda: router.counted() > 100)
    router.device.ip("link set dut0 down")
    time.sleep(0.2)
    router.device.ip("link set dut0 up")
    return process


def test_a_link_that_is_back_within_the_limit_on_outages_passes(router):
    router.rule("counter")
    process = spawn("run --json --rate 1000 --duration 2 --linger 100ms --max-outage 30s",
                    router.ports, UNHURRIED, inside=router.tester)
    received = flap(router, process).wait(0).report["received"]
    assert received["link_down"] > 0 and received["longest_outage"] >= 0.19


def test_a_trial_in_which_the_link_goes_down_is_the_devices_failure(router):
    router.rule("counter")
    process = spawn("rfc2544 --json --tests throughput --sizes 64 --max-rate 1000 --trial 2s "
                    "--resolution 1", router.ports, UNHURRIED, inside=router.tester)
    trials = flap(router, process).wait(0).json["throughput"][0]["trials"]
    assert trials[0]["limited_by"] == "device"


@pytest.mark.parametrize("packets, pps", [(40, 200), (20, None)])
def test_a_rate_of_batches_counts_a_gap_for_each_batch(router, packets, pps):
    report = through(router, source("web", 10, batch=20, packets=packets))
    assert report["received"]["pps"] == (pps and pytest.approx(pps, rel=0.2))


def test_the_daemon_soon_sees_that_a_slow_source_is_dead(router, start_daemon):
    daemon = start_daemon(router.ports, inside=router.tester)
    daemon.start(source("web", 10, expect={"loss": 0}))
    wait_until(lambda: daemon.call("stats")["received"]["packets"] > 0)
    router.rule("counter drop")
    wait_until(lambda: router.counted() >= 9)
    assert failed(daemon.call("stats")) == ["web loss"]


def test_a_device_that_sends_frames_back_has_not_forwarded_them(router):
    for port in ("dut0", "dut1"):
        router.device.run(
            "nft -f -", f"table netdev {port} {{ chain back {{ type filter hook ingress device "
                        f"{port} priority 0; ip protocol udp fwd to {port}; }}; }}")
    done = router.freshet("rfc2544 --sizes 64 --max-rate 500pps --trial 200ms", status=1,
                          after="--bidirectional --gateway 198.19.0.254")
    assert "either direction" in done.err and "the port that they left by" in done.err
    replayed = router.freshet("replay --json --linger 100ms", save([ether(udp())]),
                              after="-I lab1 --receive lab0 --gateway 198.19.0.254")
    assert replayed.report["received"]["lost"] == 1
    looped = router.freshet("run --json --rate 1000 --packets 9 --receive lab0", UNHURRIED)
    assert looped.report["received"]["packets"] == 9 and "loopback" in looped.err


def test_a_search_goes_up_to_a_rate_that_must_arrive(router):
    flags = f"search --json --rate 200 --trial 100ms --resolution 0.9 --min-rate 500 {UNHURRIED}"
    report = router.freshet(flags, "--max-scale 4").json
    assert report["scale"] == 4
    assert [each["limited_by"] for each in report["trials"]] == ["min_rate", "min_rate", None]
    assert router.freshet(flags, "--max-scale 2", status=3).json["limited_by"] == "min_rate"


def test_a_search_keeps_to_a_limit_on_outages(router):
    router.rule("numgen inc mod 10 == 5 drop")
    flags = f"search --json --rate 1000 --max-scale 1 --trial 50ms --resolution 0.9 {UNHURRIED}"
    assert router.freshet(flags, "--max-outage 30s").json["scale"] == 1
    assert router.freshet(flags, "--min-rate 1kpps", status=3).json["scale"] == 0


def test_restarts_on_a_sound_path_lose_nothing(router, start_daemon):
    router.queue("2mbit", 10_000_000)
    daemon = start_daemon(router.ports, "--linger 30s", inside=router.tester)
    for _ in range(30):
        daemon.start(source("web", 5000, count=2))
        daemon.await_more(20, "web")
        daemon.call("stop", name="web")
    report = daemon.shutdown()
    received = report["received"]
    assert (received["packets"], received["lost"]) == (report["packets"], 0)
    assert [each["name"] for each in received["sources"]] == ["web"]
    assert received["outages"] == []


def test_reloads_on_a_sound_path_lose_nothing(router, start_daemon):
    def configure(size):
        return scenario([source("web", 5000, size=size)], receive="lab1",
                        outputs={"lab": {"interface": "lab0", "gateway": router.gateway}})

    router.queue("2mbit", 10_000_000)
    daemon = start_daemon("--linger 30s -c", configure(64), inside=router.tester)
    for size in range(65, 85):
        daemon.await_more(20, "web")
        configure(size)
        assert daemon.call("reload")["stopped"] == ["web"]
    report = daemon.shutdown()
    assert (report["received"]["packets"], report["received"]["lost"]) == (report["packets"], 0)
    assert len(report["received"]["sources"]) == 1


def test_loss_before_a_restart_stays_in_the_totals(router, start_daemon):
    router.rule("numgen inc mod 1000 90-99 counter drop")
    daemon = start_daemon(router.ports, "--linger 100ms", inside=router.tester)
    for total in (90, 190):
        daemon.start(source("web", packets=100))
        wait_until(lambda: daemon.call("stats")["received"]["packets"] == total)
        daemon.await_state("web", "finished")
    received = daemon.shutdown()["received"]
    assert (received["lost"], received["sources"][0]["lost"]) == (router.counted(), 0) == (10, 0)
    assert received["longest_outage"] > 0 and received["loss_bursts"]["longest"] == 10


@pytest.mark.parametrize("linger", ["10ms", "30s"])
def test_a_restart_hides_no_failure(router, start_daemon, linger):
    router.rule("numgen inc mod 1000 40-49 drop")
    daemon = start_daemon(router.ports, "--linger", linger, inside=router.tester)
    for total in (90, 190):
        daemon.start(source("web", packets=100, expect={"loss": 0, "latency": 30}))
        wait_until(lambda: daemon.call("stats")["received"]["packets"] == total)
        daemon.await_state("web", "finished")
    assert "web loss" not in failed(daemon.call("stats", name="web"))
    assert "web (before a restart) loss" in failed(daemon.call("stats"))
    daemon.start(source("quiet", packets=1, stamp=False))
    assert [name for name in failed(daemon.shutdown()) if name != "missed"] == [
        "web (before a restart) loss"]


@pytest.mark.steady
def test_a_running_source_meets_a_limit_of_its_whole_rate(router, start_daemon):
    router.pin_neighbours()
    daemon = start_daemon(router.ports, inside=router.tester)
    daemon.start(source("web", 1000, expect={"rate": 1000}),
                 source("greedy", 1000, expect={"rate": 1300}))
    daemon.await_more(150, "web")
    polls = [failed(daemon.call("stats")) for _ in range(30) if not time.sleep(0.007)]
    assert all("greedy rate" in each for each in polls)
    assert sum("web rate" in each for each in polls) <= 1
    daemon.call("stop", name="web")
    assert "web rate" not in failed(daemon.shutdown())


def caveats(done):
    """They must be the same in the warnings, in JUnit and on the page."""
    found = [each.get("message") for each in ElementTree.parse("out.xml").iter("skipped")]
    for each in found:
        assert each in done.err and each in html.unescape(Path("out.html").read_text())
    return found


@pytest.mark.parametrize("second, limit, words", [
    ({}, "--min-rate 1", 'nothing of the source "b" arrived'),
    ({"stamp": False}, "--max-loss 0", "say nothing of 50 packets that have no stamp"),
    ({"packet": {"dst": "198.19.0.1-198.19.0.2"}}, "--max-latency 9s", '50% of the packets of "b"'),
    ({"packet": {"dst": "198.19.0.1-198.19.0.2"}, "packets": 400}, "--max-outage 9s",
     "some addresses of a range"),
    ({"packet": {}}, "--max-latency 9s", None)])
def test_what_the_limits_leave_unjudged_is_said(router, second, limit, words):
    router.rule("ip daddr 198.19.0.2 drop")
    sources = [source("a", packets=50),
               source("b", **{"packets": 50, "packet": {"dst": "198.19.0.2"}, **second})]
    done = router.freshet("run --linger 200ms --junit out.xml --html out.html", UNHURRIED,
                          scenario(sources), limit)
    assert [words in each for each in caveats(done)] == [True] * (words is not None)


def test_one_sources_limit_does_not_silence_anothers_loss_in_the_daemon(router, start_daemon):
    router.rule("ip daddr 198.19.0.2 drop")
    daemon = start_daemon(router.ports, "--linger 100ms", inside=router.tester)
    daemon.start(source("a", 100, packets=5, expect={"loss": 0}),
                 source("b", 100, packets=6, packet={"dst": "198.19.0.1-198.19.0.2"}))
    daemon.call("wait")
    for report in (daemon.call("stats"), daemon.shutdown()):
        assert report["warnings"][0].startswith('50% of the packets of "b" were lost')


def test_recv_says_what_its_limits_leave_unjudged():
    done = freshet("recv --json --max-latency 1s -r", cut_off((500, 700)))
    assert done.json["warnings"][0].startswith("10% of the packets were lost")
    assert done.err.count("no limit judges") == 1


def test_a_dead_source_explains_why_latency_is_not_measured(router):
    router.rule("ip daddr 198.19.0.2 drop")
    report = through(router, source("a", packets=9),
                     source("b", packets=20, packet={"dst": "198.19.0.2"}),
                     flags="--max-latency 9s", status=3)
    assert report["warnings"] == ['nothing of the source "b" arrived']


def test_a_short_life_on_a_sound_path_leaves_no_failed_rate(router, start_daemon):
    daemon = start_daemon(router.ports, inside=router.tester)
    for _ in range(2):
        daemon.start(source("web", 200, "poisson", expect={"rate": 5000}))
        daemon.await_more(5, "web")
        daemon.call("stop", name="web")
        daemon.call("wait")
    assert [name for name in failed(daemon.shutdown()) if name != "missed"] == ["web rate"]


def test_a_wait_that_ends_while_packets_still_come_draws_a_warning(router):
    command = ("run --rate 10kpps --packets 300 --size 1000", UNHURRIED)
    router.queue("2mbit", 10_000_000)
    assert "longer --linger" not in router.freshet(*command, "--linger 30s").err
    assert "longer --linger" in router.freshet(*command, "--linger 500ms").err


@pytest.fixture
def shards(router):
    """The reports of two shards, with made-up figures."""
    path = scenario([source("web", count=2, duration=0.05)], seed=1)
    reports = [router.freshet(f"run --json --shard {i}/2 --max-outage 1.5 --min-rate 1500", path,
                              UNHURRIED, status=3).report for i in range(2)]
    for report, outages, jitter in zip(reports, ([(1, 1), (5, 0.25)], [(1.1, 0.8), (3, 0.5)]),
                                       (1, 2)):
        for each in (report["received"], report["received"]["sources"][0]):
            each.update(outages=[{"start": start, "duration": span} for start, span in outages],
                        longest_outage=outages[0][1], possible_outage=outages[0][1],
                        jitter_max=jitter)
    return reports


def merged(reports, status=0):
    for i, report in enumerate(reports):
        Path(f"{i}.json").write_text(json.dumps(report))
    return freshet("merge --json 0.json 1.json", status=status).json


def test_merged_rates_add_up_and_maxima_do_not(shards):
    report = merged(shards)
    assert report["verdict"]["outcome"] == "passed"
    assert report["received"]["ports"][0]["packets"] == 100
    for each in (report["received"], report["received"]["sources"][0]):
        assert (each["pps"], each["longest_outage"], each["jitter_max"]) == (2000, 1, 2)
        assert [tuple(outage.values()) for outage in each["outages"]] == [
            (1, 1), (3, 0.5), (5, 0.25)]
    shards[1]["received"].update(longest_outage=2, possible_outage=2)
    assert failed(merged(shards, status=3)) == ["outage"]


@pytest.mark.parametrize("older", [0, 1])
def test_a_figure_that_one_shard_lacks_is_not_measured(shards, older):
    new = ("pps", "bps", "outages", "longest_outage", "possible_outage", "jitter_max", "excused")
    for each in (shards[older]["received"], shards[older]["received"]["sources"][0]):
        for name in new:
            del each[name]
    del shards[older]["verdict"], shards[older]["received"]["ports"]
    report = merged(shards, status=3)
    assert failed(report) == ["outage", "rate"] and report["received"]["packets"] == 100
    assert [report["received"][name] for name in new[:-1]] == [None] * 6


def test_replies_count_in_reports_that_do_not_say_they_were_measured():
    path = scenario([source("web", count=2, packets=5)], seed=1)
    reports = [freshet(f"run --json --shard {i}/2 --to 127.0.0.1:9 --max-loss 0", path, UNHURRIED,
                       status=3).report for i in range(2)]
    for report in reports:
        replies = report["outputs"][0]["replies"]
        replies["packets"] = report["packets"]
        del replies["measured"]
        report["verdict"]["checks"] = report["verdict"]["checks"][:1]
    assert merged(reports)["verdict"]["checks"][0]["value"] == 0


def test_a_shard_that_had_no_receiver_passes_nothing(shards):
    del shards[1]["received"], shards[1]["verdict"]
    report = merged(shards, status=3)
    assert failed(report) == ["outage", "rate"] and report["without_receiver"] == 50


def test_every_form_of_a_partial_sum_says_so(shards):
    Path("0.json").write_text(json.dumps(shards[0]))
    done = freshet("merge --partial 0.json --html out.html --junit out.xml", status=3)
    for text in (done.out, Path("out.html").read_text(), Path("out.xml").read_text()):
        assert "1 of 2 shards did not report" in text
