"""Wiggles of the deflector that are finer than the grid, from a scan along both axes.

Each step of the bead measures the force on it. A wiggle adds a term that is periodic in the trap's
place, and a ripple of the stiffness adds one that is also proportional to the lag.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri

from calibration.bench import Trace
from calibration.checks import Check
from calibration.mapping.record import FineStructure, Record
from protocols.sequence import Floats, TrapSequence

# The axes move at different speeds, or the ripple along one would pass for that along the other.
ZIGZAG = (0, 0.5 + 1j, 1, 0.5 + 1j, -0.5 - 1j, -1, -0.5 - 1j, 0)
REACH_UM = (3.0, 1.0)  # The camera's region is limited in height only.
PERIODS_UM = (0.125, 2.5)

_FALSE_ALARMS = 5e-4  # For position and for stiffness each, over all periods.
_PER_UM = 2 * math.pi * np.arange(1 / PERIODS_UM[1], 1 / PERIODS_UM[0], 1 / (8 * REACH_UM[0]))
_FOUND_ABOVE = float(chdtri(4, _FALSE_ALARMS / _PER_UM.size))
# Errors come from the scatter between blocks, so camera noise and vibration need no model.
_BLOCK_STEPS = 32
_UNEVENNESS = 0.08
_WIGGLE, _RIPPLE = slice(0, 2), slice(2, 4)


def uneven(sweep: TrapSequence, number: int) -> TrapSequence:
    """Each stroke a little faster or slower, so that no vibration keeps in step with the sweep."""
    spans_s = np.diff(sweep.t_s)
    spans_s *= 1 + np.random.default_rng(number).uniform(-_UNEVENNESS, _UNEVENNESS, spans_s.size)
    t_s = np.concatenate([[0.0], np.cumsum(spans_s)]) * sweep.duration_s / spans_s.sum()
    return TrapSequence(t_s, sweep.x_um, sweep.y_um, sweep.strength)


def fine_structure_of(takes: Sequence[Trace], delay_s: float, pixel_um: float) -> FineStructure:
    """The period at which position or stiffness varies most clearly, and by how much."""
    steps = np.concatenate([_steps(take, delay_s) for take in takes], axis=2)
    values, variances = _periodic(*steps)
    clearness = np.array(
        [np.sum((values**2 / variances)[..., part], axis=(1, 2)) for part in (_WIGGLE, _RIPPLE)]
    )
    best = int(clearness.max(axis=0).argmax())

    def amplitude(part: slice) -> tuple[float, float]:
        """The RMS over the axes, less what the noise adds to it."""
        value, variance = values[best, :, part], variances[best, :, part]
        squared = np.average(value**2 - variance, weights=variance**-2)
        return math.sqrt(2 * max(squared, 0.0)), float(np.sum(1 / variance) / 2) ** -0.5

    (wiggle_um, wiggle_se_um), (ripple, ripple_se) = amplitude(_WIGGLE), amplitude(_RIPPLE)
    return FineStructure(
        found=bool(clearness.max() > _FOUND_ABOVE),
        period_px=2 * math.pi / float(_PER_UM[best]) / pixel_um,
        wiggle_px=wiggle_um / pixel_um,
        wiggle_se_px=wiggle_se_um / pixel_um,
        ripple=ripple,
        ripple_se=ripple_se,
    )


def fine_structure_check(record: Record, smooth_spread: float, smooth_error_nm: float) -> Check:
    if (scan := record.fine_structure) is None:
        why = "There was no time for the scan, which takes a calibration of about 10 minutes."
        return Check("fine_structure", "not_made", why)
    pixel_um = record.pixel_size_um
    wiggle_nm, wiggle_se_nm = 1e3 * pixel_um * scan.wiggle_px, 1e3 * pixel_um * scan.wiggle_se_px
    if not scan.found:
        hidden = math.sqrt(_FOUND_ABOVE) + 1.3  # Errors, for nine chances in ten of being found.
        return Check(
            "fine_structure",
            "ok",
            f"No wiggles with a period of {PERIODS_UM[0]:g} to {PERIODS_UM[1]:g} µm. Up to "
            f"{hidden * wiggle_se_nm:.0f} nm in position, or {hidden * scan.ripple_se:.0%} in "
            "κ, could have hidden.",
        )
    return Check(
        "fine_structure",
        "failed",
        f"The deflector wiggles with a period of {pixel_um * scan.period_px:.2f} µm: by "
        f"{wiggle_nm:.0f} ± {wiggle_se_nm:.0f} nm in position and "
        f"{100 * scan.ripple:.1f} ± {100 * scan.ripple_se:.1f} % in κ, along each axis. No map "
        "corrects that. With it the position error is about "
        f"{math.hypot(smooth_error_nm, wiggle_nm):.0f} nm and the spread about "
        f"±{smooth_spread + 2 * scan.ripple:.0%}, and the work of moves no longer than a period "
        "suffers most. Reflected sound in the crystal causes it: check the RF cable and its "
        "matching, and the Bragg angle.",
    )


def _steps(take: Trace, delay_s: float) -> Floats:
    """Shape (4, 2, n): the trap, the lag, the bead's step and the number of its stroke.

    Only steps with no jump of the trap are kept.
    """
    t_s, seen_um, knots = take.t_s - delay_s, np.array([take.x_um, take.y_um]), take.sequence
    before = np.searchsorted(knots.t_s, t_s[:-1] - take.frame_period_s / 2)
    after = np.searchsorted(knots.t_s, t_s[1:] + take.frame_period_s / 2)
    kept = (before == after) & (before > 0) & (after < knots.t_s.size) & (np.diff(take.frame) == 1)
    trap_um = np.array(knots.at((t_s[1:] + t_s[:-1]) / 2)[:2])
    rows = [trap_um, trap_um - seen_um[:, :-1], np.diff(seen_um), [before, before]]
    return np.array(rows)[:, :, kept]


def _periodic(trap_um: Floats, lag_um: Floats, step_um: Floats, stroke: Floats) -> Floats:
    """Shape (2, periods, axes, 4): sine and cosine of wiggle and ripple, and their variances."""
    response = float(np.sum(step_um * lag_um) / np.sum(lag_um**2))
    smooth = np.array([_smooth_terms(trap_um[axis], lag_um, axis) for axis in (0, 1)])

    def rough(rows: Floats) -> Floats:
        """Shape (axes, m, n): what the smooth terms leave of the force along each axis."""
        return np.asarray(rows - rows @ smooth @ smooth.transpose(0, 2, 1))

    left_um = rough(step_um[:, None] / response)
    # A pure tone stays in step for a whole stroke, but strokes are too few for a steady error.
    blockings = (
        np.arange(0, stroke.shape[1], _BLOCK_STEPS),
        np.flatnonzero(np.diff(stroke[0], prepend=-1)),
    )
    results = []
    for per_um in _PER_UM:
        waves = np.stack([np.sin(per_um * trap_um), np.cos(per_um * trap_um)], axis=1)
        # A wiggle pulls along its own axis, and a ripple along the lag.
        wiggles, ripples = np.eye(2)[..., None, None] * waves, lag_um[:, None, None] * waves
        terms = rough(np.concatenate([wiggles, ripples], axis=2).reshape(2, 8, -1))
        inverse = np.linalg.inv(np.sum(terms @ terms.transpose(0, 2, 1), axis=0))
        values = inverse @ np.sum(terms @ left_um.transpose(0, 2, 1), axis=0)[:, 0]
        scores = np.einsum("amn,an->mn", terms, left_um[:, 0] - values @ terms)
        shares = [inverse @ np.add.reduceat(scores, starts, axis=1) for starts in blockings]
        results.append((values, np.max([np.sum(share**2, axis=1) for share in shares], axis=0)))
    return np.swapaxes(results, 0, 1).reshape(2, -1, 2, 4)


def _smooth_terms(trap_um: Floats, lag_um: Floats, axis: int) -> Floats:
    """An orthonormal basis for the errors of the smooth maps, and for a cubic force."""
    powers = np.vander(trap_um - trap_um.mean(), 3).T
    cubic = lag_um[axis] * np.sum(lag_um**2, axis=0)
    return np.asarray(np.linalg.qr(np.vstack([powers, powers * lag_um[axis], cubic]).T)[0])
