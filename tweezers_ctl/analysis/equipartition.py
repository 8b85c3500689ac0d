"""Whether the bead's spread in the holds gives the stiffness that driving it gave."""

import math

import numpy as np

from calibration.checks import Check
from calibration.likelihood import blur_factor
from protocols.measured import Measured
from protocols.uncertainty import calibrated
from tweezers_ctl.storage.run import Run

_SETTLED_TAUS = 2.0  # Only the later half of a short hold is used, so as long has passed before.
_LARGEST_ERROR = 0.25
_SURE_SIGMAS = 3.3
_HARMLESS = 0.02  # A deflector's fine structure changes the local stiffness by as much.


def equipartition_check(run: Run) -> Check:
    name, trap = "equipartition", run.mean_trap()
    if not run.trap.checks:
        return Check(name, "not_made", "The run is from before it.")
    logs = [_log_ratio(run, axis) for axis in (0, 1)]
    if not logs[0].se < _LARGEST_ERROR:
        return Check(name, "not_made", "The bead spent too little time at rest, and settled.")
    x, y = (Measured(100 * math.expm1(log.value), 100 * log.se) for log in logs)
    found = (
        f"The holds give {trap.bead.stiffness_pn_per_um * math.exp(logs[0].value):.3g} pN/µm along "
        f"x. That differs from the calibrated κ by {x:.1f} %, and along y by {y:.1f} %."
    )
    worst = max(logs, key=lambda log: abs(log.value) / math.hypot(log.se, _HARMLESS))
    if abs(worst.value) < _SURE_SIGMAS * math.hypot(worst.se, _HARMLESS):
        hidden = abs(x.value) + 2 * x.se
        return Check(name, "ok", f"{found} Up to {hidden:.0f} % could have hidden.")
    causes = (
        "slow shaking or drift of the trap, a loose sample, or memory in the bath"
        if worst.value < 0
        else "a weak spot of the force law near its centre, or a change of the laser's power"
    )
    return Check(
        name,
        "failed",
        f"{found} So κ, the penalty's mean and the work may be off by as much. Look for {causes}, "
        "and calibrate for longer, at a lower max_lag_um.",
    )


def _log_ratio(run: Run, axis: int) -> Measured[float]:
    """Of κ by equipartition over the calibrated one, with the errors of both."""
    holds, trap = run.holds, run.mean_trap()
    bead = trap.bead.along(axis)
    used = (holds.strength == 1) & (holds.duration_s > _SETTLED_TAUS * bead.slowest_s)
    if not used.any():
        return Measured(math.nan, math.nan)
    duration_s, offset_um = holds.duration_s[used], holds.offset_um[used, axis]
    if run.centre and run.centre.followed:
        offset_um = offset_um - run.centre.fitted_um(holds.time_s[used])[:, axis]
    # Each place has a mean of its own, so that an error of the map does not pass for motion.
    place = np.unique(holds.trap_um[used], axis=0, return_inverse=True)[1].ravel()
    place_s = np.bincount(place, duration_s)[place]
    offset_um = offset_um - np.bincount(place, duration_s * offset_um)[place] / place_s
    seen_um2 = np.average(holds.variance_um2[used, axis] + offset_um**2, weights=duration_s)
    thermal_um2 = seen_um2 - (1e-3 * trap.noise_nm) ** 2 - trap.vibration.variance_um2(axis)

    weights, times_s = bead.decays
    blur = np.vectorize(blur_factor)
    in_means = blur(np.outer(duration_s, 1 / times_s)) @ weights * duration_s / place_s
    share = blur(run.exposure_s / times_s) @ weights - np.average(in_means, weights=duration_s)
    expected = calibrated(lambda b: b.variance_um2, bead, trap.covariances[axis])
    squared_s = weights @ (1 / np.add.outer(1 / times_s, 1 / times_s)) @ weights  # ∫C² dt.
    se = math.hypot(math.sqrt(4 * squared_s / duration_s.sum()), expected.se / expected.value)
    return Measured(math.log(share * expected.value / max(thermal_um2, 1e-12)), se)
