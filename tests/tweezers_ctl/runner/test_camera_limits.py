"""`plan` knows from the rig file what the camera can do."""

import re

import pytest

from tests.rigs import fast_rig
from tweezers_ctl import InputError, open_rig, plan_experiment, run_experiment


def lab(sync=None, **camera):
    hardware = {"camera": camera, "sync": sync or {}}
    return {"extends": "bench", "nominal": {"friction_pn_s_per_um": 0.18}, "hardware": hardware}


def at(rate_hz):
    return {"extends": "relaxation", "frame_rate_hz": rate_hz}


@pytest.mark.parametrize(
    ("rig", "frame_s"),
    [
        (lab(), lambda rows: 0.82e-3 + 9.12e-6 * rows),
        ("sim-relaxation", lambda rows: 0.82e-3 + 9.12e-6 * rows),
        (lab(row_time_s=20e-6, frame_overhead_s=2e-3), lambda rows: 2e-3 + 20e-6 * rows),
        (lab({"mode": "triggered"}), lambda rows: 3 * (0.82e-3 + 9.12e-6 * rows)),
    ],
)
def test_a_refusal_names_the_highest_rate_that_works(rig, frame_s):
    with pytest.raises(InputError) as refusal:
        plan_experiment(at(600), rig)
    named = re.search(r"region (\d+) px high.*\((\d+) is the highest", str(refusal.value))
    rows, highest_hz = map(int, named.groups())
    assert highest_hz == int(1 / frame_s(-(-rows // 4) * 4))
    assert plan_experiment(at(highest_hz), rig).summary["highest_frame_rate_hz"] == highest_hz
    with pytest.raises(InputError):
        plan_experiment(at(highest_hz + 1), rig)


def test_a_wide_region_of_12_bits_is_held_back_by_the_link():
    far = {"kind": "custom", "t_s": [0, 20], "lambda_um": [-15, 15], "frame_rate_hz": 100}
    rates_hz = [
        plan_experiment(far, {**lab(bit_depth=bits), "camera": {"pixel_size_um": 0.01}}).summary[
            "highest_frame_rate_hz"
        ]
        for bits in (8, 12)
    ]
    assert rates_hz[1] < 0.9 * rates_hz[0]


def test_an_open_camera_is_asked_itself(tmp_path):
    refusal = pytest.raises(InputError, match="is the highest that works")
    with open_rig(fast_rig()) as rig, refusal:
        run_experiment(rig, at(600), tmp_path / "run")
