"""Empirical distributions that are read from files."""
from pathlib import Path

import pytest

from programs import freshet, scenario, source


def sized_from(name):
    return source("a", packets=200, size={"dist": "empirical", "file": name})


def write_scenario(sizes):
    Path("home").mkdir()
    Path("home/sizes.txt").write_text(sizes)
    scenario([sized_from("sizes.txt")], "home/a.json")


@pytest.mark.parametrize("text", ["# bytes\r\n 1kB # the only size\r\n\r\n",
                                  '"1000",\n"",\n1000;;', "Lab\n\nSize (kB)\n1\n1000 B\n"])
def test_a_file_is_relative_to_the_scenario(text):
    write_scenario(text)
    freshet("run home/a.json -w out.pcap")
    assert Path("out.pcap").stat().st_size == 24 + 200 * (16 + 1000)


@pytest.mark.parametrize("line", ["large", "#N/A", "#DIV/0!", "1,500"])
def test_a_bad_line_is_named(line):
    write_scenario(f"100\n\n{line}\n")
    assert "sizes.txt:3" in freshet("check home/a.json", status=2).err


def test_a_mistyped_first_value_is_no_heading():
    write_scenario("size\nabout 100\n200\n")
    assert "sizes.txt:2: " in freshet("check home/a.json", status=2).err


def test_a_client_reads_only_inside_the_daemons_directory(start_daemon):
    write_scenario("100\n")
    Path("out.txt").write_text("100\n")
    daemon = start_daemon("-c", scenario([], daemon={"directory": "home"}), "-w out.pcap")
    error = daemon.refused("start", sources=[sized_from("../out.txt")])
    assert "outside the daemon's directory" in error["message"]
    daemon.start(sized_from("sizes.txt"))
    daemon.shutdown()
