"""A daemon's metrics, which promtool must accept."""
import contextlib
import http.client
import subprocess

from programs import PATIENCE

ADDRESS = ("127.0.0.1", 9464)


def fetch(path="/metrics", method="GET", **options):
    with contextlib.closing(http.client.HTTPConnection(*ADDRESS, timeout=PATIENCE)) as connection:
        connection.request(method, path, **options)
        reply = connection.getresponse()
        return reply.status, reply.read()


def scrape():
    status, text = fetch()
    verdict = subprocess.run(["promtool", "check", "metrics"], input=text, capture_output=True,
                             timeout=PATIENCE)
    assert (status, verdict.returncode, verdict.stdout + verdict.stderr) == (200, 0, b"")
    samples = [line.rsplit(" ", 1) for line in text.decode().splitlines() if line[0] != "#"]
    assert len(dict(samples)) == len(samples)
    return {series.removeprefix("freshet_"): float(value) for series, value in samples}
