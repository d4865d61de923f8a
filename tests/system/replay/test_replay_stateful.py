"""`replay --stateful` into a file: what it makes of a capture's conversations."""
import random
from collections import Counter
from pathlib import Path

import pytest

import captures
from handmade import (ACK, CLIENT, CLIENT6, FIN, MS, SERVER, SERVER6, SYN, ether, filler,
                      fragments, icmp, public, save, tag, tcp, udp)
from programs import freshet, wait_until
from talks import RST, C, S, Talk, dialogues, followed, merged, save_talks

BODY = random.Random(1).randbytes(9000)


def play(*arguments, file="in.pcap"):
    source = freshet("replay --stateful --json -w out.pcap", file, *arguments).json["sources"][0]
    connections = source["connections"]
    assert connections["attempted"] == connections["completed"] == source["packets"], connections
    assert source["conversations"]["differed"] == 0
    return source


def noted(source):
    return {key: count for key, count in source["conversations"].items() if count}


def written(fields, *arguments):
    return [tuple(each[name] for name in fields.split())
            for each in captures.dissect("out.pcap", fields, *arguments)]


def test_a_damaged_capture_is_played_whole_and_in_order():
    shuffled = Talk(40001, 7001).open().exchange(b"ask", BODY, b"again", b"done").close(S)
    times, frames = map(list, zip(*shuffled.packets))
    frames[5], frames[7] = frames[7], frames[5]
    frames[11], frames[12] = frames[12], frames[11]  # the answer before its request
    shuffled.packets = [*zip(times, frames), (times[9], frames[4]), (times[-1], frames[3])]
    holed = Talk(40002, 7002, MS).open().exchange(b"ask", BODY[:4200]).close()
    del holed.packets[5]
    time, frame = holed.packets[5]
    holed.packets[5] = time, (frame[:154], len(frame))
    late = Talk(40003, 700, 2 * MS).exchange(b"answer", b"request", first=S)
    greeting = Talk(40004, 7004, 3 * MS, CLIENT6, SERVER6, tag(5)).open()
    greeting.exchange(b"hello", b"hi", b"bye", first=S).send(S, flags=RST | ACK)
    at_once = Talk(40005, 7005, 4 * MS).open()
    for turn in range(3):
        at_once.send(C, b"up%d" % turn).next[C] -= 3  # the server has not seen it yet
        at_once.send(S, b"down%d" % turn).next[C] += 3
    at_once.send(C, flags=RST)
    offloaded = Talk(40001, 7001, 20 * MS, numbers=(77, 99)).open().send(C, BODY)
    offloaded.send(C, flags=FIN | ACK).send(S, b"after your FIN").send(S, flags=FIN | ACK)
    refused = Talk(40006).send(C, flags=SYN).send(S, flags=RST | ACK)
    save_talks(shuffled, holed, late, greeting, at_once, offloaded, refused,
               Talk(40007).send(C, flags=SYN))

    source = play()
    assert noted(source) == {"found": 8, "playable": 6, "refused": 1, "unanswered": 1,
                             "without_opening": 1, "without_close": 1, "with_holes": 1,
                             "missing_bytes": 1400 + 1300}
    expected = [
        ((C, b"ask"), (S, BODY), (C, b"again"), (S, b"done")),
        ((C, b"ask"), (S, BODY[:1400] + bytes(1400) + BODY[2800:2900] + bytes(1300))),
        ((S, b"answer"), (C, b"request")),
        ((S, b"hello"), (C, b"hi"), (S, b"bye")),
        tuple(each for n in range(3) for each in ((C, b"up%d" % n), (S, b"down%d" % n))),
        ((C, BODY), (S, b"after your FIN"))]
    assert list(map(merged, followed("out.pcap"))) == expected
    for side, key in enumerate(("request_bytes", "response_bytes")):
        assert source["connections"][key] == sum(
            len(data) for stream in expected for sender, data in stream if sender == side)

    packets = written("tcp.stream tcp.dstport tcp.flags tcp.analysis.flags vlan.id tcp.len")
    endings = [[(int(port) in (7001, 7002, 700, 7004, 7005),
                 int(flags, 16) & (FIN | RST))
                for stream, port, flags, *_ in packets
                if int(stream) == number and int(flags, 16) & (FIN | RST)] for number in range(6)]
    by_client = [(True, FIN), (False, FIN)]
    assert endings == [by_client[::-1], by_client, by_client, [(False, RST)], [(True, RST)],
                       by_client]
    assert not any(each[3] for each in packets)
    assert {(each[0], each[4]) for each in packets if each[4]} == {("3", "5")}
    assert max(int(each[5]) for each in packets) == 1460


@pytest.mark.parametrize("flags, expected", [
    ("", [100, 400, 2400, 3000]), ("-x 2", [50, 200, 1200, 1500]),
    ("--maxsleep 200", [100, 300, 500, 700])])
def test_pauses_are_kept(flags, expected):
    talk = Talk().send(C, flags=SYN, after=0).send(S, flags=SYN | ACK, after=0)
    talk.send(C, b"a", after=100 * MS).send(S, b"b", after=300 * MS).send(C, b"c", after=2000 * MS)
    save_talks(talk.send(S, flags=FIN | ACK, after=600 * MS))
    play(flags)
    times = [each.time / MS for each in captures.read("out.pcap")
             if each.frame[16:18] == b"\0\x29" or each.frame[47] & FIN]
    assert times[:4] == pytest.approx(expected, abs=0.1)


def test_datagrams_keep_their_bounds():
    talk = Talk(40000, 7000, protocol="udp").send(C, b"one").send(C, b"two", after=0)
    talk.send(S, b"three").send(S, b"four", after=0).send(C, b"five", after=5 * MS)
    others = [*fragments(udp(filler(3000), 40001), 1480), udp(b"", 40002), icmp(8, b"ping"),
              udp(dst="239.1.1.1"), tcp()[:30]]
    talk.packets += [(10 * MS, ether(each)) for each in others]
    save_talks(talk, Talk(40000, 7000, 100_000 * MS, protocol="udp").send(S, b"much later"))
    source = play()
    assert source["unusable_reasons"] == {"empty_datagram": 1, "not_tcp_or_udp": 1,
                                          "not_unicast": 1, "bad_header": 1}
    assert followed("out.pcap", "udp") == [
        [(C, b"one"), (C, b"two"), (S, b"three"), (S, b"four"), (C, b"five")],
        [(C, filler(3000))], [(C, b"much later")]]
    source = play("--mtu 1000 --split 10.1.0.0/16")
    assert noted(source) == {"found": 2, "playable": 2, "with_split_datagrams": 1}
    assert source["unusable_reasons"]["unasked"] == 1
    assert max(each.size for each in captures.read("out.pcap")) == 1014


def test_clones_and_passes_move_the_clients_and_repeat_from_a_seed():
    save_talks(Talk().open().exchange(b"same", b"first").close(),
               Talk(40001).open().exchange(b"same", b"second").close())
    flags = ("--count 2 -l 2 --unique-ip --address-step 1 --seed 1 --portmap 80:7000",
             "--srcipmap 10.1.0.0/16:198.18.0.0/16 --dstipmap 10.2.0.1/32:198.19.0.9/32")
    assert play(*flags)["packets"] == 8
    first = Path("out.pcap").read_bytes()
    assert sorted(written("ip.src tcp.srcport ip.dst tcp.dstport", "-Ytcp.flags==2")) == [
        (f"198.18.0.{host}", port, "198.19.0.9", "7000")
        for host in range(1, 5) for port in ("40000", "40001")]
    assert dialogues("out.pcap") == {((C, b"same"), (S, b"first")): 4,
                                     ((C, b"same"), (S, b"second")): 4}
    play(*flags)
    assert Path("out.pcap").read_bytes() == first
    assert play("-l 0 --limit 301 --count 3 --address-step 0")["packets"] == 301


def test_a_public_capture_gives_the_streams_that_tshark_finds():
    path = public("sll1.pcap")
    source = play(file=path)

    def payloads(file):
        return Counter(frozenset(b"".join(data for sender, data in stream if sender == side)
                                 for side in (C, S))
                       for stream in followed(file, most=source["packets"]) if stream)
    assert payloads("out.pcap") == payloads(path) != {}


def test_the_reports_say_what_was_made_up():
    save_talks(Talk().exchange(b"ask", b"answer"))
    text = freshet("replay in.pcap --stateful -w out.pcap --html page.html --max-failures 0").out
    assert "1 was given an opening" in text and "1 was given a close" in text
    assert "Given an opening" in Path("page.html").read_text()
    for shard in (0, 1):
        Path(f"{shard}.json").write_text(freshet(
            f"replay in.pcap --stateful --count 3 --shard {shard}/2 --seed 1 --json -w o").out)
    source = freshet("merge 0.json 1.json --json").json["sources"][0]
    assert (source["conversations"]["found"], source["connections"]["completed"]) == (1, 3)


def test_the_daemon_plays_and_stops_them(daemon):
    save_talks(Talk().open().exchange(b"ask", b"answer").close())
    save_talks(Talk(40001).open().send(S, b"never", after=50_000 * MS), file="slow.pcap")
    for name, file in (("quick", "in.pcap"), ("slow", "slow.pcap")):
        daemon.start({"name": name, "count": 2, "arrivals": {
            "model": "replay", "file": file, "stateful": True, "stagger": 0}})
    daemon.await_state("quick", "finished")
    wait_until(lambda: daemon.packets("slow") == 2)
    daemon.call("stop", name="slow")
    daemon.await_state("slow", "stopped")
    sources = {each["name"]: each["connections"] for each in daemon.call("stats")["sources"]}
    daemon.shutdown()
    assert sources["quick"]["completed"] == 2
    assert sources["slow"]["failures"] == {"stopped": 2}
    assert dialogues("out.pcap")[(C, b"ask"), (S, b"answer")] == 2


@pytest.mark.parametrize("flags, remedy", [
    ("--stateful -w o -p 10", "-x"), ("--stateful -w o --inner", "remove this"),
    ("--stateful -i lo -I lo", "--serve"), ("-i lo --serve lo", "--stateful"),
    ("--stateful --to 127.0.0.1:9", "--tcp"), ("--tcp 127.0.0.1:9", "--stateful"),
    ("-w o --peer-timeout 1", "--stateful"), ("--stateful -w in.pcap", "another file"),
    ("--stateful -w o --filter tcp[13]==2", "without --stateful"),
    ("--stateful -w o --filter udp", "left out by the filter")])
def test_misuse_is_refused_with_a_remedy(flags, remedy):
    save_talks(Talk().open().exchange(b"ask", b"answer"))
    assert remedy in freshet("replay in.pcap", flags, status=2).err


def test_a_capture_past_the_memory_limit_is_refused():
    save([ether(tcp(b"x", src=CLIENT, dst=SERVER, seq=n * 15_000_000)) for n in range(200)])
    error = freshet("replay in.pcap --stateful -w out.pcap", status=2).err
    assert "in.pcap: by record" in error and "--filter" in error
    assert not Path("out.pcap").exists()
