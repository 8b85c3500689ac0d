"""What each step of the calibration wizard has found, in a sentence or two."""

import math

import numpy as np

from calibration.mapping.record import StepName
from calibration.mapping.snapshot import Snapshot
from tweezers_ctl.field.on_rig import FieldWizard


def step_outcome(wizard: FieldWizard, name: StepName) -> str:
    """Empty until there is something to tell."""
    snapshot = wizard.snapshot
    record = snapshot.record
    if name == "save" and name in record.done:
        return f"This calibration is saved, and in use: {wizard.path}"
    if name in ("grid", "verify") and name not in record.done:
        return _count(snapshot, name)
    if name == "save" and wizard.can_run(name):
        return f"{_verdict(snapshot)} Nothing changes until you accept."
    if name not in record.done:
        return ""
    if name == "prepare" and (pixel := record.pixel):
        error = f" ± {1e3 * pixel.se_um:.2g}" if pixel.se_um else ""
        return (
            f"A pixel is {1e3 * pixel.size_um:.5g}{error} nm ({pixel.source}). "
            f"The sample is at {record.temperature_c:.2f} °C, and one bead is in view."
        )
    if name == "scale":
        um_per_mhz = np.array(record.home.px_per_mhz) * record.pixel_size_um
        along_x, along_y = np.hypot(*um_per_mhz)
        angle_deg = math.degrees(math.atan2(um_per_mhz[1, 0], um_per_mhz[0, 0]))
        return (
            f"The trap moves {along_x:.3f} µm/MHz on the x channel and {along_y:.3f} µm/MHz on the "
            f"y channel. The x channel is turned by {angle_deg:.1f}° from the camera's x."
        )
    if name in ("amplitude", "grid"):
        return _count(snapshot, name)
    return _verdict(snapshot)


def _count(snapshot: Snapshot, name: StepName) -> str:
    stages = ("survey", "grid") if name == "grid" else (name,)
    flaws = [point.flaw for point in snapshot.points if point.stage in stages]
    left_out = sum(map(bool, flaws)) + sum(s.stage in stages for s in snapshot.record.skipped)
    return f"Good points: {flaws.count('')}. Left out: {left_out}." if flaws else ""


def _verdict(snapshot: Snapshot) -> str:
    if snapshot.assessment is None:
        return ""
    quality = snapshot.assessment.quality
    plan = snapshot.record.plan
    expected = plan.promised_spread or plan.predicted_spread
    text = (
        f"The spread of stiffness goes from ±{100 * quality.spread_before:.1f} % to "
        f"±{100 * quality.spread_after:.1f} % (the plan expected ±{100 * expected:.1f} %), and the "
        "position map is good to "
        f"{quality.position_error_nm:.0f} nm (RMS)."
    )
    if checked := quality.verification:
        verdict = "agree" if checked.passed else "DO NOT agree"
        text += f" {checked.points} new points {verdict} with the fit."
    return text
