"""What holds for every scenario, tried on random ones. The seed is in each test's name."""
import json
from collections import Counter
from pathlib import Path

import pytest

import captures
import handmade
from handmade import ether, icmp, tag, tcp, udp
from network import FAR_MAC
from programs import ROOT, UNHURRIED, freshet, run, scenario
from random_scenarios import MODELS, Draw, distributions, seeds
from replaying import replay

COUNTERS = ("scheduled", "packets", "bytes", "dropped", "skipped", "impaired")


def counters(report):
    """Of each source, once they are seen to add up."""
    for each in (report, *report["sources"]):
        assert each["scheduled"] == sum(
            each[fate] for fate in ("packets", "dropped", "skipped", "impaired"))
    return {each["name"]: [each[name] for name in COUNTERS] for each in report["sources"]}


def totals_add_up(report):
    return [sum(column) for column in zip(*counters(report).values())] == [
        report[name] for name in COUNTERS]


def times_rise(records):
    return all(first.time <= second.time for first, second in zip(records, records[1:]))


def test_the_scenarios_draw_on_every_model_and_distribution():
    definitions = json.loads((ROOT / "conf/scenario.schema.json").read_text())["definitions"]
    assert set(definitions["model"]["properties"]["model"]["examples"]) == set(MODELS)
    assert set(definitions["dist"]["properties"]["dist"]["examples"]) == set(distributions(1))


@pytest.mark.parametrize("seed", seeds(8))
def test_counters_add_up_times_rise_and_shards_change_no_packet(seed):
    draw = Draw(seed)
    path = scenario(draw.sources(), seed=seed, duration=0.3)
    whole = run(path, "-w whole.pcap --csv whole.csv")
    records, rows = captures.read("whole.pcap"), captures.read_csv("whole.csv")
    assert totals_add_up(whole) and times_rise(records)
    assert (len(records), sum(each.size for each in records)) == (whole["packets"], whole["bytes"])
    assert [(int(row["time"].replace(".", "")), int(row["size"])) for row in rows] == [
        (each.time, each.size) for each in records]
    assert Counter(row["source"] for row in rows) == Counter(
        {each["name"]: each["packets"] for each in whole["sources"]})

    count, union = draw.randint(2, 3), []
    for i in range(count):
        Path(f"{i}.json").write_text(json.dumps(run(path, f"--shard {i}/{count} -w {i}.pcap")))
        assert times_rise(shard := captures.read(f"{i}.pcap"))
        union += shard
    assert sorted(union) == sorted(records)
    merged = freshet("merge --json", *[f"{i}.json" for i in range(count)]).report
    assert totals_add_up(merged) and counters(merged) == counters(whole)


@pytest.mark.parametrize("seed", seeds(3))
def test_threads_change_no_packet_on_the_wire(lab, seed):
    """A file has one writer, so only a network shows this. Stamps would hold the clock's time."""
    draw = Draw(seed)
    sources = draw.sources()
    for each in sources:
        if "packet" in each:
            each["stamp"] = False
            each["packet"] |= {"src_mac": "02:00:00:00:01:00", "dst_mac": FAR_MAC}
        for key in {"size", "payload"} & each.keys():
            each[key] = {"dist": "uniform", "low": 200, "high": 1200}
    path = scenario(sources, seed=seed, duration=0.15)
    limit = draw.one("", f"--packets {draw.randint(1, 300)}")
    written, tap = run(path, limit, "-w out.pcap"), lab.tap()
    sent = run(path, limit, UNHURRIED, "-i lab0 --threads", draw.randint(2, 4), inside=lab.near)
    assert totals_add_up(sent) and counters(sent) == counters(written)

    def untagged(frame):
        """The receiving kernel takes the outermost tag off."""
        while frame[12:14] in (b"\x81\x00", b"\x88\xa8"):
            frame = frame[:12] + frame[16:]
        return frame

    assert Counter(map(untagged, tap.frames())) == Counter(
        untagged(each.frame) for each in captures.read("out.pcap"))


def random_command(draw):
    name = draw.one("*", "s1*", *[f"s{draw.randrange(20)}"] * 6)
    load = draw.one({"factor": draw.one(0, 0.5, 2)}, {"count": draw.randrange(6)}, {"rate": 70})
    return draw.one(
        ("pause", {"name": name}), ("resume", {"name": name}),
        ("stop", {"name": f"s{draw.randrange(20)}"}),
        ("start", {"sources": [draw.source(f"s{draw.randrange(20)}", draw.choice(MODELS))]}),
        *[("rescale", {"name": name, **load, **draw.some(over="10ms")})] * 3)


@pytest.mark.parametrize("seed", seeds(4))
def test_counters_add_up_and_times_rise_under_any_commands(daemon, seed):
    draw = Draw(seed)
    daemon.start(*draw.sources(), seed=seed)
    daemon.start({"name": "clock", "arrivals": {"model": "cbr", "rate": 1000}})
    before, accepted = daemon.call("stats"), 0
    for _ in range(60):
        method, params = random_command(draw)
        reply = daemon.request(method, **params)
        accepted += "result" in reply
        assert "result" in reply or reply["error"]["code"] == -32602
        now = daemon.call("stats")
        assert counters(now) and all(now[name] >= before[name] for name in (*COUNTERS, "elapsed"))
        before = now
    report, records = daemon.shutdown(), captures.read("out.pcap")
    assert accepted > 10 and counters(report) and times_rise(records)
    assert len(records) == report["packets"]
    assert sum(each.size for each in records) == report["bytes"]


@pytest.mark.parametrize("seed", seeds(4))
def test_a_dump_gives_the_same_traffic(daemon, seed):
    """The sources are held until the dump is made, so that none ends first."""
    draw = Draw(seed)
    sources = [{**each, "duration": 1000} for each in draw.sources()]
    daemon.start(*[{**each, "paused": True} for each in sources], seed=seed)
    for each in draw.sample(sources, 8):
        factor, count = draw.one(0.5, 2, 4), draw.randint(1, 5)
        daemon.call("rescale", name=each["name"], factor=factor)
        daemon.call("rescale", name=each["name"], count=count)
        each |= {"count": count, "scale": each.get("scale", 1) * factor}
    dumped = daemon.call("dump")
    assert all(each.pop("paused") for each in dumped["sources"])
    Path("dump.json").write_text(json.dumps(dumped))
    run("dump.json --duration 0.3 -w dumped.pcap")
    run(scenario(sources, seed=seed), "--duration 0.3 -w meant.pcap")
    assert captures.read("dumped.pcap") == captures.read("meant.pcap") != []


def random_frame(draw):
    keys = draw.one({}, {"options": bytes([1, 1, 1, 0])},
                    {"src": handmade.CLIENT6, "dst": handmade.SERVER6},
                    {"src": handmade.CLIENT6, "dst": handmade.SERVER6,
                     "headers": [handmade.padding_header(handmade.HOP_BY_HOP)]})
    payload, is_ipv6 = draw.randbytes(draw.randint(30, 300)), "src" in keys
    keys["ttl"] = draw.randint(1, 200)
    quoted = udp(**{key: keys[key] for key in ("src", "dst") if key in keys})
    packet = draw.one(udp(payload, draw.randrange(9000, 65536), **keys), tcp(payload, **keys),
                      icmp(128 if is_ipv6 else 8, payload, **keys),
                      icmp(1 if is_ipv6 else 3, quoted, **keys))
    if not {"options", "headers"} & keys.keys() and draw.random() < 0.3:
        packet = draw.choice(handmade.fragments(packet, 32))
    return ether(packet, draw.one(b"", tag(5), tag(5, 0x88A8) + tag(6)))


@pytest.mark.parametrize("seed", seeds(8))
def test_a_rewrite_and_its_inverse_restore_every_frame(seed):
    draw = Draw(seed)
    frames = [random_frame(draw) for _ in range(200)]
    net, net6 = f"{draw.randint(11, 223)}.{draw.randrange(0, 256, 4)}.0.0/14", "[2001:db8::/30]"
    port, hops = draw.randint(1, 6999), draw.randint(1, 55)
    maps = draw.one("--pnat", "--srcipmap", "--dstipmap")
    pairs = draw.sample([
        (f"{maps} 10.0.0.0/14:{net},[fd00::/30]:{net6}",
         f"{maps} {net}:10.0.0.0/14,{net6}:[fd00::/30]"),
        (f"--portmap 7000:{port}", f"--portmap {port}:7000"),
        (f"--ttl +{hops}", f"--ttl=-{hops}"),
        draw.one((f"--dscp {hops}", "--dscp 0"),
                 (f"--tos {hops} --tclass {hops}", "--tos 0 --tclass 0")),
        (f"--enet-vlan add --enet-vlan-tag {port % 4096}", "--enet-vlan del"),
        ("--enet-dmac 02:00:00:00:07:07", f"--enet-dmac {handmade.DST_MAC}"),
        ("--enet-smac 02:00:00:00:08:08", f"--enet-smac {handmade.SRC_MAC}"),
    ], draw.randint(1, 7))
    there = replay(handmade.save(frames), *[forth for forth, _ in pairs]).frames
    assert there != frames
    assert replay(handmade.save(there), *[back for _, back in pairs]).frames == frames
