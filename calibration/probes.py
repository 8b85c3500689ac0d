"""Trap paths that make a bead reveal how it responds.

What a take says about the force grows with the square of the lag, so a probe holds the lag steady
at chosen sizes. Its sweeps fix the gain of the position map, and its steps fix the camera's delay.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from calibration.bench import Bench
from protocols.bead import Bead
from protocols.response import Response
from protocols.sequence import Floats, Point, TrapSequence

REST_S = 0.6
"""The bench's rest before each take, for planning."""

_TOP_SPEED_UM_PER_S = 15.0  # Faster beads smear in the frame.
_MOST_ADVANCE = 0.6  # Forward less backward time, over both, while the trap stutters.
_CROSSING_ADVANCE, _FEWEST_CROSSING = 0.8, 6

SEVERAL_LAGS = (0.5, 1.0, 0.45, 0.55, 0.3, 0.5, 0.5, 1.0, 0.45, 0.55, 0.75, 0.5)
"""Shares of the largest lag. Half of it, with a little time at the whole, gives κ at d = 0 best
under a cubic law. The other sizes test that law."""

# Closed figures as x + iy. Neither circles one way, which would mix the lag with a rotation.
BOW_TIE = (0, 1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j, 0)
CROSS = (0, 1 + 1j, -1 - 1j, 0, 1 - 1j, -1 + 1j, 0)


def reachable_um(bench: Bench) -> tuple[Floats, Floats]:
    """The lowest and the highest (x, y) that both the deflector and the camera reach."""
    low_um, high_um = bench.visible_um()
    field_um = bench.limits.field_um
    return np.maximum(low_um, -field_um), np.minimum(high_um, field_um)


def square_steps(step_um: float, dwell_s: float, duration_s: float) -> TrapSequence:
    """Steps about the origin whose lag stays within `step_um`, whatever the bead."""
    corners = np.array([1 + 1j, -1 - 1j, 1 - 1j, -1 + 1j]) * step_um / math.sqrt(8)
    count = 4 * max(1, round(duration_s / dwell_s / 4))
    places = np.concatenate([[0], np.repeat(np.resize(corners, count), 2), [0]])
    t_s = np.repeat(np.linspace(0, duration_s, count + 1), 2)
    return TrapSequence.of(t_s, places.real, places.imag)


def dragging(
    figure: tuple[complex, ...],
    reach_um: Point,
    bead: Bead,
    lags_um: Sequence[float],
    duration_s: float,
    stride_s: float = 0.0,
    round_s: float = 13.0,
) -> TrapSequence:
    """Drag the bead round a figure about the origin, at each of `lags_um` in turn.

    The trap steps at each corner, so that the bead turns at once. With `stride_s` it also steps
    back for part of every such time, and so keeps up the lag while a round takes about `round_s`.
    It then crosses the middle quickly and lingers far out, where a bath with memory creeps.
    The figure shrinks until a whole number of rounds fits.
    """
    slowed = min(1.0, _TOP_SPEED_UM_PER_S * bead.relaxation_s / max(lags_um))
    sizes_um = slowed * np.array(lags_um)
    drags_pn = np.array([bead.drag_pn(size_um, stride_s or math.inf) for size_um in sizes_um])
    speeds_um_per_s = drags_pn / bead.steady_friction_pn_s_per_um
    sides = np.diff(np.real(figure) * reach_um[0] + 1j * np.imag(figure) * reach_um[1])
    unhindered = speeds_um_per_s.mean() * duration_s / np.abs(sides).sum()
    sides = np.tile(
        sides, max(1, round(duration_s / round_s)) if stride_s else math.ceil(unhindered)
    )

    counts = np.ones(sides.size, int)
    if stride_s:
        shares = np.abs(sides) / np.abs(sides).sum()
        counts = np.maximum(1, np.round(shares * duration_s / stride_s).astype(int))
    side = np.repeat(np.arange(sides.size), counts)
    lag = np.arange(side.size) % sizes_um.size
    # The strides of one side last equally long. These are their times if they never went back.
    strides_s = (np.abs(sides) / np.bincount(side, speeds_um_per_s[lag]))[side]
    advance = min(strides_s.sum() / duration_s, _MOST_ADVANCE)
    parts = np.ones((side.size, 1))
    if stride_s:
        haste = _haste(sides, counts, advance / _CROSSING_ADVANCE)
        speeds = speeds_um_per_s[lag]
        own = (
            advance * haste * (np.bincount(side, speeds) / np.bincount(side, speeds * haste))[side]
        )
        parts = np.column_stack([1 + own, 2 * own - 2, 1 + own]) / 4
    spans_s = (strides_s[:, None] * np.abs(parts)).ravel() * duration_s / strides_s.sum()
    headings = (sides / np.abs(sides))[side, None] * np.sign(parts)
    leads = (headings * sizes_um[lag, None]).ravel()
    places = np.append(0, np.cumsum((headings * speeds_um_per_s[lag, None]).ravel() * spans_s))
    legs = np.column_stack([places[:-1] + leads, places[1:] + leads]).ravel()
    trap = np.concatenate([[0], legs, [0]])
    return TrapSequence.of(np.repeat(np.append(0, np.cumsum(spans_s)), 2), trap.real, trap.imag)


def _haste(sides: Floats, counts: NDArray[np.int64], share: float) -> Floats:
    """For each stride, from 0 to 1. About `share` of a side's strides cross it, near the origin."""
    hastes = []
    for start, move, count in zip(np.cumsum(sides) - sides, sides, counts, strict=True):
        half = max(share * count, min(count, _FEWEST_CROSSING)) / 2
        middle = np.clip(-(start / move).real * count, half, count - half)
        hastes.append(np.clip(half + 0.5 - np.abs(np.arange(count) + 0.5 - middle), 0, 1))
    return np.concatenate(hastes)


def within_lag(
    probe: TrapSequence, limit_um: float, bead: Bead, uncertainty: float
) -> TrapSequence:
    """Shrink a probe about the origin until it is safe for a stiffness of κ·exp(±uncertainty)."""
    beads = [bead.scaled(stiffness=math.exp(sign * uncertainty)) for sign in (-1, 0, 1)]
    while (worst_um := max(Response.of(b, probe).largest_lag_um for b in beads)) > 1.002 * limit_um:
        scale = limit_um / worst_um
        probe = TrapSequence(probe.t_s, probe.x_um * scale, probe.y_um * scale, probe.strength)
    return probe


def placed(probe: TrapSequence, near_um: Point, low_um: Floats, high_um: Floats) -> TrapSequence:
    """Move a probe from the origin to `near_um`, or as close as these bounds allow."""
    knots_um = np.array([probe.x_um, probe.y_um])
    spare_um = 1e-6  # Against rounding at the very edge.
    x_um, y_um = np.clip(
        near_um, low_um - knots_um.min(axis=1) + spare_um, high_um - knots_um.max(axis=1) - spare_um
    )
    return probe.shifted((float(x_um), float(y_um)))
