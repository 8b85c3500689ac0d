"""The work that a moving trap does on a bead, in pN·µm.

Places are those along one axis, of shape (n,), or along x and y, of shape (2, n).
"""

from collections.abc import Callable

import numpy as np

from protocols.errors import ProtocolError
from protocols.sequence import Floats

Function = Callable[[Floats], Floats]
_SIMPSON = np.array([1, 4, 1]) / 6


def work_pn_um(
    knot_t_s: Floats,
    knot_um: Floats,
    t_s: Floats,
    x_um: Floats,
    force: float | Function,
    mean_um: Function | None = None,
) -> float:
    """The main estimate: F(λ − x)·dλ summed along the trap's own path.

    The trap λ is straight between knots and jumps where two share a time; a jump adds its change
    of potential. For a trap that was sampled together with the bead, pass the frame times as the
    knots' times, which gives the midpoint rule.

    Args:
        t_s: The ascending times of the frames, which should span the knots.
        x_um: The bead in each frame. NaN marks a gap, which is bridged.
        force: In pN at each lag, or the stiffness of a harmonic trap.
        mean_um: See `position_um`.
    """
    between = t_s[(t_s > knot_t_s[0]) & (t_s < knot_t_s[-1])]
    times_s = np.concatenate([knot_t_s, between])
    order = np.argsort(times_s, kind="stable")
    trap_um = np.concatenate([knot_um, _interpolated(between, knot_t_s, knot_um)], -1)[..., order]
    return _summed(force, trap_um, position_um(times_s[order], t_s, x_um, mean_um), moving=True)


def position_um(at_s: Floats, t_s: Floats, x_um: Floats, mean_um: Function | None = None) -> Floats:
    """The bead at the ascending times `at_s`, interpolated between frames.

    The bead turns sharply when the trap jumps, and a straight line between two frames cuts that
    corner. Given the bead's mean path as a function of time, the line is bent as that is bent; it
    still passes through every measured position.
    """
    t_s, x_um = _seen(t_s, x_um)
    if mean_um is None:
        return _interpolated(at_s, t_s, x_um)
    return mean_um(at_s) + _interpolated(at_s, t_s, x_um - mean_um(t_s))


def paper_sum_pn_um(trap_um: Floats, x_um: Floats, force: float | Function) -> float:
    """The paper's Eq. S31: U(xᵢ, λᵢ₊₁) − U(xᵢ, λᵢ), summed over frames. NaN frames are skipped.

    It holds the bead still while the trap moves on, so it is biased unless frames are dense.
    """
    return _summed(force, *_seen(trap_um, x_um), moving=False)


def _summed(force: float | Function, trap_um: Floats, x_um: Floats, moving: bool) -> float:
    """By Simpson's rule in each step, which is exact for a cubic force."""
    before_um = trap_um[..., :-1] - x_um[..., :-1]
    after_um = trap_um[..., 1:] - (x_um[..., 1:] if moving else x_um[..., :-1])
    lags_um = np.concatenate([before_um, (before_um + after_um) / 2, after_um], axis=-1)
    forces_pn = force(lags_um) if callable(force) else force * lags_um
    mean_pn = _SIMPSON @ forces_pn.reshape(*lags_um.shape[:-1], 3, -1)
    return float(np.vdot(mean_pn, trap_um[..., 1:] - trap_um[..., :-1]))


def _interpolated(at_s: Floats, t_s: Floats, values: Floats) -> Floats:
    if values.ndim == 1:
        return np.interp(at_s, t_s, values)
    return np.array([np.interp(at_s, t_s, row) for row in values])


def _seen(column: Floats, x_um: Floats) -> tuple[Floats, Floats]:
    if x_um.shape[-1] >= 2 and np.isfinite(x_um + column).all():
        return column, x_um
    seen = np.isfinite(np.atleast_2d(x_um + column)).all(axis=0)
    if np.count_nonzero(seen) < 2:
        raise ProtocolError("The work needs at least two frames in which the bead was seen.")
    return column[..., seen], x_um[..., seen]
