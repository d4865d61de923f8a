"""`freshet top`, as tmux shows it."""
import os
import shlex
import subprocess

import pytest

from programs import BUILD, PATIENCE, freshet, source, wait_until


class Terminal:
    def __init__(self, setting=""):
        program = shlex.quote(str(BUILD / "freshet"))
        self.tmux("new-session", "-d", "-x", "100", "-y", "10",
                  f"{setting} {program} top -s control.sock --interval 50ms; echo status $?; cat")

    def tmux(self, *words):
        return subprocess.check_output(
            ["tmux", "-u", "-f", "/dev/null", "-S", "./tmux.sock", *words], encoding="utf-8",
            env={**os.environ, "LC_ALL": "C.UTF-8", "SHELL": "/bin/sh"}, timeout=PATIENCE)

    def press(self, *keys):
        self.tmux("send-keys", "--", *keys)

    def showing(self, text):
        """Waits for the text, and returns the screen."""
        def look():
            screen = self.tmux("capture-pane", "-p", "-J")
            return text in screen and screen
        return wait_until(look)


@pytest.fixture
def open_top(daemon):
    terminals = []

    def start(*arguments):
        terminals.append(Terminal(*arguments))
        return terminals[-1]

    yield start
    for each in terminals:
        each.tmux("kill-server")


def test_keys_pause_and_rescale_only_the_selected_source(daemon, open_top):
    daemon.start(source("web"), source("w*"))
    top = open_top()
    top.showing("kpps")
    top.press("Down", "+", "+", "+", "-", "p")
    top.showing("paused")
    assert [(each["state"], each["factor"]) for each in daemon.call("list")["sources"]] == [
        ("running", 1), ("paused", 1.5625)]
    top.press("1", "p")
    wait_until(lambda: daemon.states()["w*"] == "running")
    assert daemon.call("list")["sources"][1]["factor"] == 1
    daemon.call("stop", name="w*")
    top.press("p")
    top.showing('"w*" has ended')
    top.press("q")
    top.showing("status 0")


def test_it_scrolls_and_follows_the_terminals_size(daemon, open_top):
    daemon.start(*(source(f"s{number:02}", 1) for number in range(30)))
    top = open_top()
    assert "s06" not in top.showing("s05")
    top.press("End")
    assert "s23" not in top.showing("s29")
    top.tmux("resize-window", "-x", "3", "-y", "2")
    top.press("PPage", "End")
    top.tmux("resize-window", "-x", "45", "-y", "40")
    top.showing("s00")
    assert "COPIES" not in top.showing("s29")


def test_names_stay_text(daemon, open_top):
    daemon.start(source("%s%n\u202eabc"), source("語" * 60))
    rows = open_top().showing("語" * 12).splitlines()
    assert rows[3].startswith("%s%n?abc ") and rows[4].startswith("語" * 12 + " ")


def test_it_says_when_the_daemon_goes_away(daemon, open_top):
    top = open_top()
    top.showing("No sources yet")
    daemon.shutdown()
    assert "has gone away" in top.showing("status 1")


def test_it_needs_a_terminal_that_it_can_draw_on(open_top):
    assert "needs a terminal" in freshet("top", status=2).err
    assert "set TERM" in open_top("TERM=dumb").showing("status 2")


def test_json_gives_the_figures_of_one_interval(daemon):
    daemon.start(source("web", size=100), source("idle", start="1h"))
    rates = wait_until(lambda: (each := freshet("top --json --interval 0.1").json)["pps"] and each)
    web, idle = rates["sources"]
    assert web["pps"] == rates["pps"] and web["bps"] == pytest.approx(800 * web["pps"], rel=0.5)
    assert web["lateness"] > 0 and (web["missed"], web["loss"]) == (0, None)
    assert (idle["state"], idle["pps"], idle["lateness"]) == ("waiting", 0, None)


def test_json_gives_what_a_receiver_measured(router, start_daemon):
    router.rule("numgen inc mod 100 10-19 drop")
    daemon = start_daemon(router.ports, inside=router.tester)
    daemon.start(source("web", packets=100, expect={"outage": 0}))
    wait_until(lambda: daemon.call("stats")["received"]["packets"] == 90)
    rates = freshet("top --json --interval 0.1").json
    web, = rates["sources"]
    assert (rates["outcome"], rates["ports"][0]["packets"]) == ("failed", 90)
    assert web["longest_outage"] == rates["longest_outage"] > 0
    assert min(web["received_pps"], web["received_bps"], web["jitter_max"]) > 0
