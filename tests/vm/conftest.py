"""One guest serves every case. scripts/test-vm builds it, and names its folder in FRESHET_VM."""
import tempfile
from pathlib import Path

import pytest

pytest.register_assert_rewrite("guest", "machine")

from guest import Guest  # noqa: E402
from machine import CABLES  # noqa: E402


@pytest.fixture(scope="session")
def booted(record_testsuite_property):
    with tempfile.TemporaryDirectory() as folder:
        guest = Guest(Path(folder))
        record_testsuite_property("accelerator", guest.accelerator)
        try:
            guest.prepare()
            guest.restore()
            yield guest
        finally:
            guest.close()


@pytest.fixture
def guest(booted, request):
    failures = request.session.testsfailed
    yield booted
    if request.session.testsfailed > failures:
        print(booted.journal())
    booted.restore()


@pytest.fixture(params=CABLES, ids=lambda cable: cable.driver)
def cable(request):
    return request.param


@pytest.fixture
def change(guest):
    """Runs a script in the guest now, and another that undoes it after the case."""
    undoings = []

    def make(script, undoing):
        undoings.append(undoing)
        guest.run(script)

    yield make
    for undoing in reversed(undoings):
        guest.run(undoing)
