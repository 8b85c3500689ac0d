"""Simulated rigs and short experiments for tests."""

import numpy as np

from tweezers_ctl import open_rig, run_experiment

SHORT = {
    "kind": "control",
    "repetitions": 10,
    "hold_s": 1.5,
    "calibration_s": 40,
    "u0_um": [0.0, 0.5],
    "tf_over_tc": [1.65],
    "penalty": {"kind": "double_well", "xm_um": 1.0},
}
"""40 trials, from about 45 s to 130 s of bench time."""

COARSE_SLOTS = {"deflector": {"lit_s": 250e-6, "dark_s": 250e-6}}
"""A fifth as many samples to simulate, and still far finer than the bead's relaxation."""

PATIENT = {"patience": {"underflows_in_ten_minutes": 1000}}
"""For paced rigs: an overloaded test machine stalls them for longer than their buffer lasts."""


def fault(kind, at_s, duration_s=1.0):
    return {"kind": kind, "at_s": at_s, "duration_s": duration_s}


def fast_rig(*faults, **simulation):
    return {"extends": "sim", "simulation": {"camera": "positions", "faults": faults, **simulation}}


def ordinary_lines(seed, frame_rate_hz):
    """One to three of (Hz, RMS in nm, width in Hz). Low frequencies, the worst, are favoured."""
    rng = np.random.default_rng([seed, 11])
    return [
        (5 * (frame_rate_hz / 5) ** rng.random(), rng.uniform(2, 10), max(rng.uniform(-0.4, 1), 0))
        for _ in range(1 + seed % 3)
    ]


def shaking(lines):
    """As keys of a simulation."""
    return {"vibration": [{"hz": hz, "rms_nm": nm, "width_hz": wide} for hz, nm, wide in lines]}


def run(folder, rig=None, seed=0, speed=None, progress=lambda now, rig: None, **changes):
    """Run SHORT, with changes, and return the summary."""
    with open_rig(rig or fast_rig(), seed=seed, speed=speed) as opened:
        experiment = {**SHORT, **changes}
        return run_experiment(
            opened, experiment, folder, report=False, progress=lambda now: progress(now, opened)
        ).summary


def deviations(summary):
    """Of each setting's work from theory, in its own standard errors."""
    return [
        (row["work_kt"] - row["work_theory_kt"])
        / (row["work_se_kt"] ** 2 + row["work_calibration_se_kt"] ** 2) ** 0.5
        for row in summary["settings"]
    ]
