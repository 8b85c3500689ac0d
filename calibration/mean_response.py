"""Where a driven bead should be in each frame, but for its thermal motion.

The bend of the force law is not predicted but taken as known, from the lag that the frames so far
show. It then acts like a further movement of a harmonic trap. What is left of the bead's motion is
exactly that of a harmonic trap at rest, and the model is linear in the stiffening.
"""

import math
from dataclasses import dataclass

import numpy as np

from calibration.bench import Trace
from protocols.bead import Bead
from protocols.compiled import compiled
from protocols.decay import lagging_path_um, mean_fade
from protocols.force_law import STIFFENING_AT_UM
from protocols.sequence import Floats, Point

RESIDUAL, GAIN_X, GAIN_Y, STIFFENING, OFFSET = range(5)
_FURTHEST_SPREADS = 8  # A frame further from the mean is a glitch, and must not act as a force.


@dataclass(frozen=True, eq=False)
class MeanResponse:
    """One take against one set of values.

    Attributes:
        columns: Shape (2, frames, 5). For x and y: the seen position less the model, then how the
            model moves with that axis's two gains, with its stiffening, and with an offset. The
            offset is left in the residual, for the caller to fit.
        lag_um: The size of the lag that led up to each frame.
        offset_growth: How the log of the offset's column grows with the stiffening, for x and y.
    """

    columns: Floats
    lag_um: Floats
    offset_growth: Floats


def mean_response(
    take: Trace, reference_um: Point, bead: Bead, gain: Floats, delay_s: float
) -> MeanResponse:
    """Of the bead, only the decays and the stiffening count."""
    t_s, knots = take.t_s - delay_s, take.sequence
    knots_um = np.array([knots.x_um - reference_um[0], knots.y_um - reference_um[1]])
    weights, times_s = np.array([axis.decays for axis in bead.axes]).transpose(1, 0, 2).copy()
    half_s = take.exposure_s / math.sqrt(12)  # Two Gauss points average over the exposure.
    points_s = t_s - half_s, t_s + half_s
    columns = np.empty((2, 5, t_s.size))
    for axis, seen_um in enumerate((take.x_um, take.y_um)):
        for sent, knot_um in zip((GAIN_X, GAIN_Y), knots_um, strict=True):
            path = knots.t_s, knot_um, weights[axis] / 2, times_s[axis]
            early_um, late_um = (lagging_path_um(*path, at_s) for at_s in points_s)
            np.add(early_um, late_um, out=columns[axis, sent])
        columns[axis, RESIDUAL] = seen_um - gain[axis] @ columns[axis, GAIN_X : GAIN_Y + 1]

    offset_um = columns[:, RESIDUAL].mean(axis=1, keepdims=True)
    ahead_um = columns[:, RESIDUAL] - offset_um
    furthest_um = _FURTHEST_SPREADS * np.abs(ahead_um).mean(axis=1, keepdims=True) / 0.8
    cubed_um3, lag_um, slope_um2 = _follow_cube(
        knots.t_s, gain @ knots_um, weights, times_s, t_s, ahead_um.clip(-furthest_um, furthest_um)
    )
    for axis, along in enumerate(bead.axes):
        # A stiffer trap carries a shift of its own over to the bead sooner.
        stiffer = max(1 + along.cubic_per_um2 * slope_um2[axis], 0.3)
        bent_um = along.cubic_per_um2 * cubed_um3[axis]
        columns[axis, RESIDUAL] += (stiffer - 1) * offset_um[axis] - bent_um
        columns[axis, GAIN_X : GAIN_Y + 1] *= stiffer
        columns[axis, STIFFENING] = cubed_um3[axis] / STIFFENING_AT_UM**2
        columns[axis, OFFSET] = stiffer
    growth = slope_um2 / STIFFENING_AT_UM**2 / columns[:, OFFSET, 0]
    return MeanResponse(columns.transpose(0, 2, 1), lag_um, growth)


@compiled
def _follow_cube(
    knot_t_s: Floats,
    knot_um: Floats,
    weights: Floats,
    times_s: Floats,
    t_s: Floats,
    ahead_um: Floats,
) -> tuple[Floats, Floats, Floats]:
    """The response to the input |d|²·d, the size of d, and the input's mean slope along each axis.

    The lag d is that of a harmonic trap, less how far ahead of it the last frame saw the bead.
    """
    count, last = t_s.size, knot_t_s.size - 1
    cubed_um3, size_um, slope_um2 = np.zeros((2, count)), np.zeros(count), np.zeros(2)
    behind_um, followed_um3 = np.zeros(weights.shape), np.zeros(weights.shape)
    taken, lag_um = np.empty(weights.shape), np.empty(2)
    knot, now_s = 0, min(t_s[0], knot_t_s[0])
    for i in range(count):
        while now_s < t_s[i]:
            while knot <= last and knot_t_s[knot] <= now_s:
                if knot and knot_t_s[knot] == knot_t_s[knot - 1]:
                    for axis in range(2):
                        behind_um[axis] += knot_um[axis, knot] - knot_um[axis, knot - 1]
                knot += 1
            until_s = min(t_s[i], knot_t_s[knot]) if knot <= last else t_s[i]
            for axis in range(2):
                speed = 0.0
                if 0 < knot <= last:
                    move_um = knot_um[axis, knot] - knot_um[axis, knot - 1]
                    speed = move_um / (knot_t_s[knot] - knot_t_s[knot - 1])
                lag_um[axis] = -ahead_um[axis, max(i - 1, 0)]
                for k in range(weights.shape[1]):
                    rate = (until_s - now_s) / times_s[axis, k]
                    fade = mean_fade(rate)
                    taken[axis, k] = rate * fade
                    steady_um = speed * times_s[axis, k]
                    fading_um = behind_um[axis, k] - steady_um
                    lag_um[axis] += weights[axis, k] * (steady_um + fading_um * fade)
                    behind_um[axis, k] -= fading_um * taken[axis, k]
            square_um2 = lag_um[0] ** 2 + lag_um[1] ** 2
            size_um[i] = math.sqrt(square_um2)
            for axis in range(2):
                slope_um2[axis] += (square_um2 + 2 * lag_um[axis] ** 2) * (until_s - now_s)
                for k in range(weights.shape[1]):
                    wanted_um3 = square_um2 * lag_um[axis] - followed_um3[axis, k]
                    followed_um3[axis, k] += taken[axis, k] * wanted_um3
            now_s = until_s
        for axis in range(2):
            for k in range(weights.shape[1]):
                cubed_um3[axis, i] += weights[axis, k] * followed_um3[axis, k]
    return cubed_um3, size_um, slope_um2 / (now_s - min(t_s[0], knot_t_s[0]))
