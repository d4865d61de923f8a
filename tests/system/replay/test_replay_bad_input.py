"""Damaged captures and wrong flags."""
import gzip
import os
import random
import subprocess
from pathlib import Path

import pytest

from handmade import (CLIENT6, HOP_BY_HOP, SERVER6, Section, ether, filler, fragments, icmp,
                      numbered, padding_header, patched, pcap, pcapng, routing_header, save, tag,
                      tcp, udp)
from network import udp_listener
from programs import freshet
from replaying import replay

FRAMES = numbered(3)
SIX = {"src": CLIENT6, "dst": SERVER6}
PACKETS = [tcp(filler(700)), udp(filler(700), options=b"\1\x83\7\4\1\2\3\4"), icmp(3, udp()),
           icmp(1, tcp(**SIX), **SIX), *fragments(udp(filler(900)), 640),
           *fragments(udp(filler(900), **SIX), 640),
           tcp(filler(700), **SIX, headers=[padding_header(HOP_BY_HOP),
                                            routing_header(4, 1, SERVER6, CLIENT6)])]
EVERY_REWRITE = ("--pnat 0.0.0.0/0:9.0.0.0/8,[::/0]:[fd09::/16] --portmap 1-65535:9 --ttl +1 "
                 "--dscp 5 --count 2 --split auto")


def mangled(data, chance, reach):
    data = bytearray(data)
    for _ in range(chance.randint(1, 4)):
        data[chance.randrange(min(reach, len(data)))] = chance.choice(
            [0, 1, 0x7F, 0xFF, chance.randrange(256)])
    return bytes(data)


@pytest.mark.parametrize("content", [b"", b"\xd4\xc3", b"This is no capture at all, only text.\n",
                                     gzip.compress(b"Nor is this, though it is compressed.\n")],
                         ids=("empty", "short", "text", "gzip"))
def test_a_file_that_is_no_capture_is_named(content):
    Path("odd.bin").write_bytes(content)
    assert "odd.bin" in freshet("replay odd.bin -w out.pcap", status=2).err


@pytest.mark.parametrize("name", ["missing.pcap", "/usr"])
def test_an_unreadable_input_leaves_the_output_alone(name):
    Path("out.pcap").write_text("precious")
    assert name in freshet("replay -w out.pcap", save(FRAMES), name, status=2).err
    assert Path("out.pcap").read_text() == "precious"


@pytest.mark.parametrize("missing", [1, 30, 70])
@pytest.mark.parametrize("layout", [pcap, pcapng])
def test_a_file_that_ends_inside_a_record_is_a_warning(layout, missing):
    Path("in").write_bytes(layout(FRAMES)[:-missing])
    result = replay("in -l 2")
    assert result.frames == FRAMES[:2] * 2 and result.err.count("warning") == 1


def test_a_compressed_file_that_ends_early_is_a_warning():
    Path("in").write_bytes(gzip.compress(pcap(FRAMES), 0)[:-30])
    result = replay("in")
    assert result.frames == FRAMES[:2] and "warning" in result.err


@pytest.mark.parametrize("layout, damage", [
    (pcap, b"\xff" * 200), (pcapng, b"\6\0\0\0\5\0\0\0" + bytes(99)),
    (pcapng, Section().packet(FRAMES[0], 0, interface=9)),
    (pcapng, Section().packet(FRAMES[0], 0)[:-4] + bytes(4)),
    (pcapng, patched(Section().packet(FRAMES[0], 0), 20, b"\xff"))],
    ids=("record", "block", "interface", "trailer", "overrun"))
def test_damage_is_named_by_offset_after_what_came_before(layout, damage):
    Path("hurt.cap").write_bytes(layout(FRAMES) + damage)
    result = replay("hurt.cap", status=2)
    assert result.frames == FRAMES
    assert "hurt.cap" in result.err and str(len(layout(FRAMES))) in result.err


@pytest.mark.parametrize("arguments", [
    "in.pcap -w in.pcap", "in.pcap -w soft", "in.pcap -w hard", "in.pcap --csv ./in.pcap",
    "other soft -w in.pcap", "- -w in.pcap"])
def test_the_output_may_not_be_an_input(arguments):
    save(FRAMES, "other")
    os.symlink(save(FRAMES), "soft")
    os.link("in.pcap", "hard")
    with open("in.pcap", "rb") as file:
        assert freshet("replay", arguments, stdin=file, status=2).err
    assert Path("in.pcap").read_bytes() == pcap(FRAMES)


def test_standard_output_may_not_be_an_input():
    with open(save(FRAMES), "ab") as file:
        freshet("replay in.pcap -w -", stdout=file, status=2)
    assert Path("in.pcap").read_bytes() == pcap(FRAMES)


@pytest.mark.parametrize("flags", [
    "-x 0", "-x nan", "-p -1", "-x 2 -p 5", "-l -1", "--ttl 256", "--tos 256", "--dscp 64",
    "--pnat 10.0.0.0/8", "--pnat 10.0.0.0/33:11.0.0.0/8", "--pnat 10.0.0.0/8:[fd00::/8]",
    "--portmap 80:65536", "--enet-dmac 1:2", "--enet-vlan add", "--fixlen some", "--mtu 10",
    "--enet-vlan add --enet-vlan-tag 4096", "--filter 'port port'", "--split sideways",
    "--count 0"])
def test_a_wrong_flag_is_refused_before_the_output_is_made(flags):
    assert freshet("replay -w out.pcap", save(FRAMES), flags, status=2).err
    assert not Path("out.pcap").exists()


@pytest.mark.parametrize("layout", ["pcap", "pcapng", "gzip", "zstd"])
def test_cut_and_corrupted_files_end_cleanly(layout):
    data = pcap(FRAMES) if layout == "pcap" else pcapng(FRAMES)
    if layout in ("gzip", "zstd"):
        data = subprocess.run([layout, "-c"], input=data, capture_output=True, check=True).stdout
    chance = random.Random(layout)
    for trial in range(20):
        Path("in").write_bytes(mangled(data, chance, 130) if trial % 4
                               else data[:chance.randrange(len(data))])
        result = freshet("replay in -w /dev/null -l 2", status=(0, 2, 3))
        assert result.popen.returncode == 0 or result.err


def mangled_frames(seed, frames):
    chance = random.Random(seed)
    for _ in range(4000):
        frame = mangled(chance.choice(frames), chance, 110)
        cut = frame[:chance.randrange(130)]
        yield chance.choice([frame, frame, cut, (cut, len(frame))])


@pytest.mark.parametrize("flags", [
    "--mtu 576 --fixcsum", "--fixlen pad --mtu 68 --enet-vlan del",
    "--fixlen trunc --enet-vlan add --enet-vlan-tag 1", "--to"])
def test_corrupted_packets_survive_every_rewrite(flags):
    frames = [ether(packet, tags) for packet in PACKETS for tags in (b"", tag(1))]
    listener, address = udp_listener()
    with listener:
        output = f"-t --to {address}" if flags == "--to" else f"{flags} -w /dev/null"
        result = freshet("replay --json", save(mangled_frames(flags, frames)), EVERY_REWRITE,
                         output, status=(0, 3))
    assert result.report["packets"] > 0


@pytest.mark.parametrize("link", [0, 101, 105, 113, 127, 276])
def test_corrupted_link_headers_are_counted_or_sent(link):
    wifi = b"\x88\1" + bytes(24) + b"\xaa\xaa\3\0\0\0\x08\0"
    header = {0: b"\2\0\0\0", 101: b"", 105: wifi, 113: b"\0\0\0\1\0\6" + bytes(8) + b"\x08\0",
              127: b"\0\0\x09\0\2\0\0\0\x10" + wifi, 276: b"\x08\0" + bytes(18)}[link]
    report = replay(save(mangled_frames(link, [header + udp()]), link=link), "--ttl 1").report
    assert report["packets"] + report["unusable"] == 4000
