"""The user's own command, run when a run ends or needs attention."""

import json
import sys
import threading

import pytest
import tomli_w

from tests.rigs import PATIENT, SHORT, fast_rig, fault
from tweezers_ctl import InputError, Session, load_experiment, load_rig
from tweezers_ctl.runner.notifier import Notifier, words_of
from tweezers_ctl.settings.preferences import prefer_command, preferences_file

pytestmark = pytest.mark.usefixtures("no_figures")
BRIEF = {**SHORT, "repetitions": 2, "calibration_s": 20, "u0_um": [0.5]}
LISTENER = """
import json, os, sys
heard = [os.environ["TWEEZERS_" + name] for name in ("STATUS", "REASON", "FOLDER")]
with open(__file__ + ".heard", "a") as file:
    file.write(json.dumps(heard + sys.argv[1:]) + "\\n")
print("noise")
"""


class Listener:
    def __init__(self, folder):
        self.script = folder / "my script.py"
        self.script.write_text(LISTENER)
        self.command = f'"{sys.executable}" -S "{self.script}"'

    @property
    def heard(self):
        path = self.script.with_suffix(".py.heard")
        return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []


@pytest.fixture
def listener(tmp_path, monkeypatch):
    monkeypatch.setenv("TWEEZERS_PREFERENCES", str(tmp_path / "preferences"))
    return Listener(tmp_path)


def files(folder, rig):
    for name, content in (("rig", rig), ("brief", BRIEF)):
        (folder / f"{name}.toml").write_text(tomli_w.dumps(content))
    return "run", "brief.toml", "--rig", "rig.toml", "--seed", 1, "--json"


def test_a_long_wait_and_the_end_of_a_run_are_told(tweezers, listener, tmp_path):
    prefer_command(listener.command)
    outcome = tweezers(*files(tmp_path, fast_rig(fault("temperature_step", 26.0, 90.0))))
    (waiting, end), folder = sorted(listener.heard), str(tmp_path / outcome.json["folder"])
    assert waiting[::2] == ["attention", folder] and "for the temperature" in waiting[1]
    assert end == ["complete", "", folder]


def test_a_command_that_fails_harms_nothing_and_the_option_wins(tweezers, listener, tmp_path):
    prefer_command(listener.command)
    outcome = tweezers(*files(tmp_path, fast_rig()), "--notify", "no-such-program")
    assert (outcome.status, outcome.json["status"], listener.heard) == (0, "complete", [])
    assert "no-such-program, which reports a run, could not be started" in outcome.err


def test_a_session_tells_of_a_failed_run_only_if_asked(listener, tmp_path):
    prefer_command(listener.command)
    assert Session(fast_rig(), folder=tmp_path).notifier.command == ""
    rig = fast_rig(fault("camera_unplugged", 15.0, 100.0)) | PATIENT
    with Session(rig, seed=1, speed=None, folder=tmp_path, notify=None) as session:
        job = session.queue.add(BRIEF)
        session.queue.start().result()
    assert ["failed", job.message, str(job.folder)] in listener.heard and "unplugged" in job.message


def test_no_shell_reads_the_command_or_the_reason(listener, tmp_path):
    notifier, reason = Notifier(pytest.fail), "a; touch b && $(touch c) `touch d`"
    notifier.use(f"{listener.command} $TWEEZERS_REASON > *")
    assert notifier.tell("failed", reason + "\0", tmp_path).result(60) == ""
    assert listener.heard == [["failed", reason, str(tmp_path), "$TWEEZERS_REASON", ">", "*"]]
    assert words_of(r'"C:\Program Files\x.exe" C:\a#b') == [r"C:\Program Files\x.exe", r"C:\a#b"]


def test_a_command_that_hangs_or_fails_is_told_of(monkeypatch):
    said = []
    notifier = Notifier(said.append)
    notifier.use(f""""{sys.executable}" -S -c "raise SystemExit('no network')" """)
    assert "status 1 (no network)" in notifier.tell("complete", "", None).result(60)
    monkeypatch.setattr("tweezers_ctl.runner.notifier._LONGEST_S", 0.2)
    notifier.use(f""""{sys.executable}" -S -c "import time; time.sleep(60)" """)
    assert "was stopped" in notifier.tell("complete", "", None).result(30) and len(said) == 2


def test_only_the_preferences_and_the_option_can_set_it(listener):
    for load, content in ((load_rig, {"extends": "sim"}), (load_experiment, BRIEF)):
        with pytest.raises(InputError, match="notify"):
            load({**content, "notify": listener.command})
    prefer_command("")
    preferences_file().write_text("notfy = 'x'")
    said = []
    Notifier(said.append).use(None)
    assert "Did you mean notify?" in said[0] and "preferences.toml" in said[0]


def test_a_complete_run_is_told_once_though_the_session_closes_before_its_report(
    listener, tmp_path
):
    session = Session(fast_rig(), seed=1, speed=None, folder=tmp_path, notify=listener.command)
    with session:
        session.reports.submit("An earlier report", (go_on := threading.Event()).wait)
        try:
            job = session.queue.add(BRIEF)
            session.queue.start()
            session.wait_until(lambda: job.run_state == "complete" and session.free, 200)
            assert job.state == "running"  # A script that sees it change opens the summary next.
            session.close(reports=False)
            session.wait_until(lambda: listener.heard)
        finally:
            go_on.set()
        session.close()
        assert job.state == "complete" and (job.folder / "summary.json").is_file()
    assert listener.heard == [["complete", "", str(job.folder)]]


def test_windows_gets_no_batch_file_and_no_program_from_the_current_folder(tmp_path, monkeypatch):
    monkeypatch.setattr("tweezers_ctl.runner.notifier._WINDOWS", True)
    notifier, started = Notifier(lambda _: None), []
    for command in ("send.bat", '"my send.CMD. " %TWEEZERS_REASON%'):
        with pytest.raises(InputError, match="batch file"):
            notifier.use(command)

    def start(words, **_):
        started.append(words)
        raise OSError("enough")

    (home := tmp_path / "home").mkdir()
    monkeypatch.setattr("pathlib.Path.home", lambda: home)
    monkeypatch.setattr("subprocess.Popen", start)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tell-me.exe").touch()
    notifier.use("tell-me now", preferred=True)
    assert "no such program" in notifier.tell("complete", "", None).result(60)
    (home / "tell-me.exe").touch()
    notifier.tell("complete", "", None).result(60)
    assert started == [[str(home / "tell-me.exe"), "now"]]
