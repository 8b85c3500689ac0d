"""A calibration held against the hidden maps of a simulated rig. It never feeds back into one."""

from dataclasses import replace

import numpy as np

from calibration.mapping.force_law import probed_lag_um
from calibration.mapping.planning import spread_of
from calibration.mapping.result import FieldCalibration
from calibration.mapping.steering import drive_at, mesh
from sim_backend.truth import STIFFENING_AT_UM, Truth


def judged(calibration: FieldCalibration, truth: Truth) -> dict[str, float]:
    """On a 21 × 21 grid. An error of the origin or of the pixel size counts as position error."""
    places_um = mesh(calibration.covered_um, 21)
    working_amplitude = calibration.record.limits.working_amplitude
    uncorrected = replace(calibration.steering, rule="constant", level=working_amplitude)
    _, _, before, _ = truth.trap(drive_at(uncorrected, places_um))
    x_px, y_px, after, _ = truth.trap(drive_at(calibration.steering, places_um))
    true_view = replace(calibration.view, pixel_size_um=truth.pixel_size_um)
    reached_um = np.array(true_view.to_um((x_px, y_px))).T
    felt = 1 + truth.stiffening * (probed_lag_um(calibration.record) / STIFFENING_AT_UM) ** 2
    return {
        "spread_before": float(spread_of(before)),
        "spread_after": float(spread_of(after)),
        "position_error_nm": 1e3 * float(np.sqrt(2 * np.mean((reached_um - places_um.T) ** 2))),
        "stiffness_pn_per_um": float(after.mean()) * felt,
        "pixel_size_um": truth.pixel_size_um,
    }
