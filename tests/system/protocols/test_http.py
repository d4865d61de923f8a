"""HTTP requests in open loop, judged by the logs of nginx and HAProxy."""
import json
import re
import shutil
import signal
from collections import Counter
from pathlib import Path

import pytest

import servers
from metrics import scrape
from programs import UNHURRIED, freshet, scenario, source, spawn, wait_until
from servers import BRIEF_H2, H2C, HTTP, HTTPS, HTTPS_WITHOUT_H2, PROXY, TWO_STREAMS, ask

PLAIN, SECURE = f"http://127.0.0.1:{HTTP}", f"https://localhost:{HTTPS}"
WAYS = {"1.1": (PLAIN, "", "HTTP/1.1"), "1.1 over TLS": (SECURE, "--ca cert.pem", "HTTP/1.1"),
        "2": (f"http://127.0.0.1:{H2C}", "--http-version 2", "HTTP/2.0"),
        "2 over TLS": (SECURE, "--ca cert.pem --http-version 2", "HTTP/2.0")}
every_way = pytest.mark.parametrize("url, flags, version", WAYS.values(), ids=WAYS)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    (folder / "big").write_bytes(bytes(3_000_000))
    with servers.nginx(folder):
        yield folder


@pytest.fixture
def log(site):
    shutil.copy(site / "cert.pem", ".")
    return servers.nginx_log(site)


def column(lines, field):
    return Counter(line[field] for line in lines)


@every_way
def test_the_report_agrees_with_the_log(log, url, flags, version):
    Path("paths").write_text("/a/{seq}\n# a comment\n/busy\n\n/moved\nHEAD /files/none\n")
    done = ask(f"--model poisson --rate 4000 --packets 200 --request-file paths --http {url}",
               flags, "--connections 3")
    lines = log.exactly(200)
    assert done.requests["status"] == column(lines, "status") == {
        "200": 50, "503": 50, "301": 50, "404": 50}
    assert done.requests["failures"] == {"status": 100}
    assert done.report["verdict"]["outcome"] == "unjudged"
    assert {f"/a/{n}" for n in range(0, 200, 4)} < column(lines, "path").keys()
    assert column(lines, "version") == {version: 200}
    assert len(column(lines, "connection")) == done.report["outputs"][0]["connects"] <= 3
    assert done.requests["response_bytes"] == sum(int(line["answered"]) for line in lines)
    if version == "HTTP/1.1":
        asked = sum(int(line["asked"]) for line in lines)
        assert done.report["bytes"] == done.requests["request_bytes"] == asked


@every_way
def test_method_headers_and_body_arrive_with_their_placeholders(log, url, flags, version):
    ask(f"--rate 1000 --count 2 --packets 4 --http {url}/upload?n={{seq}}#x", flags, "--seed 1",
        "--method PUT --header 'X-Test:  {copy} é ' --header Host:shop.test",
        "--body", {"id": "{random}"})
    lines = log.exactly(4)
    assert {(line["path"], line["test"].encode("latin-1").decode()) for line in lines} == {
        (f"/upload?n={n}", f"{copy} é") for n in (0, 1) for copy in (0, 1)}
    assert {(line["method"], line["host"]) for line in lines} == {("PUT", "shop.test")}
    assert len({int(json.loads(line["body"])["id"]) for line in lines}) == 4


@every_way
def test_large_bodies_go_both_ways(log, url, flags, version):
    Path("body").write_bytes(b"\xff\xfeab" * 100_000)
    assert ask(f"--rate 1000 --packets 2 --http {url}/upload --body-file body",
               flags).requests["status"] == {"200": 2}
    assert column(log.exactly(2), "body") == {"\xff\xfeab" * 100_000: 2}
    report = ask(f"--rate 1000 --packets 3 --http {url}/files/big", flags).report
    received = report["requests"]["response_bytes"]
    assert 9e6 < received < 9.1e6
    seconds = 8 * received / report["requests"]["goodput"]
    assert 0.98 * report["requests"]["response_time"]["max"] < seconds < report["wall_time"]


@pytest.mark.parametrize("flags, connections", [
    (f"--http {PLAIN} --requests-per-connection 1", 12),
    (f"--http {PLAIN} --header Connection:close", 12),
    (f"--http {PLAIN} --requests-per-connection 4", 3), (f"--http http://[::1]:{HTTP}", 1),
    (f"--http {SECURE} --insecure --http-version 2 --requests-per-connection 6", 2)])
def test_connections_are_kept_or_renewed(log, flags, connections):
    done = ask("--rate 2000 --packets 12 --connections 1", flags)
    assert len(column(log.exactly(12), "connection")) == connections
    assert done.requests["completed"] == 12
    assert done.report["outputs"][0]["reconnects"] == connections - 1


def test_streams_that_a_goaway_cuts_off_are_made_again(log):
    done = ask(f"--rate 100 --batch 60 --packets 60 --http http://127.0.0.1:{BRIEF_H2}/{{seq}}",
               "--http-version 2 --connections 1")
    assert done.requests["completed"] == len(column(log.exactly(60), "path")) == 60


def test_a_server_that_allows_few_streams_is_not_asked_for_more(log):
    done = ask(f"--rate 100 --batch 300 --packets 300 --http http://127.0.0.1:{TWO_STREAMS}",
               "--http-version 2 --connections 4 --requests-per-connection 50")
    assert done.requests["failures"] == {} and done.requests["retries"] == 0
    log.exactly(300)


def test_the_page_masks_a_password_in_any_url_of_the_command(log):
    ask(f"--rate 1000 --packets 1 --http {PLAIN} --html r.html --note 'see ftp://u:p@lab.test/'")
    assert "see ftp://u:***@lab.test/" in Path("r.html").read_text()


def test_the_ca_flag_names_a_file_from_the_working_directory(log):
    Path("lab").mkdir()
    file = scenario([source("a", packets=1)], "lab/web.json", outputs={"site": {"http": SECURE}})
    assert ask(file, "--ca cert.pem").requests["completed"] == 1


def test_a_report_file_does_not_replace_the_certificates(log):
    freshet(f"run --rate 1000 --packets 1 --http {SECURE} --ca cert.pem --html cert.pem",
            status=(1, 2))
    assert "CERTIFICATE" in Path("cert.pem").read_text()


@pytest.mark.parametrize("headers", [
    None, {"authorization": "hush", "X-Api-Key": "hush", "X-Test": "<b>"}, "Cookie: id=hush",
    ["Proxy-Authorization:hush", "X-Test: <b>"]], ids=["flags", "object", "line", "list"])
def test_report_files_show_no_credentials(log, headers):
    given = scenario([source("a", request={"headers": headers})]) if headers else (
        "--rate 1000 --header 'Authorization: Bearer hush' --header=X-Auth-Token:hush")
    ask(given, f"--packets 1 --http {PLAIN} --html r.html --junit r.xml")
    page = Path("r.html").read_text()
    assert "hush" not in page + Path("r.xml").read_text() and "***" in page
    assert ("&#60;b&#62;" in page) == ("X-Test" in str(headers))


@pytest.mark.parametrize("flags, words", [
    (f"--http {SECURE}", "self-signed certificate; name its authority"),
    (f"--http {SECURE} --ca other.pem", "self-signed"),
    (f"--http https://localhost:{HTTP} --insecure", "speaks TLS"),
    (f"--http https://localhost:{HTTPS_WITHOUT_H2} --insecure --http-version 2", "HTTP")])
def test_a_server_that_fails_tls_gets_no_request(log, flags, words):
    servers.make_certificate(Path.cwd(), "other.pem")
    done = ask("--rate 1000 --packets 3 --max-failures 0", flags, status=3)
    assert done.requests["failures"] == {"tls": 3} and words in done.err
    assert done.requests["response_time"]["max"] is None
    assert "200" not in column(log.lines(), "status")


def test_the_certificate_must_name_the_host(log):
    ask(f"--rate 1000 --packets 1 --http {SECURE} --ca cert.pem")
    ask(f"--rate 1000 --packets 1 --http https://127.0.0.1:{HTTPS} --ca cert.pem")
    assert [line["sni"] for line in log.exactly(2)] == ["localhost", ""]
    wrong = f"--rate 1000 --packets 1 --http https://127.0.0.2:{HTTPS} --ca cert.pem"
    assert "IP address mismatch" in ask(wrong).err
    assert "hostname mismatch" in ask(wrong.replace("127.0.0.2", "127.1")).err
    assert ask(wrong, "--insecure").requests["completed"] == 1


def test_a_server_may_be_reached_by_address_under_its_name(log):
    flags = f"--rate 1000 --packets 1 --http https://127.0.0.2:{HTTPS} --ca cert.pem"
    assert ask(flags, "--server-name localhost").requests["completed"] == 1
    assert [(line["sni"], line["host"]) for line in log.exactly(1)] == [
        ("localhost", f"localhost:{HTTPS}")]
    done = ask(flags, "--server-name shop.test --html r.html")
    assert done.report["outputs"][0]["last_error"] == "hostname mismatch"
    assert "hostname mismatch" in Path("r.html").read_text()
    assert "--server-name" in done.err and "--ca" not in done.err


@pytest.mark.parametrize("flags", ["--path '/a#b'", "--request-file paths"])
def test_a_fragment_is_not_sent(log, flags):
    Path("paths").write_text("/a#b\n")
    ask(f"--rate 1000 --packets 1 --http {PLAIN}", flags)
    assert log.exactly(1)[0]["path"] == "/a"


@pytest.mark.parametrize("version", ["1.1", "2"])
def test_haproxy_agrees_too(log, site, version):
    with servers.haproxy(site):
        proxied = servers.Log(site / "haproxy.log", str.split)
        done = ask(f"--rate 5000 --packets 100 --http https://localhost:{PROXY}/{{seq}}",
                   f"--ca cert.pem --http-version {version} --connections 4")
        statuses = Counter(line[0] for line in proxied.exactly(100))
    assert done.requests["status"] == statuses == {"200": 90, "429": 10}
    log.exactly(90)


@pytest.mark.parametrize("flags", [
    f"--http {PLAIN}", f"--http {SECURE} --insecure --http-version 2"])
def test_at_top_speed_no_request_waits_for_a_connection(log, flags):
    done = ask("--topspeed --packets 3000 --connections 5 --backlog 1", flags)
    assert done.requests["completed"] == 3000 and len(column(log.exactly(3000), "connection")) == 5
    # This path gives an answer every 20 ms, so the worker must not run ahead of them.
    slow = ask("--topspeed --duration 0.1 --connections 2 --path /slow", flags).report
    assert slow["requests"]["completed"] == slow["scheduled"] <= 4 + slow["elapsed"] / 0.02
    assert slow["scheduled"] < 64


@pytest.mark.parametrize("path, limits, outcome", [
    ("/busy", "--max-failures 99%", "failed"),
    ("/", "--max-failures 0 --max-latency 30s", "passed"),
    ("/", "--max-latency 1us", "failed"), ("/hangup", "--max-latency 30s", "failed")])
def test_limits_are_judged_in_every_form(log, path, limits, outcome):
    text = freshet(f"run --rate 2000 --packets 10 --http {PLAIN}{path}", limits, UNHURRIED,
                   "--junit r.xml --html r.html", status=3 * (outcome == "failed")).out
    assert "Asked     10 requests" in text and f"Outcome   {outcome}" in text
    assert ("<failure" in Path("r.xml").read_text()) == (outcome == "failed")
    page = Path("r.html").read_text()
    assert "Requests" in page and ("503" in re.findall(r">(\d+)<", page)) == (path == "/busy")


def test_a_receiver_neither_loses_requests_nor_misses_their_stamps(log):
    done = ask(f"--rate 1000 --packets 2 --http {PLAIN} --receive lo --linger 10ms",
               "--max-failures 0")
    assert done.report["received"]["lost"] is None and "warning" not in done.err


def against_nginx(*sources, **keys):
    return scenario(sources, outputs={"site": {"http": PLAIN, "connections": 2}}, **keys)


def test_sources_share_connections_and_have_their_own_limits(log):
    done = ask("--threads 2", against_nginx(*(
        source(name, packets=20, count=2, expect={"failures": 0},
               request={"path": f"/{name}", "headers": {"X-Test": 7}})
        for name in ("good", "busy", "fine"))), status=3)
    assert {check["name"] for check in done.report["verdict"]["checks"]
            if not check["passed"]} == {"busy failures"}
    lines = log.exactly(60)
    assert len(column(lines, "connection")) <= 4 and column(lines, "test") == {"7": 60}


def test_shards_merge(log):
    Path("paths").write_text("/\n/busy\n")
    file = against_nginx(source("web", 200, count=4, request={"file": "paths"}))
    parts = [ask(f"--seed 1 --duration 0.1 --shard {i}/2 --max-failures 10%", file, status=3)
             for i in range(2)]
    for i, part in enumerate(parts):
        Path(f"{i}.json").write_text(part.out)
    done = freshet("merge --json 0.json 1.json", status=3)
    merged = done.json["requests"]
    assert merged["status"] == column(log.exactly(80), "status") and "no rule" not in done.err
    assert merged == done.json["sources"][0]["requests"]
    assert merged["response_time"]["max"] == max(p.requests["response_time"]["max"] for p in parts)
    checks = done.json["verdict"]["checks"]
    assert [check["value"] for check in checks if not check["passed"]] == [0.5]


def test_the_daemon_rescales_requests_and_uses_only_its_own_servers(log, start_daemon):
    daemon = start_daemon("-c", against_nginx(daemon={"metrics": "127.0.0.1:9464"}))
    error = daemon.refused("start", sources=[source("a")], outputs={"other": {"http": PLAIN}})
    assert "only from the daemon's config" in error["message"]
    error = daemon.refused("start", sources=[source("a", request={"body_file": "/etc/passwd"})])
    assert "outside the daemon's directory" in error["message"]
    daemon.start(source("web", 0.01, packets=30, request={"path": "/busy"}),
                 source("slow", 1e4, packets=5, request={"path": "/slow"}))
    daemon.call("rescale", name="web", rate=2000)
    wait_until(lambda: set(daemon.states().values()) == {"finished"})
    assert daemon.call("stats")["requests"]["status"] == column(log.exactly(35), "status")
    series = scrape()
    assert series['source_responses_total{source="web",status="503"}'] == 30
    assert series['request_failures_total{cause="status"}'] == 30
    top = freshet("top --json --interval 10ms").json
    assert {each["name"]: each["open"] for each in top["sources"]} == {"web": 0, "slow": 0}


def test_a_signal_ends_the_wait_for_answers():
    heard = []
    with servers.scripted_http(heard.append) as port:
        process = spawn(f"run --json --rate 1000 --packets 3 --http http://127.0.0.1:{port}",
                        UNHURRIED)
        wait_until(lambda: len(heard) == 3)
        process.signal(signal.SIGINT)
        report = process.wait().report
    assert report["requests"]["failures"] == {"stopped": 3}
    assert report["sources"][0]["state"] == "stopped"


def test_stopping_one_source_leaves_the_others_requests(start_daemon):
    heard = []
    with servers.scripted_http(heard.append) as port:
        daemon = start_daemon(f"--http http://127.0.0.1:{port} --connections 2")
        daemon.start(source("a", packets=5))
        wait_until(lambda: daemon.packets() == 5)
        daemon.start(source("b", packets=2))
        wait_until(lambda: len(heard) == 2 and daemon.packets("b") == 2)
        assert daemon.states() == {"a": "running", "b": "running"}
        daemon.call("stop", name="a")
        assert daemon.call("stats", name="a")["requests"]["failures"] == {"stopped": 5}
        wait_until(lambda: len(heard) == 4)
        for connection in heard[2:]:
            connection.sendall(b"HTTP/1.1 204 No Content\r\n\r\n")
        daemon.await_state("b", "finished")
        assert daemon.call("stats", name="b")["requests"]["status"] == {"204": 2}
