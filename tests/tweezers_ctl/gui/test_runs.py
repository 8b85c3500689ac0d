"""Designing, queueing, running and browsing experiments, by clicks and keys."""

import pytest
from PyQt6.QtCore import Qt
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QLabel

from tests.rigs import SHORT, deviations
from tweezers_ctl import load_experiment, load_run, plan_experiment
from tweezers_ctl.gui.form import Form
from tweezers_ctl.session.form_check import check_form
from tweezers_ctl.session.forms import fields_of
from tweezers_ctl.settings.files import shipped

NOTES = "<b>bead 3</b> & <img src=x>"


def test_an_experiment_is_run_paused_resumed_and_stored(console):
    operator = console()
    window, queue = operator.window, operator.session.queue
    page = operator.show(window.experiment)
    typed = {"u0_um": "0, 0.5", "tf_over_tc": "1.65", "repetitions": "12", "notes": NOTES}
    for key, text in {**typed, "calibration_s": "40"}.items():
        operator.type(page.form.editors[key], text)
    operator.click(page.add)
    (job,) = queue.jobs
    operator.session.set_speed(40)
    operator.click(window.queue.start)
    operator.until(lambda: job.trials_done >= 6)
    assert not window.bench.trap_on.isEnabled() and not window.bench.frame_rate.isEnabled()

    operator.click(window.queue.pause)
    operator.pass_bench_time(8)  # The trial in hand ends.
    paused_at = job.trials_done
    QTest.keyClick(window.bench.view, Qt.Key.Key_Right)
    held_um = operator.rig.position_um
    operator.pass_bench_time(10)
    assert job.trials_done == paused_at < 48 and operator.rig.position_um == held_um
    assert window.top_bar.activity.text().startswith("Paused")
    assert 0 < window.top_bar.progress.value() < 100
    operator.until(lambda: window.queue.result.plot is job.plot)
    measured = [s for s in job.plot.series if s.style == "points" and len(s.x)]
    assert measured and measured[0].error.max() > 0

    operator.session.set_speed(None)
    assert window.queue.pause.text() == "Resume"
    operator.click(window.queue.pause)
    operator.until(lambda: job.state != "running" and window.bench.trap_on.isEnabled())
    with load_run(job.folder) as run:
        assert (run.status, run.simulated, run.experiment["notes"]) == ("complete", True, NOTES)
        assert len(list(run.trials())) == 48
    summary = job.result.summary
    assert max(map(abs, deviations(summary))) < 4.5
    operator.until(lambda: window.queue.result.plot is job.plot)
    shown = [y for s in window.queue.result.plot.series if s.style == "points" for y in s.y]
    assert shown == pytest.approx([row["work_kt"] for row in summary["settings"]], rel=1e-3)

    # Its figures can be seen while another run is going.
    operator.session.set_speed(1)
    second = queue.add({**SHORT, "calibration_s": 3000}, "second")
    operator.click(window.queue.start)
    operator.until(lambda: second.fraction > 0)
    runs = operator.show(window.runs)
    operator.until(lambda: runs.table.topLevelItemCount() == 2)
    (item,) = runs.table.findItems(job.folder.name, Qt.MatchFlag.MatchExactly)
    place = runs.table.visualItemRect(item).center()
    QTest.mouseClick(runs.table.viewport(), Qt.MouseButton.LeftButton, pos=place)
    assert runs.picture.image.width() > 500 and NOTES in runs.facts.toPlainText()
    assert second.state == "running"


def test_the_queue_is_reordered_and_stops_when_aborted(console, no_reports):
    operator = console(speed=1)
    queue, page = operator.session.queue, operator.show(operator.window.queue)
    first, second, third = (queue.add(SHORT, name) for name in ("a", NOTES, "c"))
    operator.until(lambda: page.table.chosen is third)
    operator.click(page.earlier)
    operator.click(page.earlier)
    assert queue.jobs == (third, first, second) and not page.earlier.isEnabled()
    QTest.keyClick(page.table, Qt.Key.Key_Down)
    operator.click(page.remove)
    assert queue.jobs == (third, second)

    operator.click(page.start)
    operator.until(lambda: "left in all" in operator.window.top_bar.time_left.text())
    operator.until(lambda: third.message)
    operator.click(page.abort)
    operator.answer("Abort the run")
    operator.until(lambda: operator.session.free)
    assert (third.run_state, second.state) == ("aborted", "waiting")

    runs = operator.show(operator.window.runs)
    operator.click(runs.finish)
    assert queue.jobs[-1].resumes and queue.jobs[-1].folder == third.folder


def test_closing_during_a_run_asks_then_saves_and_parks(console, no_reports):
    operator = console(speed=40)
    window, deflector = operator.window, operator.rig.apparatus.devices.deflector
    job = operator.session.queue.add({**SHORT, "repetitions": 1000, "calibration_s": 20})
    operator.session.queue.start()
    operator.until(lambda: job.trials_done >= 2)
    window.close()
    operator.answer("Keep going")
    assert window.isVisible() and job.state == "running"

    window.close()
    operator.answer("Save and close")
    operator.until(lambda: not window.isVisible())
    assert operator.session.state == "closed" and deflector.parked_beam().amplitude > 0.3
    with load_run(job.folder) as run:
        assert (run.status, run.reason) == ("aborted", "The console was closed.")
        assert len(list(run.trials())) == job.trials_done


def test_the_form_previews_flags_saves_and_loads(console, tmp_path):
    operator = console()
    page = operator.show(operator.window.experiment)
    operator.type(page.form.tables["penalty"].editors["xm_um"], "0.8")
    operator.until(lambda: page.checked_form)
    plan = plan_experiment({"extends": "demo", "penalty": {"xm_um": 0.8}})
    assert f"tc = {plan.summary['tc_s']:.3g} s" in page.figures.text()
    assert "bench time 5 min" in page.figures.text()
    assert [chart.plot.title for chart in page.charts] == ["Protocols", "Penalty"]

    editor, message = page.form.editors["u0_um"], page.form.messages["u0_um"]
    for text, said in (("25", "the deflector reaches"), ("0,5", "decimal point"), ("1 um", "unit")):
        operator.type(editor, text)
        operator.until(lambda: page.checked_form)
        assert said in message.text() and message.isVisible() and editor.property("bad")
        assert not page.add.isEnabled() and not page.save.isEnabled()
    operator.type(editor, "-0.5, 0, 0.5")
    operator.click(page.save)
    assert not message.isVisible()
    operator.choose_file(tmp_path / "mine")
    assert load_experiment(tmp_path / "mine.toml") == plan.experiment

    (tmp_path / "bad.toml").write_text('kind = "control"\nrepetitons = 3\n')
    operator.click(page.open)
    operator.choose_file(tmp_path / "bad.toml")
    assert "Did you mean repetitions?" in operator.dialog().text()
    operator.dialog().close()
    operator.click(page.open)
    operator.choose_file(shipped("experiments")["relaxation"])
    operator.until(lambda: page.checked_form)
    assert page.checked_form.plan.experiment == load_experiment("relaxation")

    QTest.keyClick(page.kind, Qt.Key.Key_Home)
    QTest.keyClick(page.kind, Qt.Key.Key_Down)
    operator.until(lambda: page.checked_form)
    assert page.checked_form.plan.experiment == load_experiment("custom")
    operator.type(page.form.editors["file"], NOTES)
    operator.until(lambda: page.checked_form)
    (quoting,) = (shown for shown in page.findChildren(QLabel) if NOTES in shown.text())
    assert quoting.textFormat() == Qt.TextFormat.PlainText


@pytest.mark.parametrize("name", shipped("experiments"))
def test_a_shipped_experiment_passes_through_its_form_unchanged(name, qtbot):
    experiment = load_experiment(name)
    form = Form(fields_of(type(experiment)), experiment.model_dump(mode="json"))
    content, unreadable = form.read()
    assert not unreadable
    assert type(experiment).model_validate(content) == experiment


def test_a_long_table_is_kept_though_not_shown(qtbot):
    experiment = load_experiment(
        {"kind": "custom", "t_s": [n / 999 for n in range(1000)], "lambda_um": [0.1] * 1000}
    )
    form = Form(fields_of(type(experiment)), experiment.model_dump(mode="json"))
    assert not form.editors["t_s"].text()
    checked_form = check_form({**form.read()[0], "kind": "custom"}, plan_experiment(SHORT).rig)
    assert checked_form.plan.experiment == experiment
