"""The first-order lag behind a path of straight pieces, of which every mean response is a sum."""

import math

import numpy as np

from protocols.compiled import compiled
from protocols.sequence import Floats

_SHORT_STEP = 0.06  # Up to here the series is as exact as `expm1`, and several times as quick.


@compiled
def mean_fade(rate: float) -> float:
    """(1 − exp(−rate))/rate: the share of a steady move that is still to follow at its end."""
    if rate > _SHORT_STEP:
        return -math.expm1(-rate) / rate
    square = rate * rate
    even = 1 + square * (1 / 6 + square * (1 / 120 + square * (1 / 5040 + square * (1 / 362880))))
    return even - rate * (1 / 2 + square * (1 / 24 + square * (1 / 720 + square * (1 / 40320))))


@compiled
def lagging_path_um(
    knot_t_s: Floats, knot_um: Floats, weights: Floats, times_s: Floats, t_s: Floats
) -> Floats:
    """Σ weight·u at the ascending times `t_s`, where time·du/dt = λ − u from rest at the start.

    λ is straight between knots, jumps where two knots share a time, and rests outside them.
    """
    path_um, last = np.zeros(t_s.size), knot_t_s.size - 1
    for k in range(weights.size):
        per_s, weight = 1 / times_s[k], weights[k]
        knot, now_s, trap_um, lag_um, speed = -1, knot_t_s[0], knot_um[0], 0.0, 0.0
        for i in range(t_s.size):
            while knot < last and knot_t_s[knot + 1] <= t_s[i]:
                knot += 1
                rate = (knot_t_s[knot] - now_s) * per_s
                lag_um += (knot_um[knot] - trap_um - rate * lag_um) * mean_fade(rate)
                now_s, trap_um, speed = knot_t_s[knot], knot_um[knot], 0.0
                if knot < last and knot_t_s[knot + 1] > now_s:
                    speed = (knot_um[knot + 1] - trap_um) / (knot_t_s[knot + 1] - now_s)
            if t_s[i] > now_s:
                rate, move_um = (t_s[i] - now_s) * per_s, (t_s[i] - now_s) * speed
                fade = mean_fade(rate)
                lag_um = lag_um * (1 - rate * fade) + move_um * fade
                now_s, trap_um = t_s[i], trap_um + move_um
            path_um[i] += weight * (trap_um - lag_um)
    return path_um
