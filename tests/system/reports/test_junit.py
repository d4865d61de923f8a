"""--junit, as a CI server reads it."""
import re
from xml.etree import ElementTree

from measuring import measure, stamped
from programs import UNHURRIED, freshet, scenario, source

HOSTILE = "\"/><failure/>]]>&amp;'é"


def failures():
    """For each case's name, the message of its failure or None. The suite's totals must agree."""
    suite, = ElementTree.parse("out.xml").getroot()
    found = {case.get("name"): next((each.get("message") for each in case.iter("failure")), None)
             for case in suite}
    assert int(suite.get("tests")) == len(suite) == len(found)
    assert int(suite.get("failures")) == sum(map(bool, found.values()))
    return found


def test_each_limit_is_a_case_and_names_stay_text(router):
    router.rule("udp dport 7000 numgen inc mod 10 0 drop")
    path = scenario([
        source(HOSTILE, packets=100, packet={"dst_port": 7000},
               expect={"loss": 0.01, "latency": "10s"}),
        source("not in XML \uffff", packets=100, expect={"loss": 0})])
    report = router.freshet("run --json --junit out.xml", path, UNHURRIED, status=3).report
    found = failures()
    assert len(found) == len(report["verdict"]["checks"])
    assert found.pop(f"{HOSTILE} loss") == "loss was 10%; it must be at most 1%"
    assert found.keys() >= {f"{HOSTILE} latency", "not in XML ? loss"}
    assert set(found.values()) == {None}


def test_the_text_says_which_way_a_limit_lies(router):
    text = router.freshet("rfc2544 --tests throughput --sizes 64 --max-rate 1kpps --trial 20ms",
                          UNHURRIED, "--expect 64:5kpps", status=3).out
    assert re.search(r"FAIL  64 bytes throughput is .*pps, and must be at least 5 kpps", text)


def test_a_limit_that_held_is_a_pass():
    measure(stamped([0, 1, 3]), "--max-loss 0.5 --junit out.xml")
    assert list(failures().values()) == [None]


def test_throughput_is_a_lower_limit(router):
    router.freshet("rfc2544 --tests throughput --sizes 64 --max-rate 1kpps --trial 100ms "
                   "--max-lag 1s --expect 64:5kpps --junit out.xml", status=3)
    message, = filter(None, failures().values())
    assert message.endswith("it must be at least 5 kpps")


def test_without_limits_one_case_is_skipped():
    measure(stamped([0, 1, 3]), "--junit out.xml")
    assert failures() == {"limits": None}
    assert "--max-loss" in ElementTree.parse("out.xml").find(".//skipped").get("message")


def test_trials_that_could_not_finish_are_an_error(router):
    router.rule("drop")
    router.freshet("rfc2544 --sizes 64 --max-rate 1kpps --trial 100ms --linger 10ms", UNHURRIED,
                   "--expect 64:500pps --junit out.xml", status=1)
    suite, = ElementTree.parse("out.xml").getroot()
    assert (suite.get("errors"), suite.get("skipped")) == ("1", "0")
    assert all(case.find("system-out") is None for case in suite)
    assert "nothing came back" in suite.find("testcase/error").get("message")


def test_the_text_is_in_plain_sentences_and_advises_no_flag_that_was_given(router):
    router.rule("drop")
    done = router.freshet("run --rate 1000 --packets 20 --max-loss 1 --linger 10ms", UNHURRIED)
    assert "PASS  the tester sent its load: it dropped or skipped 0% of the packets" in done.out
    assert "the next hop that --gateway names" in done.err
    assert "with -s" in freshet("ctl list", status=1).err
    assert "with -s" not in freshet("ctl -s absent.sock list", status=1).err
