"""A report is for people: symbols and units, not keys and exponents."""

import re
import shutil
from pathlib import Path

import pytest

from tweezers_ctl import analyze
from tweezers_ctl.analysis.run_report import CHECKS

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.mark.parametrize("name", ["v1/run", "v1/landscape-run", "v1/relaxation-run"])
def test_a_report_has_its_checks_and_the_camera_in_plain_words(tmp_path, name, no_figures):
    result = analyze(shutil.copytree(FIXTURES / name, tmp_path / "run"))
    page = result.report.read_text("utf-8")
    assert "Checks" in re.findall("<h2>(.*?)</h2>", page)[:3]
    assert [check["name"] for check in result.summary["checks"]] == list(CHECKS)
    assert f"<td>{result.summary['frame_rate_hz']:g} Hz</td>" in page
    assert f"<td>{1e3 * result.summary['exposure_s']:g} ms</td>" in page
    assert "`" not in page
    for cell in re.findall("<t[dh]>(.*?)</t[dh]>", page):
        assert not re.search(r"\w_\w+ = |\de[-+]\d|\bnan\b", cell)
