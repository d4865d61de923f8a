"""The daemon's main job from end to end. Installed copies are judged by this test too."""
import signal

import captures
from programs import UNHURRIED, Process, freshet, scenario, source, wait_until


def test_ctl_starts_rescales_and_stops_a_source_that_the_daemon_writes():
    def packets():
        return freshet("ctl --json stats").json["packets"]

    daemon = Process("freshetd", "--json -w out.pcap", UNHURRIED)
    wait_until(lambda: "listening" in daemon.err or daemon.popen.poll() is not None)
    freshet("ctl start", scenario([source("web", 250)]))
    wait_until(lambda: packets() >= 20)
    freshet("ctl rescale web 4x")
    goal = packets() + 100
    wait_until(lambda: packets() >= goal)
    freshet("ctl stop web")
    sent = packets()
    daemon.signal(signal.SIGTERM)

    assert daemon.wait().report["packets"] == sent
    records = captures.read("out.pcap")
    assert [captures.stamp(record.frame).sequence for record in records] == list(range(sent))
    gaps = [round((b.time - a.time) / 1e6, 2) for a, b in zip(records, records[1:])]
    assert (gaps[:10], gaps[-10:]) == ([4] * 10, [1] * 10)
