"""Fixtures for all tests."""

import json
import os
import threading
import time
from dataclasses import dataclass
from pathlib import Path

# Before numpy and Qt load: no screen, and no thread pools that fight the test workers.
os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("PYTEST_QT_API", "pyqt6")

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

try:
    import PyQt6.QtWidgets  # noqa: F401
except ImportError as error:
    # A bare Linux lacks libraries that Qt needs and pip cannot install. CI installs them.
    if os.environ.get("CI"):
        raise
    collect_ignore = ["tweezers_ctl/gui"]
    missing_for_qt = str(error)

    def pytest_terminal_summary(terminalreporter):
        terminalreporter.line(f"The console was not tested: {missing_for_qt}. See .ci/run.")
else:
    pytest_plugins = ["pytestqt.plugin"]

THREAD_GRACE_S = 3.0
OUTSIDE_DATA = Path(
    os.environ.get("TWEEZERS_TEST_DATA", Path(__file__).parents[2] / "shared" / "data")
)


def running_threads():
    """Those that Python started, but for pytest-timeout's timer, which Windows needs."""
    return {
        thread
        for thread in threading.enumerate()
        if not isinstance(thread, threading._DummyThread)
        and not thread.name.startswith("pytest_timeout")
    }


@pytest.fixture(autouse=True, scope="module")
def no_leaked_thread(request):
    """Checked for each file, since its tests may share an open rig."""
    before = running_threads()
    yield
    deadline_s = time.monotonic() + THREAD_GRACE_S
    for thread in running_threads() - before:
        thread.join(max(0.0, deadline_s - time.monotonic()))
    if leaked := sorted(thread.name for thread in running_threads() - before):
        pytest.fail(f"{request.path.name} left threads running: {leaked}", pytrace=False)


@pytest.fixture(autouse=True, scope="session")
def no_real_preferences(tmp_path_factory):
    """Keeps every test, and each program that it starts, away from those of the real user."""
    os.environ["TWEEZERS_PREFERENCES"] = str(tmp_path_factory.mktemp("preferences"))


@pytest.fixture
def no_figures(monkeypatch):
    """Reports without their figures, which take seconds to draw and are tested elsewhere."""
    monkeypatch.setattr("tweezers_ctl.report.page.Drawing.save", lambda *_: b"")


@pytest.fixture
def unrendered_figures(monkeypatch):
    """Our drawing code runs, but matplotlib's slow layout and rendering do not."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)


@pytest.fixture
def outside_data():
    """Measurements from other laboratories, which are not ours to ship."""
    if not OUTSIDE_DATA.is_dir():
        pytest.skip("no data from other laboratories here; set TWEEZERS_TEST_DATA")
    return OUTSIDE_DATA


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def tweezers(capsys, tmp_path, monkeypatch):
    """Runs the command line in this process, from an empty folder."""
    from tweezers_ctl.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return run
