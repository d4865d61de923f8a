"""Runs `freshet replay` into a file."""
from collections import namedtuple

import captures
import handmade
from programs import freshet

Replayed = namedtuple("Replayed", "frames times sizes report err")


def replay(*arguments, **options):
    result = freshet("replay --json -w out.pcap", *arguments, **options)
    records, report = captures.read("out.pcap", may_be_cut=True), result.report
    assert report["packets"] == len(records)
    return Replayed([each.frame for each in records], [each.time for each in records],
                    [each.size for each in records], report, result.err)


def rewritten(frames, *flags):
    return replay(handmade.save(frames), *flags).frames
