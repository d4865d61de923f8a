"""`rfc2544` through devices that keep state, and `search` on connections and requests."""
import time

import pytest

from firewalls import in_device, make_strict, through, tracked
from measuring import BRIEF
from programs import UNHURRIED, freshet, scenario, source
from servers import scripted_http
from steady import with_steady_load

BOTH_WAYS = ("rfc2544 --json --bidirectional --tests throughput --sizes 128 --max-rate 1kpps "
             f"--expect 128:900pps --backend packet {BRIEF} --trial 100ms")
SEARCH = f"search --json --trial 100ms --settle 0 --tolerance 0.3 {UNHURRIED}"


@pytest.mark.parametrize("flags, flows", [
    ("", 1), ("--count 8", 8), ("""--layers '[{"ethernet": {}}, {"ipv4": {}}, {"udp": {}}]'""", 1),
    ("--count 2 --dst 198.19.0.1-198.19.0.3", 6)])
def test_the_reverse_direction_answers_a_nat(router, flags, flows):
    make_strict(router)
    done = router.freshet(BOTH_WAYS, flags, "--between-trials", in_device(router, "conntrack -F"))
    report = done.json
    assert "no source uses" not in done.err
    assert report["translated"] and report["throughput"][0]["limited_by"] == "max_rate"
    table = tracked(router)
    assert router.counted() == 0 and len(table) == flows and "UNREPLIED" not in "".join(table)


def test_every_flow_is_answered_through_a_firewall_that_translates_nothing(router):
    make_strict(router, translates=False)
    report = router.freshet(BOTH_WAYS, "--count 4").json
    assert report["translated"] is False and report["throughput"][0]["trials"][-1]["lost"] == 0


def test_a_nat_that_lets_nothing_back_fails(router):
    make_strict(router, "iifname dut1 drop")
    assert "in the reverse direction" in router.freshet(BOTH_WAYS, status=1).err


def test_tcp_frames_that_a_strict_nat_drops_get_the_remedy(router):
    make_strict(router)
    assert "with UDP" in router.freshet(BOTH_WAYS, "--packet", {"protocol": "tcp"}, status=1).err


def test_a_search_finds_a_policer_of_new_connections(router):
    make_strict(router, "ct state new limit rate over 1500/second burst 50 packets drop")
    report, = with_steady_load(lambda: [through(
        router, "search --json --rate 1000 --connection", {"timeout": "150ms"},
        "--max-failures 0 --resolution 0.25 --trial 300ms --max-lag 20ms --timing relaxed",
        "--tolerance 0.1").json])
    assert report["limited_by"] == "device" and 1.2 < report["scale"] < 1.8
    first, second = report["trials"][:2]
    assert first["failed"] == 0 < second["failed"] and first["lost"] is first["loss"] is None


def test_a_search_warns_of_connections_that_opened_only_on_a_second_try(router):
    router.rule("iifname dut0 tcp flags syn numgen inc mod 1000 25 drop")
    report = through(router, SEARCH, "--rate 200 --connection {} --max-scale 1").json
    assert report["scale"] == 1 and "a dropped SYN" in report["warnings"][0]


def test_a_search_on_copies_finds_a_table(router):
    make_strict(router, "ct state new ct count over 5 drop")
    clients = source("clients", 1, count=4, connection={"hold": "150ms", "timeout": "100ms"})
    clients["arrivals"]["phase"] = 0
    report = through(router, SEARCH, "--by count", scenario([clients])).json
    assert [each["count"] for each in report["trials"]] == [4, 8, 6, 5]
    assert (report["count"], report["scale"], report["limited_by"]) == (5, 1.25, "device")


def test_a_search_stops_short_of_its_own_ports(router):
    report = through(router, SEARCH, "--rate 500 --src-port 2000-2079 --resolution 1",
                     "--connection", {"hold": "100ms"}).json
    assert (report["scale"], report["limited_by"]) == (1, "generator")
    assert "source ports" in report["warnings"][0] and report["trials"][-1]["offered_pps"] is None


def test_no_scale_passes_on_a_dead_device(router):
    router.rule("drop")
    report = through(router, SEARCH, "--rate 100000 --max-scale 0.001 --connection",
                     {"timeout": "50ms"}, status=3).json
    assert (report["scale"], report["limited_by"]) == (0, "device")


def reply(connection, status):
    connection.sendall(b"HTTP/1.1 %d X\r\nContent-Length: 0\r\n\r\n" % status)


def test_a_search_on_requests_needs_no_receiver_and_finds_where_a_server_fails():
    statuses = []

    def answer(connection):
        """It bears the warm-up and two trials, of 10, 10 and 20 requests."""
        statuses.append(200 if len(statuses) < 40 else 503)
        reply(connection, statuses[-1])

    with scripted_http(answer) as port:
        report = freshet(SEARCH, f"--rate 100 --http http://127.0.0.1:{port}/ --connections 1",
                         "--resolution 1").json
    assert (report["scale"], report["pps"], report["limited_by"]) == (2, 200, "device")
    assert report["trials"][-1]["failures"] == {"status": statuses.count(503)}


def test_a_search_warns_of_requests_that_queued():
    def answer(connection):
        time.sleep(0.01)
        reply(connection, 200)

    with scripted_http(answer) as port:
        text = freshet(SEARCH.replace("--json", "--max-scale 1 --rate 300 --connections 1"),
                       f"--http http://127.0.0.1:{port}/").out
    assert "a scale of 1: 300 a second" in text and "as if a queue grew" in text


@pytest.mark.parametrize("flags, remedy", [
    ("--connection {} --max-loss 0", "give --max-failures"),
    ("--receive lab1 --max-failures 0", "give --max-loss"),
    ("--connection {} --max-count 4", "add --by count"), ("--connection {} --by size", "count")])
def test_a_limit_with_nothing_to_judge_is_refused(router, flags, remedy):
    assert remedy in through(router, "search --rate 10", flags, status=2).err
