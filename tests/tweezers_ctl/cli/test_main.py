"""What holds for every command."""

import io
import subprocess
import sys

import pytest

from tweezers_ctl import __version__
from tweezers_ctl.cli import main


def test_the_version_is_shown_without_a_heavy_import():
    command = [sys.executable, "-X", "importtime", "-m", "tweezers_ctl", "--version"]
    shown = subprocess.run(command, capture_output=True, text=True, check=True)
    assert shown.stdout == f"tweezers-ctl {__version__}\n"
    imported = {line.rpartition("|")[2].strip() for line in shown.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "numba", "PyQt6", "trackpy", "matplotlib", "scipy", "h5py"}


@pytest.mark.parametrize(
    ("stream", "experiment", "text"), [("stdout", "demo", "κ = 0.62"), ("stderr", "γ", "γ")]
)
def test_piped_output_is_utf_8_whatever_the_code_page(monkeypatch, stream, experiment, text):
    pipe = io.TextIOWrapper(io.BytesIO(), encoding="cp1252", write_through=True)
    monkeypatch.setattr(sys, stream, pipe)
    with pytest.raises(SystemExit):
        main(["plan", experiment])
    assert text.encode() in pipe.buffer.getvalue()
