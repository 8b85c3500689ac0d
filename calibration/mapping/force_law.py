"""What the trap's force law means for a field calibration.

Every point is probed at one lag and fitted as a harmonic trap. The map is then that of the
stiffness felt at that lag, and a stiffening common to the field drops out of every ratio.
"""

import math

from calibration.checks import Check
from calibration.mapping.planning import LAG_SHARE
from calibration.mapping.record import Record
from calibration.trap_result import TrapCalibration
from protocols.bead import Bead
from protocols.force_law import LEAST_EXCESS, STIFFENING_AT_UM
from protocols.measured import Measured
from protocols.uncertainty import calibrated

_FOUND_SIGMAS = 2.5
_LAG_SPREAD = 0.12  # Thermal motion, and not yet knowing the stiffness of a new point.


def probed_lag_um(record: Record) -> float:
    return LAG_SHARE * record.limits.max_lag_um if record.plan.method == "active" else 0.0


def felt_rates_per_s(trap: TrapCalibration, record: Record) -> list[Measured[float]]:
    """κ/γ along x and y as the probes of the other points would find it."""
    lag_um = max(probed_lag_um(record), 1e-3)

    def rate_per_s(bead: Bead) -> float:
        return bead.drag_pn(lag_um) / lag_um / bead.friction_pn_s_per_um

    return [
        calibrated(rate_per_s, *pair) for pair in zip(trap.bead.axes, trap.covariances, strict=True)
    ]


def felt_doubt(record: Record) -> float:
    """The relative error of the felt stiffness, since the lags scatter about the probes' own."""
    excess = _excess(record)
    return 2 * _LAG_SPREAD * math.hypot(excess.value, excess.se)


def _excess(record: Record) -> Measured[float]:
    lever = (probed_lag_um(record) / STIFFENING_AT_UM) ** 2
    return Measured(lever * (record.stiffening or 0.0), lever * record.stiffening_se)


def force_law_check(record: Record, stiffness_pn_per_um: float) -> Check:
    if not (lag_um := probed_lag_um(record)):
        return Check("force_law", "not_made", "The bead was only watched, at the trap's centre.")
    if record.stiffening is None:
        return Check("force_law", "not_made", "The calibration is from before it.")
    excess, se = vars(_excess(record)).values()
    centre = stiffness_pn_per_um / (1 + max(excess, LEAST_EXCESS))
    return Check(
        "force_law",
        "corrected" if abs(excess) > _FOUND_SIGMAS * se else "ok",
        f"The map gives κ as felt at a lag of {lag_um:.2f} µm, where the force differs from κ·d by "
        f"{Measured(100 * excess, 100 * se):.0f} %. At the centre κ is "
        f"{Measured(centre, se * centre**2 / stiffness_pn_per_um)} pN/µm. "
        "The spreads do not depend on that.",
    )
