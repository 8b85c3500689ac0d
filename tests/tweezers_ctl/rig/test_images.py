"""The rig on images as real microscopes give them: dusty, dark in the centre, and with company."""

import json
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from calibration.errors import BeadLostError, BenchError
from protocols.sequence import TrapSequence
from tests.rigs import fast_rig, fault, run
from tweezers_ctl import InputError, load_calibration, open_rig, plan_experiment
from tweezers_ctl.rig.manual import catch_nearest, look_over_field
from tweezers_ctl.storage.calibration_file import save_calibration

CALIBRATION = Path(__file__).parents[2] / "fixtures" / "v1" / "calibration.json"
CARRIED = "the bead is carried aside for a flat field"
THERE_AND_BACK = TrapSequence.glide((0, 0), (1.5, 0), 1.0).then(
    TrapSequence.glide((1.5, 0), (0, 0), 1.0)
)


@contextmanager
def microscope(tables=None, **simulation):
    """A small field and slow frames, which cost little. Yields the rig and its messages."""
    settings = {"extends": "sim", "field_um": 8, "simulation": simulation, **(tables or {})}
    with open_rig(settings, seed=0) as rig:
        said = []
        rig.status.on_fault(lambda _, text: said.append(text))
        rig.set_camera(50, 0.0005)
        yield rig, said


def error_px(rig, frames=20):
    """The RMS distance from the truth along an axis."""
    optics, tracker = rig.simulation.devices.camera._imaging.optics, rig.apparatus.sight.tracker
    side = 2 * round(optics.diameter_px)
    errors = []
    for place in rig.view.origin_px + np.random.default_rng(0).uniform(-200, 200, (frames, 2)):
        offset = tuple((place - side / 2).astype(int).tolist())
        image = optics.render(side, side, np.r_[place - offset, 0, 0], 1.0, offset)
        spot = tracker.locate(image, (side / 2, side / 2), offset)
        errors.append((spot.x_px, spot.y_px) - (place - offset) if spot.ok else (9, 9))
    return np.sqrt(np.mean(np.square(errors)))


def put_speck(rig, at_um):
    y, x = np.ogrid[:2160, :3840]
    x_px, y_px = rig.view.to_px(at_um)
    speck = np.exp(-((x - x_px) ** 2) / 150).astype("f4") * np.exp(-((y - y_px) ** 2) / 150).astype(
        "f4"
    )
    rig.simulation.devices.camera._imaging.optics._dust = 1 - 0.4 * speck


@pytest.mark.parametrize(
    ("bead_image", "ring_um", "depth"), [("bright_centre", 2.73, 0.05), ("dark_centre", 1.6, 0.4)]
)
def test_the_beads_look_is_learnt_and_dust_is_taken_out(bead_image, ring_um, depth):
    flaws = {"bead_image": bead_image, "ring_diameter_um": ring_um, "dust_depth": depth}
    with microscope(**flaws) as (rig, said):
        rig.await_temperature()  # As the wizard begins.
        rig.anchor()
        assert rig.status.dark_centre == (bead_image == "dark_centre")
        assert rig.status.bead_diameter_px == pytest.approx(ring_um / 0.02, rel=0.05)
        assert [CARRIED in text for text in said] == [True]
        assert rig.position_um == (0, 0)
        assert error_px(rig) < 0.05


def test_the_rig_file_can_fix_the_polarity_and_the_size():
    fixed = {"tracking": {"bead_image": "dark_centre", "ring_diameter_um": 3.2}}
    with microscope(fixed, bead_image="dark_centre") as (rig, said):
        rig.anchor()
        assert (rig.status.bead_diameter_px, rig.status.flat_field, said) == (160, None, [])
    with microscope(fixed) as (rig, _), pytest.raises(BeadLostError, match=r"\[tracking\]"):
        rig.anchor()


def test_the_console_sees_and_catches_a_dark_bead_among_dust():
    with microscope(bead_image="dark_centre", dust_depth=0.3) as (rig, _):
        rig.set_strength(0.0)
        overview = look_over_field(rig)
        assert len(overview.beads_px) == 1
        catch_nearest(rig, overview)
        assert rig.status.flat_field and rig.watch(0.5).ok.mean() > 0.8


def test_a_speck_that_settles_on_the_way_is_no_second_bead():
    with microscope() as (rig, said):
        rig.anchor()
        put_speck(rig, (2.0, 0.3))
        assert len(rig.measure(THERE_AND_BACK).t_s) > 95
        assert CARRIED in said[1]
        assert len(said) == 2


def test_without_a_flat_field_dirt_is_named_as_the_cause():
    tables = {"tracking": {"flat_field": False}, "patience": {"second_bead_s": 1, "frames_s": 1}}
    with microscope(tables) as (rig, _):
        rig.anchor()
        put_speck(rig, (0.6, 0.3))
        with pytest.raises(BenchError, match=r"Dirt lies on .* flat_field = true"):
            rig.await_ready()
        with pytest.raises(InputError, match="flat_field = false"):
            rig.take_flat_field()


def test_a_second_bead_is_no_dirt_and_is_waited_for_within_the_limit():
    faults = [fault("passing_bead", 2, 12), fault("second_bead", 25)]
    with microscope({"patience": {"second_bead_s": 8}}, faults=faults) as (rig, said):
        rig.anchor()
        while rig.time_s() < 14:
            assert len(rig.measure(THERE_AND_BACK).t_s) > 95
        assert "a second bead was in view" in said[0]
        rig.watch(26 - rig.time_s())
        with pytest.raises(BeadLostError, match=r"has joined .* second_bead_s = 8"):
            rig.await_ready()
        assert 34 <= rig.time_s() < 36
        with pytest.raises(BeadLostError, match="has joined"):
            rig.anchor(patient=False)
        assert rig.time_s() < 39
        assert rig.status.flat_field is None


@pytest.mark.parametrize(("at_s", "duration_s"), [(0, 3), (50, 300)])
def test_a_run_outlasts_a_passing_bead(tmp_path, at_s, duration_s):
    rig = fast_rig(fault("passing_bead", at_s, duration_s))
    summary = run(tmp_path, rig, calibration_s=20, repetitions=40 if at_s else 2, u0_um=[0.5])
    assert (summary["status"], summary["reason"]) == ("complete", "")
    assert "a second bead" in summary["faults_seen"][0]


def test_the_calibration_keeps_the_flat_field_and_a_stale_one_is_replaced(tmp_path):
    plain, path = load_calibration(CALIBRATION), tmp_path / "dusty.json"
    assert plain.flat_field is None
    with microscope(dust_depth=0.3) as (rig, said):
        rig.anchor()
        save_calibration(replace(plain, flat_field=rig.status.flat_field), path)
    dusty = load_calibration(path)
    assert dusty.flat_field == dusty.refitted().flat_field == rig.status.flat_field

    for depth, retaken in [(0.3, False), (0.0, True)]:  # Then the camera was cleaned.
        with microscope(dust_depth=depth) as (rig, said):
            rig.use_calibration(dusty)
            rig.anchor()
            rig.use_calibration(rig.calibration)  # As each run does.
            assert (bool(said), rig.status.flat_field != dusty.flat_field) == (retaken, retaken)
            assert error_px(rig) < 0.05

    stored = json.loads(path.read_text(encoding="utf-8"))
    path.write_text(json.dumps(stored | {"flat_field": stored["flat_field"][:-40]}), "utf-8")
    with pytest.raises(InputError, match=r"damaged .*flat field is cut short"):
        load_calibration(path)


def test_the_papers_relaxation_is_tracked_in_184_rows_to_the_farthest_excursion():
    (setting,) = plan_experiment("relaxation", "sim-relaxation").settings
    with open_rig("sim-relaxation", seed=0) as rig:
        rig.anchor()
        rig.set_camera(400, 0.0005)
        rig.aim_camera(setting.legs.values())
        rig.set_strength(0.0)
        rig.watch(0.6)
        assert rig.status.region.height_px == 184
        world = rig.simulation.world
        for away_um in (-0.9, 0.9):  # Five times the spread at the end of a release.
            world.bead_um[:] = np.multiply(rig.view.to_px((0, away_um)), 0.02)
            seen = rig.watch(0.05).split_at(rig.time_s() - 0.04)[1]
            assert seen.ok.all()
            assert rig.to_um(seen)[1] == pytest.approx(away_um, abs=0.25)
