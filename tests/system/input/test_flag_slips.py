"""Flags and pipes as people use them give the clean result, or an error that names the slip."""
import os
from pathlib import Path

import pytest

from programs import freshet, run

RUN = "run --packets 1 -w out.pcap"


@pytest.mark.parametrize("command, reason", [
    (f"{RUN} -rate 10", "-rate needs two dashes: --rate"),
    ("run --rate 1 --packets 1 -write=out.pcap", "-write needs two dashes: --write"),
    ("run --rate 1 --packets 1 -w=out.pcap", "after a space: -w out.pcap"),
    (f"{RUN} \u2013rate 10", "typeset dash"),
    (f"{RUN} --rate 10 --name \u201cweb\u201d", "typeset quote"),
    (f"{RUN} --rate 10 kpps", "write 10kpps"),
    (f"{RUN} --rate 1Gbps L1", "write 1GbpsL1"),
    ("replay in.pcap -w out.pcap -qp 10 kpps", "--pps: a space parts 10 from its unit"),
    ("analyze in.pcap --bin=10 ms", "write 10ms"),
    ("compare a b --utilization 0.3, 0.6", "write 0.3,0.6"),
    (f"{RUN} --rate = 10", "as in --rate 10"),
    ("run --rate 1 --packets 1 -w --json", "--write needs a value before --json"),
    ("run --rate 1 --packets 1 --name -w out.pcap", "--name needs a value before -w"),
    ("run --rate 1 --packets 1 --write=~/out.pcap", "write $HOME"),
    (f"{RUN} --loop 2", "a flag of replay, but not of run"),
    ("--json check", "a command before any flag"),
    ("ctl rescale web 2x 3x", '"3x" would replace an earlier amount')])
def test_a_slip_is_named_and_nothing_is_written(command, reason):
    assert reason in freshet(command, status=2).err
    assert os.listdir() == []


def test_a_value_may_look_like_a_flag_after_an_equals_sign():
    assert run("--rate 1 --packets 1 -w out.pcap --name=--json")["sources"][0]["name"] == "--json"


def test_a_file_may_be_named_like_a_unit():
    Path("s").write_text('{"sources": [{"arrivals": {"model": "cbr", "rate": 10}}]}')
    assert run("-w out.pcap --duration 2 s")["packets"] == 20


@pytest.mark.parametrize("encoding", ["utf-16", "windows-1252"])
def test_a_scenario_piped_to_compare_is_decoded_as_a_file_is(encoding):
    text = '{"sources": [{"name": "caf\u00e9", "arrivals": {"model": "cbr", "rate": 4}}]}'
    Path("piped").write_text(text, encoding)
    Path("gaps").write_text("0.1\n0.2\n0.3\n" * 100)
    with open("piped") as piped:
        assert " 4 pps" in freshet("compare gaps -", stdin=piped, status=3).out


def test_a_second_vlan_flag_is_not_lost_in_silence():
    assert "--vlan is given 2 times" in freshet(RUN, "--rate 1 --vlan 1 --vlan 2").err
