"""The Python package. The other tests of the daemon use it too."""
import re
import signal

import freshet
import pytest
from programs import source


def test_it_has_every_method_of_the_socket_with_every_parameter(daemon):
    methods = daemon.refused("?")["message"].split("Valid: ")[1].split(", ")
    assert len(methods) >= 14
    for method in methods:
        valid = re.findall(r"Valid: (.*)", daemon.refused(method, unknown=1)["message"])
        taken = set(getattr(freshet.Client, method).__annotations__) - {"return"}
        assert taken == (set(valid[0].split(", ")) if valid and valid[0] else set()), method


def test_errors_are_exceptions(daemon):
    with pytest.raises(freshet.BadRequest, match="rate") as bad:
        daemon.start(source("a", "fast"))
    assert (bad.value.code, bad.value.pointer) == (-32602, "/sources/0/arrivals/rate")
    daemon.start(source("a"))
    with pytest.raises(freshet.RequestFailed, match="timed out"):
        daemon.api.wait(timeout=0)
    with pytest.raises(ConnectionError, match="absent.sock.*start freshetd"):
        freshet.Client("absent.sock")
    with pytest.raises(freshet.Disconnected, match="ssh -L"):
        freshet.Client("ssh://gen1/control.sock")
    daemon.shutdown()
    with pytest.raises(freshet.Disconnected):
        daemon.api.version()


def test_a_late_reply_is_not_taken_for_the_next(daemon):
    with freshet.Client("control.sock", timeout=0.05) as client:
        daemon.process.signal(signal.SIGSTOP)
        try:
            with pytest.raises(freshet.Timeout):
                for _ in range(1000):
                    client.version()
        finally:
            daemon.process.signal(signal.SIGCONT)
        assert client.wait()["sources"] == []


def test_notifications_that_come_during_a_call_are_kept(daemon, monkeypatch):
    monkeypatch.setenv("FRESHET_SOCKET", "control.sock")
    with freshet.Client() as client:
        assert client.subscribe(interval="1h") == {"interval": 3600}
        client.start(sources=[source("a", packets=3)])
        client.wait("a")
        heard = []
        with pytest.raises(freshet.Timeout):
            for method, params in client.notifications(timeout=0):
                heard.append(params.get("state", method))
    assert heard == ["stats", "running", "finished"]
