"""`tweezers stiffness`, on files, runs and arrays."""

from pathlib import Path

import numpy as np
import pytest

from tests.rigs import run
from tests.traces import trapped_bead_um
from tweezers_ctl import InputError, estimate_stiffness

X_UM = trapped_bead_um(0, 5000)
T_S = np.arange(X_UM.size) / 250
KNOWN = {"frame_rate_hz": 250, "exposure_s": 0.0005, "temperature_c": 25}
FLAGS = ("--exposure-s", 0.0005, "--temperature-c", 25, "--json", "--no-plot")


def save(header, *columns):
    np.savetxt("trace.csv", np.c_[columns], delimiter=",", header=header, comments="")
    return "trace.csv"


def assert_is_the_bead(found, friction_pn_s_per_um):
    assert abs(found["stiffness_pn_per_um"] - 0.62) < 3.5 * found["stiffness_se_pn_per_um"]
    off = found["friction_pn_s_per_um"] - friction_pn_s_per_um
    assert abs(off) < 3.5 * found["friction_se_pn_s_per_um"]
    assert abs(found["noise_nm"] - 10) < 3.5 * found["noise_se_nm"]


def test_a_file_gives_the_bead_and_a_plot(tweezers):
    outcome = tweezers("stiffness", save("t (ms),x (nm)", 1e3 * T_S, 1e3 * X_UM), *FLAGS[:-1])
    found = outcome.json
    assert_is_the_bead(found, 0.02)
    assert (found["samples"], found["frame_rate_hz"]) == (5000, pytest.approx(250))
    assert found["warnings"] == []
    assert "the bead from column 2 ('x (nm)') in nm" in outcome.err
    assert Path(found["plot"]).read_bytes().startswith(b"\x89PNG")


def test_empty_cells_missing_rows_and_an_array_agree(tweezers):
    lost = np.random.default_rng(1).random(X_UM.size) < 0.2
    with_gaps = np.where(lost, np.nan, X_UM)
    expected = estimate_stiffness(with_gaps, **KNOWN).summary
    for columns in ((T_S, with_gaps), (T_S[~lost], X_UM[~lost])):
        found = tweezers("stiffness", save("t_s,x_um", *columns), *FLAGS).json
        for key in ("stiffness_pn_per_um", "friction_pn_s_per_um", "samples"):
            assert found[key] == pytest.approx(expected[key], rel=1e-4)


def test_every_second_frame_halves_the_rate(tweezers):
    name = save("frame,x_um", np.arange(0, 5000, 2), X_UM[::2])
    found = tweezers("stiffness", name, "--frame-rate-hz", 250, *FLAGS).json
    assert found["frame_rate_hz"] == 125
    assert_is_the_bead(found, 0.02)


def test_milliseconds_never_pass_for_seconds(tweezers):
    name = save("t,x_um", 1e3 * T_S, X_UM)
    refused = tweezers("stiffness", name, *FLAGS)
    assert refused.status == 2 and "--time-unit" in refused.json["error"]
    assert_is_the_bead(tweezers("stiffness", name, "--time-unit", "ms", *FLAGS).json, 0.02)
    fast = tweezers("stiffness", save("t,x_um", 25 * T_S, X_UM / 4), *FLAGS).json
    assert "taken in seconds" in fast["warnings"][0]


@pytest.mark.parametrize(
    ("t_s", "more", "warning"),
    [
        (np.arange(5000.0), (), "The frames are 1 s apart"),
        (T_S, ("--frame-rate-hz", 200), "times give 250 Hz; took 200 Hz"),
        (T_S + 5 * (T_S > 10), (), "frame rate is not steady"),
    ],
)
def test_doubtful_times_draw_a_warning(tweezers, t_s, more, warning):
    name = save("frame,t_s,x_um", np.arange(5000), t_s, X_UM)
    assert warning in tweezers("stiffness", name, *FLAGS, *more).err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--temperature-c", 25), "Give --exposure-s from 0 to 0.004"),
        (("--exposure-s", 0), "Give --temperature-c"),
        (("--exposure-s", 0.5, "--temperature-c", 25), "longer than the frame period"),
        (("--exposure-s", "nan", "--temperature-c", 25), "--exposure-s nan is outside"),
        (("--exposure-s", 0, "--temperature-c", 298), "--temperature-c 298 is outside"),
        ((*FLAGS, "--plot", "trace.csv"), "must end in .png"),
        ((*FLAGS, "--unit", "inch"), "is no length"),
    ],
)
def test_bad_options(tweezers, flags, cause):
    outcome = tweezers("stiffness", save("t_s,x_um", T_S, X_UM), *flags)
    assert outcome.status == 2 and cause in outcome.err


def test_an_array_must_be_one_coordinate():
    with pytest.raises(InputError, match=r"shape \(5000, 2\)"):
        estimate_stiffness(np.c_[X_UM, X_UM], **KNOWN)


def test_a_run_and_its_export_give_the_simulated_bead(tweezers):
    run("run", hold_s=3.0)
    found = tweezers("stiffness", "run", "--json", "--no-plot").json
    assert_is_the_bead(found, 0.11)
    assert (found["exposure_s"], found["warnings"]) == (0.0005, [])
    tweezers("export", "run", "--out", "trials.csv")
    exported = tweezers("stiffness", "trials.csv", *FLAGS).json
    assert exported["stiffness_pn_per_um"] == pytest.approx(found["stiffness_pn_per_um"], rel=0.02)
    assert "a run knows its own" in tweezers("stiffness", "run", "--unit", "nm").err


@pytest.mark.parametrize(("exposure_s", "stiffness"), [(1 / 145, 1.13), (0, 1.24)])
def test_a_real_bead_in_water(tweezers, outside_data, exposure_s, stiffness):
    reading = ("--columns", "x,t", "--unit", "m", "--json", "--no-plot")
    known = ("--exposure-s", exposure_s, "--temperature-c", 22.01)
    found = tweezers("stiffness", outside_data / "static_trap_water.txt", *known, *reading).json
    assert found["stiffness_pn_per_um"] == pytest.approx(stiffness, rel=0.03)
    assert found["cross_checks"]["equipartition_pn_per_um"] == pytest.approx(1.239, abs=0.001)
    assert found["frame_rate_hz"] == pytest.approx(145, abs=0.01)
    # Fits that count this trace's 1 nm line as noise give 9 to 10 nm.
    assert found["lines_hz"] == [pytest.approx(70.64, abs=0.01)]
    if exposure_s:
        assert 9 - found["noise_se_nm"] <= found["noise_nm"] <= 10
    else:
        assert "smoother" in str(found["warnings"])
