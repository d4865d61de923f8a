"""Payloads from text, hex, lines and noise."""
import re
from pathlib import Path

import pytest

import captures
from programs import freshet, run, scenario, source


def payloads(path="out.pcap"):
    return [record.frame[42:] for record in captures.read(path)]


def test_placeholders_are_filled_and_other_braces_are_text():
    run("""--rate 1kpps --count 12 --packets 240 --text '{"n":{seq},"c":{copy},"r":{random}}'""",
        "-w out.pcap")
    found = [re.fullmatch(rb'{"n":(\d+),"c":(\d+),"r":([1-9]\d{8})}', each).groups()
             for each in payloads()]
    assert {each[:2] for each in found} == {(b"%d" % n, b"%d" % c)
                                            for n in range(20) for c in range(12)}
    assert len({each[2] for each in found}) > 230


@pytest.mark.parametrize("content", [{"text": "n{seq}"}, {"hex": "0xDE ad:be"}, "random"])
def test_checksums_hold_for_every_protocol(content):
    keys = {"size": {"dist": "uniform", "low": 100, "high": 300}} if content == "random" else {}
    sources = [source(f"{protocol} {dst}", packets=12, content=content, **keys,
                      packet={"protocol": protocol, "dst": dst})
               for protocol in ("udp", "tcp", "icmp", "rtp") for dst in ("198.19.0.1", "2001:2::9")]
    run(scenario(sources, seed=1), "-w out.pcap")
    assert len(captures.dissect("out.pcap", "frame.len")) == 96


def test_noise_follows_the_seed_and_keeps_the_stamp():
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        run(f"--rate 1kpps --packets 9 --size 99 --content random --seed {seed} -w {name}.pcap")
    assert payloads("a.pcap") == payloads("b.pcap")
    assert len({each[:-18] for each in payloads("a.pcap") + payloads("c.pcap")}) == 18
    assert [captures.stamp(each).sequence for each in payloads("a.pcap")] == list(range(9))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_lines_come_in_turn_from_beside_the_scenario(encoding, end):
    Path("folder").mkdir()
    Path("folder/lines.txt").write_bytes(end.join(["one", "", "café", "{seq}"]).encode(encoding))
    run(scenario([source("a", packets=6, content={"lines": "lines.txt"})], "folder/s.json"),
        "-w out.pcap")
    assert payloads() == [b"one", "café".encode(), b"{seq}"] * 2


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line", ["é", "café", "año", "20µs", "don’t"])
def test_a_file_of_one_word_is_not_taken_for_another_encoding(encoding, line):
    """Statistical detectors, such as uchardet, misread many of these."""
    Path("lines.txt").write_bytes(line.encode(encoding))
    run(scenario([source("a", packets=1, content={"lines": "lines.txt"})]), "-w out.pcap")
    assert payloads() == [line.encode()]


@pytest.mark.parametrize("content", [{"text": "{copy} {seq} {random}"}, {"lines": "lines.txt"}])
def test_check_gives_the_true_mean_size(content):
    Path("lines.txt").write_text("a\nbbbb\n" + "c" * 200)
    path = scenario([source("a", "1Mbps", count=12, packets=3600, content=content)])
    planned = freshet("check --json", path).json["sources"][0]
    assert planned["mean_size"] == pytest.approx(run(path, "--csv out.csv")["bytes"] / 3600)
    assert planned["pps"] * planned["mean_size"] * 8 == pytest.approx(12e6)


@pytest.mark.parametrize("keys, complaint", [
    ({"content": {"hex": "abc"}}, "two for each byte"),
    ({"content": {"hex": "ag"}}, "character 2"),
    ({"content": {"txet": "a"}}, 'did you mean "text"'),
    ({"content": {"text": "a", "hex": "00"}}, "exactly one"),
    ({"content": {"text": "a"}, "size": 100}, "do not go together"),
    ({"content": {"text": "a"}, "stamp": True}, "no stamp"),
    ({"content": {"text": "a" * 65508}}, "at most 65507"),
    ({"content": {"lines": "absent"}}, "cannot open"),
    ({"content": {"lines": "/dev/null"}}, "no lines")])
def test_bad_content_is_explained(keys, complaint):
    assert complaint in freshet("check", scenario([source("a", **keys)]), status=2).err


def test_a_client_reads_lines_only_inside_the_daemons_directory(start_daemon):
    Path("home").mkdir()
    Path("home/in.txt").write_text("inside\n")
    Path("out.txt").write_text("outside\n")
    daemon = start_daemon("-c", scenario([], daemon={"directory": "home"}), "-w out.pcap")
    error = daemon.refused("start", sources=[source("a", content={"lines": "../out.txt"})])
    assert "outside the daemon's directory" in error["message"]
    daemon.start(source("a", packets=1, content={"lines": "in.txt"}))
    daemon.await_state("a", "finished")
    daemon.shutdown()
    assert payloads() == [b"inside"]
