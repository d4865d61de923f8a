"""Speech is real RTP."""
import re

import captures
from programs import run, scenario

# From RFC 3551 and RFC 7587: the payload type, the bytes in 20 ms, and the clock's ticks in 20 ms.
CODECS = {"g711a": (8, 160, 160), "g711u": (0, 160, 160), "g722": (9, 160, 160),
          "g729": (18, 20, 160), "gsm": (3, 33, 160), "opus": (111, 80, 960)}
FRAME = 20_000_000
AS_RTP = "-dudp.port==5004-5100,rtp"


def call(codecs):
    sources = [{"name": codec, "count": 2, "arrivals": {"model": "speech", "codec": codec},
                "packet": {"dst_port": 5004 + 2 * index}} for index, codec in enumerate(codecs)]
    return run(scenario(sources), "--duration 20s --seed 3 -w out.pcap")


def test_each_codec_has_its_type_size_markers_and_clock():
    call(CODECS)
    packets = captures.dissect("out.pcap", "frame.time_epoch udp.dstport udp.length rtp.p_type "
                               "rtp.ssrc rtp.seq rtp.timestamp rtp.marker", AS_RTP)
    streams = captures.grouped(packets, lambda packet: packet["rtp.ssrc"])
    assert len(streams) == 2 * len(CODECS)
    for stream in streams.values():
        kind, size, ticks = list(CODECS.values())[(int(stream[0]["udp.dstport"]) - 5004) // 2]
        assert {(int(p["rtp.p_type"]), int(p["udp.length"])) for p in stream} == {(kind, size + 20)}
        assert stream[0]["rtp.marker"] == "1"
        assert sum(packet["rtp.marker"] == "1" for packet in stream) > 1
        for before, after in zip(stream, stream[1:]):
            def advance(field):
                return int(after[field].replace(".", "")) - int(before[field].replace(".", ""))
            frames, remainder = divmod(advance("frame.time_epoch"), FRAME)
            assert remainder == 0
            assert advance("rtp.seq") % 2**16 == 1
            assert advance("rtp.timestamp") % 2**32 == frames * ticks
            assert after["rtp.marker"] == str(int(frames > 1))


def test_wiresharks_analysis_finds_no_loss_jitter_or_problem():
    report = call(["g711a", "g711u", "g722", "g729", "gsm"])
    table = captures.tshark("out.pcap", AS_RTP, "-q", "-zrtp,streams")
    rows = re.findall(r"0x[0-9A-F]{8} +\S+ +(\d+) +(-?\d+) \(\S+\)(.*)", table)
    assert len(rows) == 10, table
    assert sum(int(packets) for packets, _, _ in rows) == report["packets"]
    for _, lost, rest in rows:
        assert lost == "0" and "X" not in rest, table
        assert float(rest.split()[-1]) < 0.01, table
