"""--html, as a browser sees it."""
import json
import re
import shlex
import socket
import time
from datetime import datetime
from pathlib import Path
from xml.etree import ElementTree

from browser import Page
from measuring import measure, stamped
from programs import UNHURRIED, freshet, run, scenario, source

HOSTILE = "</td><script>document.write(1)</script><img src='x'>&lt;\"é"


def load():
    """The page, which must run nothing, fetch nothing and draw only at real coordinates."""
    page = Page("out.html")
    elements = list(page.root.iter())
    assert not {each.tag for each in elements} & {"script", "img", "link", "iframe", "object"}
    assert [name for each in elements for name in each.attrib
            if re.fullmatch("src|href|on.*", name)] == []
    assert not re.search(r"url\(|@import", page.root.findtext("head/style"))
    assert not any(re.search("nan|inf", path.get("d")) for path in page.root.iter("path"))
    return page


def test_a_run_shows_its_verdict_tables_and_plots(router):
    router.rule("udp dport 7000 numgen inc mod 10 0 drop")
    path = scenario([source(HOSTILE, packets=500, packet={"dst_port": 7000}, expect={"loss": 0.01}),
                     source("clean", packets=500, expect={"loss": 0})])
    report = router.freshet("run --json --html out.html", path, UNHURRIED, status=3).report
    page = load()
    assert page.verdict == "Failed: 1 of 3 limits missed"
    assert [(row["Check"], row["Measured"], row["Limit"]) for row in page.table("Checks")
            if row["Result"] == "fail"] == [(f"{HOSTILE} loss", "10%", "at most 1%")]
    sent, received = page.facts
    assert (sent["Packets"], sent["Seed"]) == ("1,000", str(report["seed"]))
    assert (received["Packets"], received["Lost"]) == ("950", "50")
    assert {row["Source"]: row["Lost"] for row in page.table("Received by source")} == {
        HOSTILE: "50", "clean": "0"}
    assert page.root.findtext("body/h1") == "freshet run: scenario.json"
    assert [(row["Result"], row["Source"], row["Loss"]) for row in page.table("Sources")] == [
        ("fail", HOSTILE, "10%"), ("pass", "clean", "0%")]
    assert len(page.plots) == 12
    assert page.plots[f"Loss of {HOSTILE}"] == ["lost", "limit of 1%", "outage"]
    assert page.plots["Loss of clean"] == ["lost", "limit of 0%"]
    assert page.plots["Bit rate of clean"] == ["sent", "received"]
    assert page.plots["Latency"] == ["median", "p99", "worst", "outage"]
    assert [[sum(interval[key] for interval in each["intervals"]) for key in ("packets", "lost")]
            for each in report["received"]["sources"]] == [[450, 50], [500, 0]]


def test_a_report_says_what_it_is_and_how_it_was_made(router):
    path = scenario([source("calls", packets=20, expect={"loss": 0}), source("bulk", packets=20)])
    words = ["--title", HOSTILE, "--note", f"two\n{HOSTILE}", "--note", "more"]
    router.freshet("run --html out.html --junit out.xml", path, shlex.join(words), UNHURRIED)
    page = load()
    assert page.root.findtext("head/title") == page.root.findtext("body/h1") == HOSTILE
    byline, *notes = (each.text for each in page.root.findall("body/p")[:3])
    assert notes == [f"two\n{HOSTILE}", "more"]
    date, version, *ports = byline.split(" \N{MIDDLE DOT} ")
    assert 0 <= time.time() - datetime.strptime(date, "%Y-%m-%d %H:%M:%S %z").timestamp() < 600
    assert version == f"Freshet {freshet('--version').out.split()[1]} on {socket.gethostname()}"
    assert ports == ["sent to lab0", "received on lab1"]
    command, listing = (each.text for each in page.root.iter("pre"))
    assert shlex.split(command)[7:13] == words
    assert json.loads(listing)["sources"] == json.loads(path.read_text())["sources"]
    assert [row["Result"] for row in page.table("Sources")] == ["pass", "no limit"]
    suite, = ElementTree.parse("out.xml").getroot()
    assert suite.get("name") == HOSTILE
    assert [each.get("value") for each in suite.iter("property")] == [f"two {HOSTILE}", "more"]


def test_many_sources_make_a_small_page_that_keeps_the_busiest():
    sources = [source(f"s{i}", 10) for i in range(4999)] + [source("busy", 1000)]
    run(scenario(sources), "--duration 1s -w /dev/null --html out.html")
    page = load()
    rows = page.table("Sent by source")
    assert (len(rows), rows[0]["Source"]) == (100, "busy")
    assert "4,900 more" in page.text
    assert Path("out.html").stat().st_size < 100_000


def test_recv_shows_its_flows():
    measure(stamped([0, 1, 1, 3]), "--flows --max-loss 0.5 --html out.html")
    page = load()
    assert page.verdict == "Passed: 1 of 1 limit held"
    flow, = page.table("Received by flow")
    assert (flow["Lost"], flow["Duplicates"]) == ("1", "1")


def test_a_dead_device_without_a_limit_is_not_shown_as_passed(router):
    router.rule("drop")
    path = scenario([source("web", packets=50), source("mail", packets=50)])
    router.freshet("run --linger 10ms --html out.html", path, UNHURRIED)
    page = load()
    assert page.verdict == "Unjudged: no limit was set on what arrives"
    assert page.table("Outages") and page.table("Receiving ports")[0]["Port"] == "lab1"
    assert {each["Source"] for each in page.table("Outages by source")} == {"web", "mail"}


def test_recv_of_nothing_draws_no_latency():
    measure([bytes(60)], "--html out.html")
    page = load()
    assert (page.facts[0]["Packets"], page.facts[0]["Not test traffic"]) == ("0", "1")
    assert "Latency" not in page.plots


def test_replay_has_a_page():
    run("--rate 1000 --packets 100 -w in.pcap")
    freshet("replay in.pcap -w out.pcap --html out.html")
    page = load()
    assert page.root.findtext("body/h1") == "freshet replay"
    assert page.facts[0]["Packets"] == "100"


def test_rfc2544_shows_each_test(router):
    report = router.freshet("rfc2544 --json --sizes 64,imix --max-rate 2kpps --trial 100ms "
                            "--max-lag 1s --html out.html").json
    page = load()
    assert [(row["Frame size"], row["Limited by"])
            for row in page.table("The highest rate that passed")] == [
        (str(row["frame_size"]), row["limited_by"]) for row in report["throughput"]]
    assert len(page.table("IMIX")) == len(report["throughput"][1]["trials"])
    assert len(page.table("Loss at each load")) == len(report["frame_loss"])
    assert len(page.table("The longest burst that passed")) == 2
    assert page.plots.keys() >= {"Throughput", "Latency", "Frame loss"}


def test_search_shows_each_trial(router):
    router.police(2000, 20)
    report = router.freshet("search --json", scenario([source("web")]),
                            "--trial 100ms --max-lag 1s --resolution 0.2 --html out.html").json
    page = load()
    assert [row["Result"] == "pass" for row in page.table("In the order run")] == [
        trial["passed"] for trial in report["trials"]]
    assert page.facts[0]["Limited by"] == report["limited_by"]
    assert "failed" in page.plots["Loss"]
