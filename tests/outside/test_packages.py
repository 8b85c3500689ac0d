"""Kinds and makes from other packages, installed here as pip would: a module and its metadata."""

import shutil
import sys
import tomllib
from pathlib import Path

import pytest
import tomli_w

import tweezers_ctl as tc
from tests.rigs import SHORT, fast_rig
from tweezers_ctl.contract import CameraContract
from tweezers_ctl.experiments import register
from tweezers_ctl.experiments.kinds import experiment_kinds
from tweezers_ctl.rig.opening import open_devices
from tweezers_ctl.session.form_check import check_form

EXAMPLE = Path(__file__).parents[2] / "examples" / "stiffness_step"
STEP = {"kind": "stiffness_step", "ratio": 1.7, "repetitions": 4, "calibration_s": 20}
KINDS, DEVICES = "tweezers_ctl.experiments", "tweezers_ctl.devices"
ACME = {"extends": "sim", "simulation": {"devices": {"camera": {"make": "acme", "serial": 7}}}}


class Site:
    def __init__(self, folder):
        self.folder, self.before, self.path = folder, dict(experiment_kinds()), list(sys.path)

    def install(self, package, module, source, group, entry):
        metadata = self.folder / package / f"{package.replace('-', '_')}-1.0.dist-info"
        metadata.mkdir(parents=True)
        (metadata / "METADATA").write_text(f"Name: {package}\nVersion: 1.0\n")
        (metadata / "entry_points.txt").write_text(f"[{group}]\n{entry}\n")
        (metadata.parent / f"{module}.py").write_text(source, encoding="utf-8")
        sys.path.insert(0, str(metadata.parent))

    def clear(self):
        sys.path[:] = self.path
        for kind in register.CLASSES.keys() - self.before.keys():
            del register.CLASSES[kind]
        for module in self.folder.glob("*/*.py"):
            sys.modules.pop(module.stem, None)
        shutil.rmtree(self.folder, ignore_errors=True)


@pytest.fixture
def site(tmp_path):
    made = Site(tmp_path / "site")
    yield made
    made.clear()


@pytest.fixture
def example(site):
    project = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]
    ((kind, target),) = project["entry-points"][KINDS].items()
    source = (EXAMPLE / "stiffness_step.py").read_text("utf-8")
    assert len(source.splitlines()) < 100
    site.install(project["name"], "stiffness_step", source, KINDS, f"{kind} = {target}")


@pytest.fixture
def acme(site):
    source = Path(__file__).with_name("acme_camera.py").read_text("utf-8")
    site.install("acme-camera", "acme_camera", source, DEVICES, "acme = acme_camera:ACME")


def saved(name, content):
    Path(name).write_text(tomli_w.dumps(content), encoding="utf-8")
    return name


def test_an_outside_kind_runs_and_its_run_outlives_the_package(example, site, tweezers, no_figures):
    step, rig = saved("step.toml", STEP), saved("rig.toml", fast_rig())
    assert tweezers("plan", step, "--json").json["work_theory_kt"] == pytest.approx(0.35)
    assert len(check_form(STEP, tc.load_rig()).plots) == 2
    summary = tweezers("run", step, "--rig", rig, "--seed", 1, "--out", "run", "--json").json
    assert any("no field calibration" in warning for warning in summary["warnings"])
    assert tweezers("analyze", "run", "--json").json["work_kt"] == summary["work_kt"]
    assert tweezers("export", "run", "--out", "run.csv", "--json").json["rows"] > 1000
    site.clear()
    with tc.load_run("run") as run:
        assert len(list(run.trials())) == 8
    for refused in (tweezers("analyze", "run"), tweezers("export", "run", "--out", "b.csv")):
        assert refused.status == 2
        assert "tweezers-stiffness-step" in refused.err


def test_plan_refuses_a_strength_beyond_the_cap(example):
    with pytest.raises(tc.InputError, match=r"ratio = 2\.5 needs 2\.5 times .* 1\.8 times at most"):
        tc.plan_experiment({**STEP, "ratio": 2.5})


def test_a_subclass_that_keeps_its_parents_kind_is_refused():
    parent = experiment_kinds()["control"]
    with pytest.raises(TypeError, match='kind = "control", which belongs to'):

        class Mine(parent):
            pass

    assert experiment_kinds()["control"] is parent


def test_a_broken_package_spoils_only_itself(example, acme, site):
    site.install("bad-kind", "bad_kind", "import absent", KINDS, "bad = bad_kind:Bad")
    site.install("bad-make", "bad_make", "1 / 0", DEVICES, "bad = bad_make:BAD")
    assert tc.load_experiment(STEP).ratio == 1.7
    assert tc.load_experiment("demo").kind == "control"
    assert tc.load_rig(ACME).makes.camera.serial == 7
    with pytest.raises(tc.InputError, match=r"bad-kind.*absent"):
        tc.load_experiment({"kind": "bad"})
    with pytest.raises(tc.InputError, match=r"bad-make.*ZeroDivisionError"):
        tc.load_rig({"extends": "bench", "hardware": {"camera": {"make": "bad"}}})


def test_two_packages_cannot_give_one_kind(example, site):
    site.install("rival", "rival", "", KINDS, "stiffness_step = rival:Step")
    with pytest.raises(tc.InputError, match=r"rival.*same name"):
        tc.load_experiment(STEP)


def test_a_make_has_its_own_keys_and_none_of_the_inherited_ones(acme):
    def camera(**table):
        return tc.load_rig({"extends": "bench", "hardware": {"camera": table}}).hardware.camera

    assert camera(make="acme").model_dump() == {"make": "acme", "serial": 1, "bit_depth": 12}
    for table, message in (
        ({"make": "acme", "serail": 2}, "Did you mean serial"),
        ({"make": "acme", "serial": 0}, "hardware.camera.serial = 0"),
        ({"make": "os:system"}, "not installed.*acme, basler"),
    ):
        with pytest.raises(tc.InputError, match=message):
            camera(**table)


def test_the_demo_runs_on_an_outside_camera(acme, tweezers, no_figures):
    rig = saved("rig.toml", ACME)
    found = tweezers("doctor", "--rig", rig, "--duration-s", 0.5, "--json").json["camera"]
    assert (found["ok"], found["serial"]) == (True, 7)
    assert "of 4095" in found["message"]
    demo = saved("short.toml", {"extends": "demo", "repetitions": 2, "calibration_s": 20})
    summary = tweezers("run", demo, "--rig", rig, "--seed", 1, "--out", "run", "--json").json
    trap = summary["trap"]
    assert (summary["status"], summary["simulated"]) == ("complete", True)
    assert abs(trap["stiffness_pn_per_um"] - 0.62) < 4 * trap["stiffness_se_pn_per_um"]
    with tc.load_run("run") as run:
        assert (run.devices["camera"], run.versions["acme-camera"]) == ("Acme 7", "1.0")


def test_a_rig_opens_on_the_callers_devices(tmp_path):
    devices = open_devices(tc.load_rig(fast_rig()), seed=1)[0]
    with tc.open_rig("bench", devices=devices) as rig:
        short = {**SHORT, "repetitions": 1, "calibration_s": 20}
        summary = tc.run_experiment(rig, short, tmp_path / "run", report=False).summary
    assert (summary["status"], summary["simulated"]) == ("complete", True)
    with pytest.raises(tc.DeviceError, match="lacks identity"), tc.open_rig(devices={"heater": 3}):
        pass


@pytest.mark.usefixtures("acme")
class TestAcme(CameraContract):
    rig = ACME
