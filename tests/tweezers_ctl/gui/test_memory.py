"""The console opens as it was closed or killed, and jobs and past runs can be used again."""

import csv
import json
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from PyQt6.QtCore import Qt
from PyQt6.QtTest import QTest

from tests.rigs import PATIENT, SHORT, fast_rig, run
from tweezers_ctl import Session, load_run
from tweezers_ctl.session.memory import STATE_FILE

BRIEF = {**SHORT, "repetitions": 3, "calibration_s": 20, "u0_um": [0.5]}
KILLED = """
import json, os, sys
from tweezers_ctl import Session
rig, experiment = json.loads(sys.argv[2])
with Session(rig, seed=1, speed=None, folder=sys.argv[1], remember=True) as session:
    session.set_camera(100, 0.002).result()
    session.use_calibration(sys.argv[1] + "/calibration.json").result()
    job = session.queue.add({**experiment, "notes": "the blue bead"}, "first")
    session.queue.add({**experiment, "repetitions": 4}, "second")
    session.queue.add(experiment, "third")
    session.rig.status.on_positions(lambda _: job.trials_done >= 4 and os._exit(9))
    session.queue.start().result()
"""


def rows_of(table):
    items = map(table.topLevelItem, range(table.topLevelItemCount()))
    return {item.text(0).strip(): item.text(1) for item in items}


def test_a_killed_console_reopens_with_its_jobs_its_calibration_and_an_offer(console, tmp_path):
    given = json.dumps([fast_rig() | PATIENT, BRIEF])
    (tmp_path / "then").mkdir()
    shutil.copy(Path(__file__).parents[2] / "fixtures/v1/calibration.json", tmp_path / "then")
    killed = subprocess.run(
        [sys.executable, "-c", KILLED, tmp_path / "then", given], capture_output=True
    )
    assert killed.returncode == 9, killed.stderr
    shutil.copytree(tmp_path / "then", tmp_path, dirs_exist_ok=True)  # The folder may be moved.
    shutil.rmtree(tmp_path / "then")
    operator = console(remember=True)
    window, queue = operator.window, operator.session.queue
    page = operator.show(window.queue)
    assert rows_of(page.table) == {"second": "waiting", "third": "waiting"} and not queue.running
    assert queue.jobs[0].experiment.repetitions == 4 and operator.rig.calibration is not None
    assert operator.rig.frame_timing_s() == pytest.approx((0.01, 0.002))
    assert "_first was cut off" in operator.banner
    assert "Started first" in (tmp_path / "console.log").read_text("utf-8")

    runs = operator.show(window.runs)
    operator.until(lambda: not runs.picture.image.isNull() and runs.reuse.isEnabled())
    assert "4 good trials" in runs.facts.toPlainText()
    assert list(rows_of(runs.table).values()) == ["interrupted"]

    operator.click(window.banner.finish)
    assert not window.banner.isVisible() and queue.jobs[0].resumes
    for job in queue.jobs[1:]:
        queue.remove(job)
    operator.click(operator.show(page).start)
    operator.until(lambda: queue.jobs[0].state == "complete" and operator.session.free)
    with load_run(queue.jobs[0].folder) as finished:
        assert len(list(finished.trials())) == 6
    operator.until(lambda: window.bench.exposure.value() == 2)  # The run only borrowed the camera.


def test_the_form_and_an_edited_queue_outlast_a_close(console):
    operator = console(remember=True)
    window, queue = operator.window, operator.session.queue
    form, job = operator.show(window.experiment), queue.add(BRIEF, "one")
    operator.type(form.form.editors["repetitions"], "not yet")
    page = operator.show(window.queue)
    operator.until(page.settings.isVisible)
    shown = rows_of(page.settings)
    assert (shown["Repetitions"], shown["u0"], shown["xm"]) == ("3", "0.5 µm", "1 µm")
    operator.click(page.copy)
    QTest.keyClick(page.table, Qt.Key.Key_Up)
    operator.click(page.edit)
    operator.type(form.form.editors["hold_s"], "auto")
    operator.type(form.form.editors["target_se_kt"], "2")
    assert form.form.editors["repetitions"].font().strikeOut()
    operator.click(form.add)
    assert queue.jobs[0] is job and [j.experiment.hold_s for j in queue.jobs] == ["auto", 1.5]
    operator.until(lambda: rows_of(page.settings).get("Target error") == "2 kT")
    window.close()

    again = console(remember=True)
    assert [j.experiment for j in again.session.queue.jobs] == [j.experiment for j in queue.jobs]
    assert again.window.experiment.form.editors["repetitions"].text() == "not yet"
    assert not again.window.banner.isVisible()


def test_a_damaged_state_is_set_aside_with_a_message(console, tmp_path):
    (tmp_path / STATE_FILE).write_bytes(content := b'{"format_version": 1, "jo')
    operator = console(remember=True)
    (aside,) = tmp_path.glob("*set-aside")
    assert aside.read_bytes() == content and aside.name in operator.banner
    assert operator.session.free and json.loads((tmp_path / STATE_FILE).read_bytes())["jobs"] == []


@pytest.mark.parametrize(
    ("content", "why"),
    [(b"", "damaged"), (b"[]", "damaged"), (b"\xff\0\0", "damaged"),
     (b'{"format_version": 1, "jobs": 3}', "damaged"), (b'{"format_version": 9}', "newer")],
)  # fmt: skip
def test_no_state_that_cannot_be_read_is_overwritten(tmp_path, content, why):
    (tmp_path / STATE_FILE).write_bytes(content)
    session = Session(fast_rig(), folder=tmp_path, remember=True)
    session.close()
    assert why in session.alerts.pending[0].text
    assert [path.read_bytes() for path in tmp_path.glob("*set-aside")] == [content]


def test_a_state_file_runs_no_code_and_a_lost_calibration_is_told(console, tmp_path):
    (tmp_path / "bad.py").write_text("open(__file__ + '.ran', 'w')\ndef f(t): return t\n")
    function = f"{tmp_path / 'bad.py'}:f"
    first = Session(fast_rig(), folder=tmp_path, remember=True)
    first.queue.add(BRIEF)
    second = Session(fast_rig(), folder=tmp_path, remember=True)
    assert "Another console" in second.alerts.pending[0].text
    second.queue.add(BRIEF)
    first.close()
    state = json.loads((tmp_path / STATE_FILE).read_bytes())
    (job,) = state["jobs"]
    job["experiment"] = {"kind": "custom", "function": function, "tf_s": 1}
    draft = {"name": "x", "texts": {"function": function, "tf_s": "1"}}
    state["form"] = {"kind": "custom", "drafts": {"custom": draft}}
    state["rigs"] = {first.settings.name: {"calibration": "gone.json", "exposure_s": 0.5}}
    (tmp_path / STATE_FILE).write_text(json.dumps(state))

    operator = console(remember=True)
    operator.until(lambda: operator.show(operator.window.experiment).checked_form)
    assert not (tmp_path / "bad.py.ran").exists() and operator.session.free
    causes = {alert.cause for alert in operator.session.alerts.pending}
    assert causes == {"jobs", "calibration", "camera settings"}


def test_closing_asks_before_it_drops_an_export(console, tmp_path):
    run(tmp_path / "runs" / "monday", **BRIEF)
    operator, go_on = console(), threading.Event()
    window, page = operator.window, operator.show(operator.window.runs)
    operator.session.reports.submit("Writing a report", lambda: go_on.wait(200))
    try:
        operator.pick(page.table, "monday")
        operator.click(page.export)
        operator.choose_file(tmp_path / "out")
        window.close()
        operator.answer("Wait")
        assert window.isVisible()
    finally:
        go_on.set()
    operator.until(lambda: not page.exporting)
    window.close()
    assert (tmp_path / "out.csv").exists() and not window.isVisible()


def test_past_runs_are_searched_overlaid_exported_and_reused(console, tmp_path, monkeypatch):
    summaries = [
        run(tmp_path / "runs" / name, **{**BRIEF, "notes": notes, "tf_over_tc": [tf]})
        for name, notes, tf in (("monday", "Glycerol, 5 µm", 1.0), ("tuesday", "water", 2.0))
    ]
    operator = console()
    page = operator.show(operator.window.runs)
    operator.pick(page.table, "monday")
    operator.pick(page.table, "tuesday", Qt.KeyboardModifier.ControlModifier)
    points = [each for each in page.overlay.plot.series if each.style == "points"]
    assert page.overlay.isVisible() and [each.label for each in points] == ["tuesday", "monday"]
    assert [each.y[0] for each in points[::-1]] == [s["settings"][0]["work_kt"] for s in summaries]

    operator.type(page.search, "glyc")
    assert list(rows_of(page.table)) == ["monday"]
    operator.click(page.export)
    operator.choose_file(tmp_path / "out")
    operator.until(lambda: "Exported" in operator.log)
    with (tmp_path / "out.csv").open(encoding="utf-8") as file:
        assert len({row["trial"] for row in csv.DictReader(file)}) == 6

    monkeypatch.setattr("PyQt6.QtGui.QDesktopServices.openUrl", lambda _: False)
    operator.click(page.report)
    assert (
        "No web browser" in operator.dialog().text() and "report.html" in operator.dialog().text()
    )
    operator.dialog().close()

    operator.click(page.reuse)
    form = operator.window.experiment
    assert form.isVisible() and form.form.editors["notes"].text() == "Glycerol, 5 µm"

    aligning = operator.show(operator.window.alignment)
    operator.until(lambda: "Vibration: " in aligning.checks.toPlainText())
    assert summaries[1]["checks"][0]["message"][:40] in aligning.checks.toPlainText()
