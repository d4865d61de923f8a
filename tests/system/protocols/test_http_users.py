"""Users in closed loop, judged by nginx's own log."""
import http.server
import json
import socket
import threading
import time
from collections import Counter
from pathlib import Path

import pytest

import servers
from control import Daemon
from programs import UNHURRIED, freshet, run, scenario, wait_until


@pytest.fixture
def port():
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        return holder.getsockname()[1]


@pytest.fixture
def nginx():
    with servers.nginx(Path.cwd()):
        yield servers.HTTP


def logged():
    log = servers.nginx_log(Path.cwd())
    log.start = 0
    return [(line["path"], line["connection"], line["asked"]) for line in log.lines()]


def users(count=4, http=(), **states):
    return {"name": "web", "count": count,
            "arrivals": {"model": "users", "http": dict(http), "states": states}}


def asking(path, **keys):
    return users(a={"path": path, "think": "5ms", "next": "a"}, **keys)


def against(port, *sources, **keys):
    return scenario(sources, outputs={"server": {"tcp": f"127.0.0.1:{port}", **keys}})


def test_the_report_agrees_with_the_servers_log(nginx):
    source = users(8, a={"path": "/ok/{object}", "popularity": {"objects": 12}, "next": "b"},
                   b={"path": "/files/none", "next": "c"}, c={"think": "2ms", "next": "a"})
    report = run(against(nginx, source, connections=2), UNHURRIED, "--packets 400 --tolerance 1")
    http = report["sources"][0]["http"]
    assert report["scheduled"] == 400
    assert report["packets"] == http["responses"] + http["unanswered"] >= 392
    wait_until(lambda: len(logged()) >= http["responses"])
    paths = Counter(line[0] for line in logged())
    assert 0 <= paths["/files/none"] - http["status"]["4xx"] <= 2
    assert 0 <= paths.total() - paths["/files/none"] - http["status"]["2xx"] <= 2
    assert paths["/ok/1"] > 2 * paths["/ok/12"]
    assert len({line[1] for line in logged()}) <= 2
    assert 0 <= report["bytes"] - sum(int(line[2]) for line in logged()) <= 2 * 60


def test_listed_paths_are_asked_for_by_their_weights(nginx):
    source = users(a={"paths": ["/ok/1000", "/ok/{object}"], "weights": [9, 1], "next": "a"})
    report = run(against(nginx, source), UNHURRIED, "--packets 300 --tolerance 1 --seed 1")
    wait_until(lambda: len(logged()) >= report["sources"][0]["http"]["responses"])
    paths = Counter(line[0] for line in logged())
    assert set(paths) == {"/ok/1000", "/ok/{object}"} and 10 < paths["/ok/{object}"] < 55


@pytest.mark.parametrize("keys, words", [
    ({"paths": ["/a", "b"]}, "paths[1]"), ({"paths": ["/a b"]}, "only ASCII"),
    ({"paths": []}, "at least 1"), ({"paths": ["/a"], "path": "/b"}, '"path"'),
    ({"paths": ["/a"], "weights": [1, 2]}, "exactly 1"), ({"weights": [1]}, "add that list"),
    ({"paths": ["/a"], "weights": [0]}, "weights[0]")])
def test_a_bad_list_of_paths_is_refused(keys, words):
    assert words in freshet("check", against(9, users(a={**keys, "next": "a"})), status=2).err


@pytest.mark.parametrize("flags", ["", "--flows --threads 2", "--shard 1/2 --seed 1"])
def test_users_run_beside_a_receiver(nginx, flags):
    report = run(against(nginx, asking("/ok")), UNHURRIED, flags,
                 "--duration 0.1 --tolerance 1 --receive lo --linger 10ms")
    assert report["scheduled"] > 0 and report["received"]["sources"] == []


def test_a_daemon_that_receives_outlives_users(nginx, start_daemon):
    daemon = start_daemon("--receive lo --linger 10ms -c", against(nginx))
    for _ in range(2):
        daemon.start(asking("/ok"))
        daemon.call("rescale", name="web", count=8)
        daemon.await_more(5)
        daemon.call("pause", name="web")
        daemon.call("stop", name="web")
    assert daemon.shutdown()["received"]["lost"] is None


def test_a_slow_server_lowers_the_load(nginx):
    report = run(against(nginx, asking("/slow")), UNHURRIED, "--packets 24 --tolerance 1")
    # In open loop these would take 30 ms. The server answers one every 20 ms.
    assert report["elapsed"] > 0.36
    assert report["sources"][0]["http"]["response_time"]["max"] > 0.016


@pytest.mark.parametrize("wrapper", [(), ("unshare", "-Urn")], ids=["closed", "no route"])
def test_a_port_out_of_reach_is_reported(port, wrapper):
    done = freshet("run --json", against(port, asking("/")), UNHURRIED, "--packets 40", status=3,
                   wrapper=wrapper)
    assert "cannot connect" in done.err
    assert done.report["dropped"] >= done.report["sources"][0]["http"]["errors"]["connect"] >= 36


def test_users_outlive_hangups_and_silence(nginx):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        cases = (nginx, "broken", 30), (silent.getsockname()[1], "timeout", 0.05)
        for port, fault, timeout in cases:
            source = asking("/hangup", count=1, http={"timeout": timeout})
            report = run(against(port, source), UNHURRIED, "--packets 4 --tolerance 1")
            assert report["sources"][0]["http"]["errors"][fault] >= 3


def test_shards_share_the_users_and_merge(nginx):
    file = against(nginx, asking("/ok"))
    flags = f"--json --seed 1 --duration 0.1 --tolerance 1 {UNHURRIED}"
    parts = [freshet(f"run --shard {i}/2", flags, file) for i in range(2)]
    for i, part in enumerate(parts):
        Path(f"{i}.json").write_text(part.out)
    each = [part.report["sources"][0]["http"] for part in parts]
    merged = freshet("merge --json 0.json 1.json", status=(0, 3)).json["sources"][0]["http"]
    assert merged["status"]["2xx"] == sum(http["responses"] for http in each) > 0
    assert merged["response_time"]["max"] == max(http["response_time"]["max"] for http in each)
    assert merged["response_time"]["p50"] <= merged["response_time"]["max"]


def test_the_daemon_pauses_rescales_and_stops_users(nginx):
    daemon = Daemon("-c", against(nginx), "--threads 2")
    daemon.start(asking("/ok"))
    daemon.await_more(20)
    daemon.call("pause", name="web")
    paused_at = daemon.packets()
    wait_until(lambda: len(logged()) == paused_at == daemon.packets())
    daemon.call("rescale", name="web", factor=3)
    daemon.call("resume", name="web")
    daemon.await_more(50)
    daemon.call("stop", name="web")
    web = daemon.call("stats")["sources"][0]
    assert web["count"] == 12
    assert web["packets"] == web["http"]["responses"] + web["http"]["unanswered"]
    daemon.start(asking("/slow"))
    daemon.await_more(5)
    daemon.shutdown()
    daemon.close()


@pytest.mark.parametrize("path, flags, words", [
    ("/", "-w out.pcap", "one tcp output"), ("/a\r\nb", "", "ASCII"), ("a", "", "begins with")])
def test_bad_input_is_refused(port, path, flags, words):
    assert words in freshet("run --packets 1", flags, against(port, asking(path)), status=2).err


def test_users_are_not_spread(nginx):
    process = freshet("run --json --threads 2 --spread --packets 20", UNHURRIED,
                      against(nginx, {**asking("/ok"), "count": 1}))
    assert "--spread does not apply" in process.err and "users" in process.err
    assert process.report["packets"] == 20
    assert wait_until(lambda: len(logged()) >= 20) and len(logged()) == 20


def test_users_are_judged_and_counted_like_other_requests(nginx):
    file = against(nginx, asking("/busy"), connections=2)
    report = servers.ask(file, "--packets 40 --max-failures 1%", status=3).report
    assert report["requests"]["failures"] == {"status": 40}
    assert report["sources"][0]["http"]["status"]["5xx"] == 40
    wait_until(lambda: len(logged()) == 40)
    assert report["outputs"][0]["connects"] == len({line[1] for line in logged()})
    assert report["outputs"][0]["reply_bytes"] == report["requests"]["response_bytes"] > 4000


def test_a_limit_waits_to_judge_a_server_that_hangs_before_the_end():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        file = against(silent.getsockname()[1], asking("/", count=1, http={"timeout": 1.3}))
        done = servers.ask(file, "--duration 0.01 --max-failures 0", status=3)
    assert done.requests["failures"] == {"timeout": 1}


@pytest.mark.parametrize("pace", ["", "--topspeed"])
def test_users_take_tls_and_http2_from_an_http_output(nginx, pace):
    done = servers.ask(scenario([asking("/ok")]), pace, "--packets 40 --ca cert.pem",
                       f"--http https://localhost:{servers.HTTPS} --http-version 2")
    assert done.report["sources"][0]["http"]["status"]["2xx"] == done.requests["completed"] == 40


def test_a_server_of_http_1_0_breaks_no_request():
    with http.server.HTTPServer(("127.0.0.1", 0), http.server.SimpleHTTPRequestHandler) as server:
        threading.Thread(target=server.serve_forever, args=(0.005,)).start()
        try:
            file = against(server.server_port, users(a={"path": "/", "next": "a"}))
            done = servers.ask(file, "--packets 60")
        finally:
            server.shutdown()
    assert done.requests["status"] == {"200": 60}


def test_a_user_thinks_from_the_answer_on():
    times = []

    def answer(connection):
        times.append(time.monotonic())
        time.sleep(0.02)
        connection.sendall(b"HTTP/1.1 204 No Content\r\n\r\n")
    with servers.scripted_http(answer) as port:
        run(against(port, users(1, a={"path": "/", "think": "30ms", "next": "a"})), "--packets 4")
    assert len(times) == 4 and min(b - a for a, b in zip(times, times[1:])) > 0.049


def test_sources_share_a_thread_and_waiting_users_leave_the_worker_asleep(start_daemon):
    heard = []
    with servers.scripted_http(heard.append) as port:
        daemon = start_daemon("-c", against(port))
        daemon.start(*({**asking("/", count=1), "name": f"web{n}"} for n in range(20)))
        wait_until(lambda: len(heard) == 20)
        tasks = Path(f"/proc/{daemon.process.popen.pid}/task")

        def threads(name):
            return [each for each in tasks.iterdir() if name in read_name(each)]
        (_,), (worker,) = threads("client"), threads("worker")

        def switches():
            return int(worker.joinpath("status").read_text().split()[-3])
        before = switches()
        time.sleep(0.1)
        assert switches() - before <= 3
        # An answer that comes during a pause is not lost.
        daemon.call("pause", name="web0")
        for connection in heard[:20]:
            connection.sendall(b"HTTP/1.1 204 No Content\r\n\r\n")
        wait_until(lambda: len(heard) == 39)
        daemon.call("resume", name="web0")
        wait_until(lambda: len(heard) == 40)


def read_name(task):
    try:
        return (task / "comm").read_text()
    except OSError:
        return ""


def test_no_response_has_no_time(port):
    report = run(against(port, asking("/")), UNHURRIED, "--packets 2 --tolerance 1")
    assert report["sources"][0]["http"]["response_time"] == dict.fromkeys(("p50", "p99", "max"))


def test_a_path_loses_its_fragment_and_keeps_its_braces_with_a_warning(nginx):
    done = servers.ask(against(nginx, asking("/{seq}#top", count=1)), "--packets 1")
    assert "takes only {object}" in done.err
    wait_until(logged)
    assert logged()[0][0] == "/{seq}"


def test_a_search_reports_the_rate_that_was_offered(nginx):
    report = json.loads(freshet("search --json --by count --max-count 2 --trial 0.2", UNHURRIED,
                                against(nginx, asking("/slow", count=2))).out)
    assert report["pps"] == report["trials"][-1]["offered_pps"] < 100
