"""The suite fails on a leaked thread, and on an exception in a thread."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
CARELESS = """
import threading

from tests import conftest
from tests.conftest import no_leaked_thread

conftest.THREAD_GRACE_S = 0.1


def test_raises():
    thread = threading.Thread(target=lambda: 1 / 0)
    thread.start()
    thread.join()


def test_leaks():
    threading.Thread(target=threading.Event().wait, name="forgotten", daemon=True).start()
"""


def test_careless_tests_fail(tmp_path):
    (tmp_path / "test_careless.py").write_text(CARELESS, encoding="utf-8")
    options = ["-c", ROOT / "pyproject.toml", "-p", "no:cacheprovider", "--confcutdir", tmp_path]
    ran = subprocess.run(
        [sys.executable, "-m", "pytest", *options, tmp_path],
        capture_output=True,
        text=True,
        cwd=tmp_path,
        check=False,
    )
    assert "ZeroDivisionError" in ran.stdout
    assert "test_careless.py left threads running: ['forgotten']" in ran.stdout
    assert "1 failed, 1 passed, 1 error" in ran.stdout
