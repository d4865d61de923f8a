"""When replayed packets leave: speeds, loops, limits and several files."""
import signal
import time
from itertools import accumulate
from pathlib import Path

import pytest

import captures
from captures import SECOND
from handmade import MS, Section, number, numbered, save
from programs import freshet, spawn, wait_until
from replaying import replay


@pytest.mark.parametrize("flags, milliseconds", [
    ("", [0, 10, 20, 90]), ("-x 2", [0, 5, 10, 45]), ("--multiplier=0.5", [0, 20, 40, 180]),
    ("--scale 10", [0, 1, 2, 9]), ("-p 100", [0, 10, 20, 30]), ("--pps 500", [0, 2, 4, 6]),
    ("-M 1", [0, 1, 2, 3]), ("--mbps 0.5 -l 2 -L 6", [0, 2, 4, 6, 8, 10]),
    ("--maxsleep 15", [0, 10, 20, 35]), ("-x 2 --maxsleep 15", [0, 5, 10, 25]),
    ("-L 2", [0, 10]), ("--packets 3", [0, 10, 20]), ("--duration 50ms", [0, 10, 20]),
    ("-l 2", [0, 10, 20, 90, 120, 130, 140, 210]), ("-K --loop 0 --limit 5", [0, 10, 20, 90, 120]),
    ("-l 2 --loopdelay-ms 100 -L 5", [0, 10, 20, 90, 220]),
    ("-l 2 -x 10 --loopdelay-ms 100 -L 5", [0, 1, 2, 9, 112])])
def test_the_schedule(flags, milliseconds):
    capture = save(numbered(4, size=125), times=[0, 10 * MS, 20 * MS, 90 * MS])
    assert replay(capture, flags).times == [each * MS for each in milliseconds]


def test_errors_do_not_add_up():
    capture = save(numbered(1) * 100_001, gap=SECOND)
    assert replay(capture, "-x 20000").times == list(range(0, 5 * SECOND + 1, 50_000))


@pytest.mark.parametrize("flags", ["-x 3", "-p 3000", "-M 1.44"])
def test_gaps_that_are_no_whole_nanoseconds_do_not_drift(flags):
    assert abs(replay(save(numbered(10)), "-l 0 -L 9001", flags).times[-1] - 3 * SECOND) <= 1


def test_top_speed_ignores_the_times():
    frames = numbered(20)
    assert replay(save(frames, gap=3600 * SECOND), "-t --realtime -l 2").frames == frames * 2


def test_time_never_runs_backwards():
    frames = numbered(5)
    result = replay(save(frames, times=[each * MS for each in (10, 30, 20, 0, 40)]))
    assert (result.frames, result.times) == (frames, [0, 20 * MS, 20 * MS, 20 * MS, 30 * MS])


def milliseconds(times, *flags, **keys):
    result = replay(save(numbered(len(times)), times=[each * MS for each in times], **keys), *flags)
    return [each // MS for each in result.times], result.err


@pytest.mark.parametrize("back", [200, 5000, 3_600_000])
def test_the_gaps_after_a_clock_step_are_kept(back):
    times = [0, 2, 4, 6 - back, 7 - back, 12 - back, 400 - back]
    actual, err = milliseconds(times, "-l 2")
    assert actual[:7] == [0, 2, 4, 6, 7, 12, 400]
    assert [each - actual[7] for each in actual[7:]] == actual[:7]
    assert err.count("steps back") == 1 and "in.pcap" in err and "packet 4" in err


def test_each_of_several_steps_is_undone():
    times = [index - 9000 * (index // 3) for index in range(12)]
    assert milliseconds(times)[0] == list(range(12))


@pytest.mark.parametrize("times, expected", [
    ([0, 1, -10**6, 3, 4], [0, 1, 1, 3, 4]), ([0, 1, 2, -10**6], [0, 1, 2, 2]),
    ([0, 1, 2 - 10**7, 3 - 10**7, 4, 5], [0, 1, 1, 1, 4, 5]),
    ([0, 50, 10, 20, 30, 60], [0, 50, 50, 50, 50, 60])])
def test_stray_and_reordered_records_are_no_step(times, expected):
    actual, err = milliseconds(times)
    assert actual == expected and "steps back" not in err


def test_a_clock_that_is_put_right_much_later_leaves_no_long_gap():
    times = [100 * index - 10**7 * (10 <= index < 90) for index in range(100)]
    assert milliseconds(times)[0] == list(range(0, 10_000, 100))


def batches(streams, length, count):
    """Each stream has a packet every 10 ms, and is written `length` milliseconds at a time."""
    return [start + offset + 2 * stream for start in range(0, length * count, length)
            for stream in range(streams) for offset in range(0, length, 10)]


@pytest.mark.parametrize("shape", [(2, 200, 50), (4, 200, 5), (2, 130, 9), (2, 5000, 2)])
def test_streams_that_are_written_in_batches_keep_their_duration(shape):
    times = batches(*shape)
    actual, err = milliseconds(times)
    assert actual == list(accumulate(times, max)) and "steps back" not in err
    Path("export.tsv").write_text(captures.tshark(
        "in.pcap", "-Tfields", "-Eheader=y", "-eframe.time_epoch", "-eframe.len"))
    for trace in ("in.pcap", "export.tsv"):
        result = freshet("analyze --json", trace)
        assert result.json["duration"] == pytest.approx(max(times) / 1000)
        assert "steps back" not in result.err


def test_a_step_among_batches_is_undone():
    times = batches(2, 200, 10)
    actual, err = milliseconds(times + [each - 30_000 for each in times])
    assert abs(actual[-1] - 2 * max(times)) < 10 and "packet 401" in err


def test_a_small_step_long_after_the_batches_is_undone():
    calm = list(range(2000, 20_000, 10))
    actual, err = milliseconds(batches(2, 200, 10) + calm + [each + 17_700 for each in calm])
    assert abs(actual[-1] - 37_990) < 10 and "steps back" in err


def test_copies_of_a_capture_that_are_joined_play_in_turn():
    assert milliseconds(list(range(0, 500, 10)) * 3)[0] == list(range(0, 1500, 10))


def test_overlapping_batches_of_two_interfaces_are_no_step():
    section = Section()
    Path("in").write_bytes(section.header() + section.interface() * 2 + b"".join(
        section.packet(numbered(1)[0], 10**9 + time * 1000, interface)
        for time, interface in [(0, 0), (250, 0), (10, 1), (20, 1), (260, 0)]))
    assert replay("in").times == [each * MS for each in (0, 250, 250, 250, 260)]


def test_a_step_is_undone_before_files_are_merged():
    frames = numbered(8)
    odd = save(frames[1::2], "odd", times=[MS, 3 * MS, 5 * MS - 9 * SECOND, 7 * MS - 9 * SECOND])
    assert replay("--merge", odd, save(frames[::2], "even", gap=2 * MS)).frames == frames


def test_analyze_undoes_a_step_in_a_capture_and_in_its_export():
    capture = save(numbered(100), times=[n * MS - 3600 * SECOND * (n >= 50) for n in range(100)])
    Path("export.tsv").write_text(captures.tshark(
        capture, "-Tfields", "-Eheader=y", "-eframe.time_epoch", "-eframe.len"))
    for trace in (capture, "export.tsv"):
        result = freshet("analyze --json", trace)
        assert result.json["gaps"]["min"] == result.json["gaps"]["max"] == pytest.approx(0.001)
        assert "steps back" in result.err and "packet 51" in result.err


def test_a_long_gap_is_warned_of_once():
    capture = save(numbered(3), gap=61 * SECOND)
    assert replay(capture, "-l 2").err.count("--maxsleep") == 1
    assert "--maxsleep" not in replay(capture, "--maxsleep 5").err


def test_a_file_follows_the_last_by_one_mean_gap():
    first = save(numbered(3), "a", times=[500 * MS, 501 * MS, 520 * MS])
    result = replay(first, save(numbered(2, first=3), "b"))
    assert result.frames == numbered(5)
    assert result.times == [0, MS, 20 * MS, 30 * MS, 31 * MS]


def test_merge_interleaves_by_time():
    frames = numbered(6)
    odd = save(frames[1::2], "odd", times=[MS, 3 * MS, 5 * MS])
    result = replay("--merge -l 2", odd, save(frames[::2], "even", gap=2 * MS))
    assert (result.frames, result.times) == (frames * 2, [index * MS for index in range(12)])


def test_one_packet_looped_for_ever_still_reaches_its_duration():
    assert 0 < len(replay(save(numbered(1)), "-l 0 --duration 10ms -L 200000").frames) < 200_000


def test_csv_rows_give_times_and_sizes():
    freshet("replay --csv out.csv", save(numbered(3, size=99)))
    rows = captures.read_csv("out.csv")
    assert [(float(row["time"]), row["size"]) for row in rows] == [
        (0, "99"), (0.001, "99"), (0.002, "99")]


def test_a_stall_slides_the_schedule_and_skips_nothing():
    process = spawn("replay --json --realtime --timing relaxed --max-lag 20ms -w out.pcap -l 0",
                    save(numbered(100)))
    wait_until(lambda: captures.has_records("out.pcap"))
    process.signal(signal.SIGSTOP)
    time.sleep(0.4)
    process.signal(signal.SIGCONT)
    resumed = time.time_ns()

    def last_time():
        with open("out.pcap", "rb") as file:
            data = file.read()
        return captures.parse(data[:len(data) - (len(data) - 24) % 76])[-1].time

    wait_until(lambda: last_time() > resumed)
    process.signal(signal.SIGINT)
    report, records = process.wait().report, captures.read("out.pcap")
    assert report["skipped"] == 0 and report["sources"][0]["slid"] > 0.2
    assert [number(each.frame) for each in records] == [n % 100 for n in range(report["packets"])]
    gaps = [after.time - before.time for before, after in zip(records, records[1:])]
    assert min(gaps) >= 0 and max(gaps) > 200 * MS


def test_quiet_prints_less_and_stats_prints_more():
    command = ("replay --realtime --timing relaxed", save(numbered(2), gap=300 * MS))
    runs = [spawn(*command, flags, "-w /dev/null") for flags in ("-q", "", "--stats 0.1")]
    quiet, usual, chatty = [len(each.wait().out + each.err) for each in runs]
    assert quiet < usual < chatty
