"""Whether the laser's power changed while the field was measured."""

import numpy as np

from calibration.checks import Check
from calibration.mapping.fit import FieldFit
from protocols.measured import Measured

_SURE_SIGMAS = 3.3
_NOTABLE_CHANGE = 0.02
_MOST_CHANGE = 0.3  # Beyond this, a parabola in time is too bold a guess.


def laser_drift_check(fit: FieldFit) -> Check:
    name, record = "stiffness_drift", fit.record
    if not record.plan.references:
        return Check(name, "not_made", "This calibration never returned to a reference point.")
    times_s = [point.time_s for point in record.points]
    whole = fit.stiffness.change(min(times_s), max(times_s))
    change = Measured(whole.value.item(), whole.se.item())
    share = float(np.expm1(change.value))
    found = (
        f"The stiffness over the friction changed by {100 * share:+z.1f} ± {100 * change.se:.1f} % "
        "during the calibration"
    )
    if abs(change.value) < max(_SURE_SIGMAS * change.se, _NOTABLE_CHANGE):
        hidden = abs(share) + 2 * change.se
        return Check(name, "ok", f"{found}. Up to {100 * hidden:.0f} % could have hidden.")
    if abs(change.value) < _MOST_CHANGE:
        return Check(name, "corrected", f"{found}. That is kept out of the map.")
    return Check(
        name,
        "failed",
        f"{found}. Unless that went smoothly, some per cent of it are in the map. Let the laser "
        "warm up, and calibrate again.",
    )
