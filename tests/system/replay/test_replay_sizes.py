"""Frames that are too big, were offloaded, or were cut by the snapshot length."""
import pytest

import captures
from handmade import (ACK, CLIENT, CLIENT6, CWR, FIN, HOP_BY_HOP, PSH, SERVER, SERVER6, TCP,
                      checksum, ether, filler, fragments, numbered, opaque, padding_header, patched,
                      pseudo_header, save, tag, tcp, udp)
from replaying import replay, rewritten

SIX = {"src": CLIENT6, "dst": SERVER6}
PAYLOAD = filler(4001)
FULL = ether(udp(filler(1472)))


def offloaded(packet):
    """As the sender's own capture shows it: no length, and only the pseudo-header summed."""
    partial = bytes(~byte & 255 for byte in checksum(
        pseudo_header(CLIENT, SERVER, TCP, len(packet) - 20)))
    return patched(patched(packet, 2, b"\0\0"), 36, partial)


def test_a_file_has_no_mtu_of_its_own():
    frames = [ether(tcp(PAYLOAD)), ether(offloaded(tcp(PAYLOAD))), opaque(20000)]
    assert rewritten(frames) == frames


@pytest.mark.parametrize("tags", [b"", tag(9)], ids=("untagged", "tagged"))
@pytest.mark.parametrize("keys, room", [({}, 1460), (SIX, 1440),
                                        ({**SIX, "headers": [padding_header(HOP_BY_HOP)]}, 1432)])
def test_tcp_is_segmented_as_a_card_would(keys, room, tags):
    start = 2**32 - 2000
    whole = tcp(PAYLOAD, seq=start, flags=ACK | PSH | FIN | CWR, **keys)
    assert rewritten([ether(whole, tags)], "--mtu 1500") == [
        ether(tcp(PAYLOAD[index * room:][:room], seq=(start + index * room) % 2**32, flags=flags,
                  ident=1 + index, **keys), tags)
        for index, flags in enumerate([ACK | CWR, ACK, ACK | PSH | FIN])]


@pytest.mark.parametrize("flags, room", [("--mtu 1500", 1460), ("--mtu 9000", 4001)])
def test_an_offloaded_frame_gets_its_length_and_checksum(flags, room):
    assert rewritten([ether(offloaded(tcp(PAYLOAD)))], "--ttl 5", flags) == [
        ether(tcp(PAYLOAD[at:at + room], seq=1000 + at, ident=1 + at // room, ttl=5))
        for at in range(0, len(PAYLOAD), room)]


def test_fragments_reassemble_to_the_payload():
    packets = [udp(PAYLOAD), udp(PAYLOAD, **SIX), udp(PAYLOAD, ident=2, options=b"\x94\4\0\0"),
               udp(PAYLOAD, **SIX, headers=[padding_header(HOP_BY_HOP)]),
               udp(PAYLOAD, ident=3, offset=0x4000), *fragments(udp(PAYLOAD, ident=4), 2400),
               *fragments(udp(PAYLOAD, **SIX), 2400)]
    frames = rewritten(map(ether, packets), "--mtu 1300 --count 2")
    assert max(map(len, frames)) <= 1314
    assert captures.tshark("out.pcap", "-Yudp", "-Tfields", "-eudp.checksum.status",
                           "-eudp.payload").split() == ["1", PAYLOAD.hex()] * 14


def test_what_cannot_be_split_is_dropped_and_the_run_goes_on():
    first, last = numbered(2)
    result = replay(save([first, opaque(2000), last]), "--mtu 1500", status=3)
    assert result.frames == [first, last]
    assert result.report["dropped"] == result.report["outputs"][0]["drops"]["too_big"] == 1


def test_dropping_everything_is_never_success():
    result = replay(save([opaque(2000)]), "--mtu 1500 --tolerance 1", status=3)
    assert result.report["dropped"] == 1


def test_a_cut_record_stays_cut_in_a_file():
    result = replay(save([(FULL[:96], 1514)], snaplen=96))
    assert (result.frames, result.sizes) == ([FULL[:96]], [1514])


def test_fixlen_pads_truncates_or_deletes():
    capture = save([(FULL[:96], 1514), FULL])
    padded = replay(capture, "--fixlen pad")
    assert padded.sizes == [1514, 1514] and padded.frames[0][42:] == FULL[42:96] + bytes(1418)
    truncated = replay(capture, "--fixlen trunc")
    assert (truncated.frames, truncated.sizes) == ([ether(udp(filler(54))), FULL], [96, 1514])
    assert replay(capture, "--fixlen del").frames == [FULL]


def test_a_record_that_holds_more_than_its_length_is_clamped():
    frame = opaque(785)
    result = replay(save([(frame + bytes(16), 785), FULL]))
    assert (result.frames, result.sizes) == ([frame, FULL], [785, 1514])
    assert "warning" in result.err


def test_fixcsum_fills_in_a_length_of_0():
    whole = ether(tcp(PAYLOAD))
    six = ether(tcp(PAYLOAD, **SIX))
    assert rewritten([ether(offloaded(tcp(PAYLOAD))), patched(six, 18, b"\0\0")],
                     "--fixcsum") == [whole, six]
