"""The calibration wizard, by clicks."""

import math
import re

import numpy as np
import pytest
from PyQt6.QtWidgets import QLabel

from tests.rigs import fast_rig
from tweezers_ctl.storage.calibration_file import load_calibration

pytestmark = pytest.mark.usefixtures("no_reports")
RIG = {**fast_rig(), "camera": {"pixel_size_source": "the maker's figure"}}


def test_the_wizard_is_finished_its_result_used_and_a_later_one_cancelled(console, tmp_path):
    operator = console(RIG)
    session, page = operator.session, operator.show(operator.window.wizard)
    age = operator.window.device_bar.figures["Calibration"]
    operator.type(page.setup.minutes, "1")
    operator.click(page.run)
    assert "minutes at least" in operator.dialog().text()
    operator.dialog().close()

    operator.type(page.setup.minutes, "7")
    counts = set()
    for name in ("prepare", "scale", "amplitude", "grid", "fit", "verify"):
        assert page.step.name == name and page.instructions.text() and not page.accept.isEnabled()
        operator.click(page.run)
        if name == "grid":
            operator.until(lambda: counts.add(len(page.maps.live.points.data)) or session.free)
        operator.until(lambda: page.run.text() == "Redo")
        assert page.step_outcome.text()
        if name == "scale":
            first = session.calibrating.wizard.record.home
            operator.click(page.run)
            operator.until(lambda: page.run.text() == "Redo" and session.free)
            assert session.calibrating.wizard.record.home.time_s > first.time_s
        operator.click(page.accept)
    assert len(counts) > 2, "the map fills in while the grid is walked"
    before, after = page.maps.before, page.maps.after
    assert before.isVisible() and after.isVisible()
    assert np.ptp(after.image.image) < np.ptp(before.image.image) / 2
    assert operator.rig.calibration is None and "none" in age.text()

    operator.click(page.accept)
    operator.until(lambda: "0 min old" in age.text() and session.free)
    (path,) = tmp_path.glob("calibrations/*.json")
    accepted = operator.rig.calibration
    assert accepted.to_dict() == load_calibration(path).to_dict()
    assert session.manual_mode.setup.choices.calibration == path, "to be remembered"

    # By the rough map the bead would end 0.9 µm from here.
    session.set_speed(20)
    session.move_trap((8.0, -5.0))
    operator.until(lambda: math.dist(operator.rig.position_um, (8.0, -5.0)) < 1e-6)
    operator.pass_bench_time(8)
    seen = session.recent(6.0)
    assert (np.nanmean(seen["x_um"]), np.nanmean(seen["y_um"])) == pytest.approx((8, -5), abs=0.15)

    operator.click(page.run_all)
    operator.until(lambda: page.step.name == "amplitude")
    operator.click(page.cancel)
    operator.answer("Cancel the calibration")
    operator.until(lambda: session.free)
    assert operator.rig.calibration is accepted and operator.rig.steering is accepted.steering
    assert list(tmp_path.glob("calibrations/*.json")) == [path]
    assert page.step.name == "prepare"


def test_the_promise_is_revised_once_the_bead_proves_slow(console):
    operator = console({**RIG, **fast_rig(friction_pn_s_per_um=0.33)})
    page = operator.show(operator.window.wizard)

    def said():
        return " ".join(each.text() for each in page.findChildren(QLabel) if each.isVisible())

    operator.type(page.setup.minutes, "15")
    promised = re.search(r"about (±[\d.]+%), and seldom above", said())[1]
    for _ in ("prepare", "scale"):
        operator.click(page.run)
        operator.until(lambda: page.run.text() == "Redo")
        operator.click(page.accept)
    assert re.search(rf"more slowly .* not {promised}\. That would take about \d+ minutes", said())
