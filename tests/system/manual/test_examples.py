"""The scripts of conf/examples, and what really came of each."""
import itertools
import json
import os
import re
import signal
import subprocess
from xml.etree import ElementTree

import numpy
import pytest
from scipy import stats

import captures
from programs import BUILD, PATIENCE, ROOT, UNHURRIED

pytestmark = pytest.mark.steady

EXAMPLES = ROOT / "conf/examples"
DURATIONS = {"priority": 0.4, "firewall": 1, "soak": 0.5, "double": 20, "rfc2544-ci": 0.3,
             "udp-server": 1, "arrivals-csv": 40, "router-suite": 0.3, "firewall-ci": 0.1}


class Job:
    def __init__(self, name, folder):
        self.folder = folder
        settings = {"PATH": f"{BUILD}:{os.environ['PATH']}", "RESULTS": str(folder),
                    "DURATION": str(DURATIONS[name]), "FLAGS": f"--json {UNHURRIED}"}
        with open(folder / "printed", "w") as printed:
            self.popen = subprocess.Popen(
                [EXAMPLES / f"{name}.sh"], env={**os.environ, **settings}, stdout=printed,
                stderr=subprocess.STDOUT, stdin=subprocess.DEVNULL, start_new_session=True)

    def wait(self, statuses=(0,)):
        assert self.popen.wait(2 * PATIENCE) in statuses, self.text("printed")
        return self

    def text(self, name):
        return (self.folder / name).read_text()

    def json(self, name):
        return json.loads(self.text(name))


@pytest.fixture(scope="module")
def jobs(tmp_path_factory):
    """They mostly wait, so all start at once."""
    started = {name: Job(name, tmp_path_factory.mktemp(name)) for name in DURATIONS}
    yield started
    for job in started.values():
        if job.popen.poll() is None:
            os.killpg(job.popen.pid, signal.SIGKILL)
            job.popen.wait()


def test_every_script_is_run_and_documented():
    scripts = {path.stem for path in EXAMPLES.glob("*.sh")}
    assert scripts == {*DURATIONS, "lab", "shell", "web-session"}
    page = (ROOT / "docs/examples.md").read_text()
    assert [name for name in scripts if f"/{name}.sh)" not in page] == []


def test_the_pytest_suite_passes_a_sound_router(jobs):
    suite = ElementTree.fromstring(jobs["router-suite"].wait().text("junit.xml"))[0]
    assert [suite.get(each) for each in ("tests", "failures", "skipped")] == ["5", "0", "0"]


def test_priority_saves_the_calls(jobs):
    job = jobs["priority"].wait()
    fifo, priority = ({each["name"]: each for each in
                       job.json(f"{queue}-overload.txt")["received"]["sources"]}
                      for queue in ("fifo", "priority"))
    assert priority["calls"]["flow_count"] > 200 and set(priority["calls"]["dscp"]) == {"46"}
    assert priority["calls"]["lost"] == 0 < fifo["calls"]["lost"]
    assert priority["bulk"]["lost"] > 0
    assert priority["calls"]["latency"]["p50"] < fifo["calls"]["latency"]["p50"]
    assert fifo["calls"]["latency"]["p99"] > 0.03

    # The calls leave 14 Mbit/s of the link, and the bulk has 5 at a scale of 1.
    search = job.json("fifo-search.txt")
    assert search["limited_by"] == "device" and search["scale"] < 4
    # A stall's burst of calls can delay them in any queue, but only bulk can crowd them out.
    assert {trial["lost"] for trial in job.json("priority-search.txt")["trials"]} == {0}


def test_the_firewall_tracks_a_new_connection_on_every_loop(jobs):
    job = jobs["firewall"].wait()
    counted = re.findall(r'counter packets (\d+) .* comment "(.*)"', job.text("firewall.txt"))
    assert {rule: int(packets) for packets, rule in counted} == {
        "opened": 10, "from clients": 40, "from servers": 50, "refused": 0}
    assert [output["packets"] for output in job.json("replay.txt")["outputs"]] == [50, 50]
    assert captures.tshark(job.folder / "web.pcapng", "-Y", "http.response.code == 200")


def test_the_soak_shows_each_load_in_its_captures_and_metrics(jobs):
    job = jobs["soak"].wait()
    names = re.findall(r"(?m)^soak[.\d]*\.pcap$", job.text("printed"))
    times = [record.time for name in names for record in captures.read(job.folder / name)]
    report = job.json("report.txt")
    load, = (each for each in report["sources"] if each["name"] == "load")
    assert len(names) >= 5 and len(times) == load["packets"]
    assert report["received"]["packets"] == report["packets"]
    gaps = numpy.round(numpy.diff(times) / 1000)
    assert [gap for gap, run in itertools.groupby(gaps) if len(list(run)) > 2] == [2000, 500, 4000]

    def metric(name):
        return [float(re.search(rf'(?m)^freshet_source_{name}{{source="load"}} (.*)',
                                job.text(f"metrics-{factor}x.txt"))[1]) for factor in (1, 4, 0.5)]

    assert metric("factor") == [1, 4, 0.5]
    first, second, third = metric("sent_packets_total")
    assert 0 < first < second < third <= load["packets"]


def test_the_fitted_model_gives_twice_the_load(jobs):
    job = jobs["double"].wait()
    original, double = ([record.size for record in captures.read(job.folder / name, True)]
                        for name in ("original.pcap", "double.pcap"))
    assert len(double) / len(original) == pytest.approx(2, rel=0.1)
    assert sum(double) / sum(original) == pytest.approx(2, rel=0.1)
    assert '"mmpp"' in job.text("model.json")


def test_rfc2544_passes_a_sound_router_and_fails_a_slow_one(jobs):
    job = jobs["rfc2544-ci"].wait()
    assert re.findall(r"The (\w+) router: exit status (\d)", job.text("printed")) == [
        ("sound", "0"), ("slow", "3")]
    for name, has_failed in (("sound", False), ("slow", True)):
        cases = ElementTree.parse(job.folder / f"{name}.xml").iter("testcase")
        assert {case.get("name"): case.find("failure") is not None for case in cases} == {
            "64 bytes throughput": has_failed, "1518 bytes throughput": has_failed}


def test_the_benchmark_finds_the_size_of_the_nats_table(jobs):
    job = jobs["firewall-ci"].wait()
    assert job.json("results.txt")["capacity"]["connections"] == 500
    assert int(re.search(r'packets (\d+) .*"table full"', job.text("rules.txt"))[1]) >= 500
    assert ElementTree.parse(job.folder / "firewall.xml").find(".//failure") is None


def test_the_udp_server_counts_what_was_sent(jobs):
    job = jobs["udp-server"].wait((0, 3))  # a starved server answers too late
    report = job.json("load.txt")
    assert job.popen.returncode == (0 if report["verdict"]["passed"] else 3)
    assert f"The server counted {report['packets']} requests" in job.text("server.log")
    assert 100 < report["packets"] < 300 and report["outputs"][0]["replies"]["packets"] > 0


def test_the_csv_holds_poisson_arrivals_with_exponential_work(jobs):
    job = jobs["arrivals-csv"].wait()
    times, sizes = numpy.loadtxt(job.folder / "arrivals.csv", delimiter=",", skiprows=1,
                                 usecols=(0, 1), unpack=True)
    assert len(times) == pytest.approx(500 * 40, rel=0.03)
    assert stats.kstest(numpy.diff(times), "expon", (0, 1 / 500)).pvalue > 0.01
    assert stats.kstest(sizes, "expon", (0, 1000)).pvalue > 0.01
    wait = float(re.search(r"mean wait is (\S+) ms", job.text("printed"))[1])
    assert wait == pytest.approx(1, rel=0.15)
