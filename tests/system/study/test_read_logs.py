"""Logs as they come, named columns, and the users of a web server's log."""
import gzip
import json
import lzma
from datetime import datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import pytest

from programs import freshet

ZEEK_FIELDS = ("ts uid id.orig_h id.orig_p id.resp_h id.resp_p proto service duration orig_bytes "
               "resp_bytes conn_state").split()
START = datetime(2024, 1, 31, 12, tzinfo=timezone.utc)


def written(name, lines, encoding="utf-8", newline="\n"):
    Path(name).write_text("\n".join(lines) + "\n", encoding=encoding, newline=newline)
    return name


def analysis(*arguments):
    return freshet("analyze --json", *arguments).json


def fit_users(*arguments):
    return freshet("fit --model users -o out.json --json", *arguments).json


def request(second, path, size=100, client="192.0.2.1", zone=0, tail=' "-" "Agent \\"1\\""'):
    time = (START + timedelta(seconds=second)).astimezone(timezone(timedelta(hours=zone)))
    return f'{client} - - [{time:%d/%b/%Y:%H:%M:%S %z}] "GET {path} HTTP/1.1" 200 {size}{tail}'


def connections():
    """Twenty, half a second apart and out of order. Each fifth gets no answer."""
    for i in np.random.default_rng(1).permutation(20).tolist():
        rest = [None, None, None, "S0"] if i % 5 == 0 else [0.25, 100, 1000 * i, "SF"]
        yield [1700000000 + i / 2, f"C{i}", "192.0.2.1", 40000 + i, "198.51.100.7", 443, "tcp",
               None, *rest]


def zeek_tabs():
    return ["#separator \\x09", "#path\tconn", "\t".join(["#fields", *ZEEK_FIELDS]),
            *("\t".join("-" if cell is None else str(cell) for cell in row)
              for row in connections())]


def zeek_json():
    return [json.dumps({key: cell for key, cell in zip(ZEEK_FIELDS, row) if cell is not None})
            for row in connections()]


@pytest.mark.parametrize("tail", ["", ' "http://a/" "Agent, [1]"'], ids=["common", "combined"])
def test_a_web_log_is_sorted_and_its_cut_lines_are_counted(tail):
    lines = [request(second, "/a", size, client, zone, tail) for second, size, client, zone in [
        (4, 300, "2001:db8::1", 0), (0, "-", "host.example", 2), (10, 5_000_000_000, "::1", -5)]]
    log = written("access.log", [lines[0][20:], *lines, lines[1][:50]])
    process = freshet("analyze --json", log)
    report = process.json
    assert (report["packets"], report["bytes"], report["skipped"]) == (3, 5_000_000_300, 2)
    assert (report["duration"], report["gaps"]["min"]) == (10, 4)
    assert "skipped 2 lines" in process.err and "from line 1" in process.err
    assert analysis(log, "--from 1")["packets"] == 2


@pytest.mark.parametrize("lines", [zeek_tabs, zeek_json])
@pytest.mark.parametrize("saved", [{}, {"encoding": "utf-16", "newline": "\r\n"}])
def test_zeek_gives_a_row_for_each_connection(lines, saved):
    log = written("conn.log", [*lines(), lines()[-1][:60]], **saved)
    report = analysis(log)
    assert (report["packets"], report["skipped"], report["pps"]) == (20, 1, 2)
    assert report["bytes"] == 1600 + 160000 == 20 * report["flow_bytes"]["mean"]
    assert report["flow_duration"]["max"] == 0.25 and report["flow_gaps"]["mean"] == 0.5
    assert analysis(log, "--size-column orig_bytes")["bytes"] == 1600


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_nuls_and_a_line_that_is_too_long_cost_only_their_own_lines(encoding):
    good = [request(second, "/") for second in range(3)]
    lines = [good[0], good[0][:30] + "\0" * 3000, request(0, "/" + "x" * 200000), *good[1:], "\0"]
    process = freshet("analyze --json", written("access.log", lines, encoding))
    assert (process.json["packets"], process.json["skipped"]) == (3, 3)
    assert "from line 2" in process.err


def test_no_row_of_a_flow_log_is_lost_or_misread_in_silence():
    def counts(lines):
        report = analysis(written("flows.log", lines))
        return report["packets"], report["skipped"]

    tabs, objects = zeek_tabs(), zeek_json()
    assert counts([*tabs[3:8], *tabs[:3], *tabs[8:]]) == (15, 5)
    row = json.loads(objects[0])
    query = {key: row[key] for key in ZEEK_FIELDS[:7]} | {"query": "example.com"}
    assert counts([*objects, json.dumps(row | {"resp_bytes": [1]}), json.dumps(query)]) == (20, 2)
    record = "2024-01-31 12:00:00,1.0,192.0.2.1,198.51.100.7,40000,443,TCP,700"
    assert counts(["ts,td,sa,da,sp,dp,pr,ibyt", record, "Summary", "flows,bytes", "1,700",
                   record, record[:30]]) == (2, 1)


def test_nfdump_may_give_an_end_for_a_duration_and_the_server_first():
    rows = [f"2024-01-31 12:00:{i:02},2024-01-31 12:00:{i + 2:02},{ends},TCP,{size}"
            for i in range(12) for ends, size in
            [(f"198.51.100.7,192.0.2.1,8443,{40000 + i}", 5000),
             (f"192.0.2.1,198.51.100.7,{40000 + i},8443", 300)]]
    log = written("flows.csv", ["ts,te,sa,da,sp,dp,pr,ibyt", *rows])
    source, = freshet("fit", log, "--model flows -o out.json --json").json["scenario"]["sources"]
    assert source["packet"]["dst_port"] == 8443
    assert (source["connection"]["response"], source["connection"]["hold"]) == (5000, 2)
    written(log, ["ts,other,sa,da,sp,dp,pr,ibyt", *rows])
    assert "no row has a duration" in freshet("analyze", log).err


def test_a_compressed_log_that_stops_short_keeps_its_whole_lines():
    text = "\n".join(request(i, f"/{i * 7919 % 1000}") for i in range(2000))
    Path("access.gz").write_bytes(gzip.compress(text.encode())[:-2000])
    process = freshet("analyze --json access.gz")
    report = process.json
    assert 1000 < report["packets"] < 2000 and report["skipped"] == 1
    assert f"compressed stream ends early, at line {report['packets'] + 1}" in process.err
    assert "ends early" in str(report["notes"])
    assert "ends early" in str(fit_users("access.gz", "--all-paths")["left_out"])


def test_what_a_flow_log_does_not_give_is_null():
    rows = [{key: cell for key, cell in json.loads(line).items()
             if key not in ("duration", "orig_bytes", "resp_bytes")} for line in zeek_json()]
    log = written("conn.json", map(json.dumps, rows))
    report = analysis(log, "--html page.html")
    assert [report[key] for key in ("bytes", "bps", "flow_bytes", "flow_duration")] == [None] * 4
    assert "Flow bytes" not in freshet("analyze", log).out + Path("page.html").read_text()
    assert "no row gives" in freshet("fit", log, "--model distribution --of flow_bytes",
                                     status=2).err
    written(log, [json.dumps(row | {"ts": row["ts"] + 10 * i}) for i in range(5) for row in rows])
    fit = freshet("fit", log, "--model flows -o out.json --json").json
    assert "flows' bytes" in str(fit["left_out"])
    checks = str(fit["comparison"]["checks"])
    assert "flow_rate" in checks and "flow_bytes" not in checks and "flow_duration" not in checks


def test_zeeks_names_may_be_spelt_as_log_shippers_do():
    nested = [row | {"id": {key[3:]: row.pop(key) for key in ZEEK_FIELDS[2:6]}}
              for row in map(json.loads, zeek_json())]
    for lines in ([line.replace("id.", "id_") for line in zeek_json()],
                  [line.replace("id.", "id_") for line in zeek_tabs()], map(json.dumps, nested)):
        assert analysis(written("conn.log", lines))["bytes"] == 161600


@pytest.mark.parametrize("content, remedy", [
    (b"2024-01-31 12:00:00,0.5,192.0.2.1,2001:db8::1,40000,443,TCP,1,700\n" * 3, "without -q"),
    (b'[\n{\n\t"type" : "FLOW",\n\t"in_bytes" : 700\n}]\n', "`nfdump -o csv`"),
    (b'{"ts":1,"id.orig_h":"192.0.2.1","query":"example.com"}\n', "fields of conn.log"),
    (lzma.compress(b"1\n2\n"), "`xzcat FILE |`")], ids=["quiet", "json", "dns", "xz"])
def test_a_log_in_another_form_gets_its_remedy(content, remedy):
    Path("log").write_bytes(content)
    assert remedy in freshet("analyze log", status=2).err


@pytest.mark.parametrize("kind, remedy", [("web", "`--model users`"), ("table", "`--model flows`")])
def test_a_model_that_cuts_most_of_the_bytes_does_not_match(kind, remedy):
    times = np.random.default_rng(1).exponential(100, 600).cumsum().round().tolist()
    sizes = [10_000_000 if i % 10 == 0 else 1000 for i in range(600)]
    lines = ([request(time, "/", size) for time, size in zip(times, sizes)] if kind == "web" else
             ["time,size", *(f"{time},{size}" for time, size in zip(times, sizes))])
    report = freshet("fit", written("log", lines), "-o out.json --json").json
    assert report["comparison"]["outcome"] == "differs" and "matches" not in report["reason"]
    assert not any(row["match"] for row in report["tried"])
    lost = report["left_out"][0]
    assert lost.startswith("99.26% of the bytes") and remedy in lost


@pytest.mark.parametrize("heading, row, footer", [
    ("ts,td,sa,da,sp,dp,pr,flg,ipkt,ibyt,opkt,obyt", "{},0.500,{},TCP,.AP.SF,10,{},0,0",
     ["Summary", "flows,bytes,packets,avg_bps", "24,1,1,1"]),
    ("firstSeen,duration,srcAddr,dstAddr,srcPort,dstPort,proto,packets,bytes,flows",
     "{}.000,0.500,{},6,10,{},1", [])], ids=["1.6", "1.7"])
def test_nfdump_has_a_row_for_each_direction(heading, row, footer):
    rows = [row.format(f"2024-01-31 12:00:{i:02}", ends, size) for i in range(12) for ends, size in
            [(f"198.51.100.7,192.0.2.1,443,{40000 + i}", 5400),
             (f"192.0.2.1,198.51.100.7,{40000 + i},443", 700)]]
    log = written("flows.csv", [heading, *rows[::-1], *footer])
    report = analysis(log)
    assert (report["packets"], report["bytes"], report["skipped"]) == (24, 12 * 6100, 0)
    source, = freshet("fit", log, "--model flows -o out.json --json").json["scenario"]["sources"]
    assert source["packet"]["dst_port"] == 443
    assert (source["connection"]["request"], source["connection"]["response"]) == (300, 5000)


def test_columns_are_named_and_the_choice_is_said():
    trace = written("deltas.csv", ["frame.time_delta,frame.time_delta_displayed,frame.len,ip.len",
                                   *["0.001,0.010,200,186"] * 50])
    process = freshet("analyze --json", trace)
    assert process.json["pps"] == pytest.approx(100)
    assert '"frame.time_delta_displayed"' in process.err and '"frame.len"' in process.err
    named = analysis(trace, "--time-column frame.time_delta --size-column 4")
    assert named["pps"] == pytest.approx(1000) and named["sizes"]["mean"] == 186
    plain = written("plain.txt", [f"7 {100 + i} 9 {i / 4}" for i in range(40)])
    named = analysis(plain, "--time-column 4 --size-column 2")
    assert named["pps"] == 4 and named["sizes"]["max"] == 139


@pytest.mark.parametrize("arguments, words", [
    ("analyze conn.log --time-column when", 'no column "when"; give a number from 1 to 12, or'),
    ("analyze table.csv --size-column 3", "table.csv: --size-column: there is no column"),
    ("analyze conn.log --time-column uid", "conn.log, line 4: neither this nor any other row"),
    ("analyze conn.json --size-column size", 'no row has a field "size"'),
    ("analyze conn.log --columns value", "which has times"),
    ("analyze access.log --size-column 2", "fixed places"),
    ("analyze empty.log", "with no rows"),
    ("fit conn.log --model users -o out.json", "needs a web server's log"),
    ("fit access.log --model users -o out.json", "needs 10 requests"),
    ("fit access.log --all-paths -o out.json", "only for --model users"),
    ("analyze access.log conn.log", "`zcat -f FILE... | freshet analyze -`"),
    ("fit access.log --model flows -o out.json", "Zeek's conn.log"),
    ("fit table.csv --model distribution --of flow_bytes", "it has no flows")])
def test_bad_input_is_explained(arguments, words):
    written("conn.log", zeek_tabs())
    written("conn.json", zeek_json())
    written("empty.log", zeek_tabs()[:3])
    written("access.log", [request(0, "/"), request(1, "/")])
    written("table.csv", ["time,size", "0,60", "1,60"])
    assert words in freshet(arguments, status=2).err


def shop_log():
    """Each visit reads the front page, and then items, whose popularity is Zipf's."""
    random, rows = np.random.default_rng(1), []
    weights = 1 / np.arange(1, 31)
    for visit in range(600):
        time, client = random.uniform(0, 36000), f"10.1.{visit // 250}.{visit % 250}"
        rows += [(time, "/?token=secret", client), (time, "/<b>.css", client)]
        while True:
            time += 2 + random.exponential(18)
            item = random.choice(30, p=weights / weights.sum())
            rows.append((time, f"/item/{500 + item}", client))
            if random.random() < 0.25:
                break
    rows.sort(key=lambda row: row[0])
    return written("shop.log", [request(int(time), path, client=client)
                                for time, path, client in rows]), len(rows) / rows[-1][0]


def test_users_give_back_the_graph_that_made_the_log():
    log, rate = shop_log()
    assert analysis(log)["suggestion"]["model"] == "users"
    report = freshet("fit", log, "--model users -o out.json --json --html page.html").json
    source, = report["scenario"]["sources"]
    states = source["arrivals"]["states"]
    item = states["/item/{object}"]
    assert source["count"] == report["details"]["visits"] == 600
    assert states["away"]["next"] == {"/": 1} and states["/"]["next"] == {"/<b>.css": 1}
    assert item["next"] == pytest.approx({"/item/{object}": 0.75, "away": 0.25}, abs=0.03)
    asked = Path(log).read_text()
    assert dict(zip(item["paths"], item["weights"])) == {
        f"/item/{i}": asked.count(f"/item/{i} ") for i in range(500, 530)}
    assert report["details"]["classes"][0]["mean_think"] == pytest.approx(20, rel=0.07)
    assert report["pps"] == pytest.approx(rate, rel=0.02)
    text, page = Path("out.json").read_text(), Path("page.html").read_text()
    assert "secret" not in text and "10.1." not in text and "Agent" not in text
    assert "/&#60;b&#62;.css" in page and "<b>.css" not in page
    freshet("check out.json --http http://127.0.0.1:9")


def test_a_page_leads_to_its_images_at_once_and_to_the_next_page_later():
    lines = []
    for visit in range(60):
        steps = [(0, "/a"), (0, "/logo.png"), (30, "/b")] if visit % 2 else [(0, "/a"), (30, "/b")]
        lines += [request(100 * visit + second, path, client=f"10.0.0.{visit}")
                  for second, path in steps]
    report = freshet("fit", written("access.log", lines), "--model users -o out.json --json").json
    states = report["scenario"]["sources"][0]["arrivals"]["states"]
    assert states["/a"] == {"path": "/a", "think": 0, "next": {"/logo.png": 0.5, "reading /a": 0.5}}
    assert states["reading /a"] == {"think": 30, "next": {"/b": 1}}


def test_rare_paths_share_a_class():
    words = [a + b for a in "abcdefgh" for b in "abcdefgh"]
    log = written("access.log", [request(i, path) for i, path in enumerate(
        ["/"] * 50 + [f"/blog/{word}.html" for word in words] + [f"/{word}/é" for word in words])])
    report = fit_users(log, "--order 4 --all-paths")
    classes = {row["path"]: row["requests"] for row in report["details"]["classes"]}
    assert len(classes) <= 4 and sum(classes.values()) == 178
    assert classes["/"] == 50 and classes["/blog/{object}.html"] >= 63


def test_a_path_keeps_its_escaped_bytes_and_loses_its_query():
    paths = {r"/caf\xC3\xA9": "/caf%C3%A9", r'/say\"hi\\': "/say%22hi%5C",
             "http://example.com?next=/secret": "/", "https://example.com/a;id=secret": "/a"}
    log = written("access.log", [request(i, path) for i, path in enumerate([*paths] * 3)])
    report = fit_users(log, "--all-paths")
    assert [row["path"] for row in report["details"]["classes"]] == [*paths.values()]
    assert "give --all-paths" in freshet("fit", log, "--model users -o out.json", status=2).err


@pytest.mark.parametrize("prefix", ["", "Jan 31 12:00:{:02} web nginx: "], ids=["plain", "syslog"])
def test_a_path_of_one_client_is_left_out_and_the_rate_is_kept(prefix):
    long = "/" + "x" * 1000
    lines = [request(100 * i, ("/", long)[i % 2], client=f"10.0.0.{i % 25}") for i in range(50)]
    lines += [request(i, f"/reset/alice/{i % 2}", client="10.0.1.1", tail=f' "-" "agent {i}"')
              for i in range(10)]
    report = fit_users(written("log", [prefix.format(i) + line for i, line in enumerate(lines)]))
    assert "alice" not in json.dumps(report) + Path("out.json").read_text()
    assert [row["path"] for row in report["details"]["classes"]] == ["/", long]
    assert "private: 2, with 16.7% of the requests" in report["left_out"][0]
    assert report["pps"] == pytest.approx(60 / 4900, rel=0.02)
