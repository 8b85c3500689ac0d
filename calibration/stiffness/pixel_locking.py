"""A tracker that draws positions towards one place in each pixel.

It stretches some parts of a pixel and shrinks others, and the bead's steps with them. An anharmonic
trap leaves the steps alike everywhere, which is how the two are told apart.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import chdtrc

from calibration.stiffness.fit import StaticFit
from calibration.stiffness.record import Stretch, innovations
from protocols.sequence import Floats

_HARMONICS = np.arange(1, 4)
_PRIOR_SLOPES = np.tile(0.7 / _HARMONICS, 2)
_FALSE_ALARM = 3e-4
_HARMLESS_SLOPE = 0.1
_FEWEST_PLACES = 8
# Over less of a pixel, any distortion looks like part of a period.
_LEAST_RMS_PX = 0.1
_MOST_FRAMES = 100_000


@dataclass(frozen=True)
class Locking:
    """`log_se` is what the correction adds to the relative errors of κ and γ."""

    largest_px: float
    unlocked: list[Stretch]
    log_se: float


def find_locking(fit: StaticFit, pixel_size_um: float) -> Locking | None:
    """Fit the map, periodic in the pixel, under which the positions best follow the process."""
    stretches = [Stretch(s.frame[:_MOST_FRAMES], s.x_um[:_MOST_FRAMES]) for s in fit.stretches]
    x_px = np.concatenate([each.x_um for each in stretches]) / pixel_size_um
    if x_px.std() < _LEAST_RMS_PX or np.unique(x_px.round(3) % 1 // 0.01).size < _FEWEST_PLACES:
        return None
    values, slopes = _terms(x_px)
    values -= values.mean(axis=0)
    white = np.array([_whitened(fit, stretches, column) for column in values.T])
    products, count = white @ white.T, x_px.size
    prior = np.diag(np.r_[0.0, _PRIOR_SLOPES**-2])

    def cost(free: Floats) -> tuple[float, Floats]:
        weights = np.r_[1.0, free]
        size, slope = weights @ products @ weights, np.maximum(slopes @ weights, 1e-30)
        total = (count * math.log(size) + weights @ prior @ weights) / 2 - np.log(slope).sum()
        return total, ((count * products / size + prior) @ weights - (1 / slope) @ slopes)[1:]

    def curvature(free: Floats) -> Floats:
        weights = np.r_[1.0, free]
        size, pull = weights @ products @ weights, products @ weights
        shares = slopes / np.maximum(slopes @ weights, 1e-30)[:, None]
        whole = count * (products - 2 * np.outer(pull, pull) / size) / size + shares.T @ shares
        return np.asarray((whole + prior)[1:, 1:])

    none = np.zeros(_PRIOR_SLOPES.size)
    found = minimize(cost, none, jac=True, hess=curvature, method="trust-exact")
    weights = np.r_[1.0, found.x]
    chance = chdtrc(none.size, 2 * max(cost(none)[0] - found.fun, 0.0))
    if chance > _FALSE_ALARM or np.std(slopes @ weights) < _HARMLESS_SLOPE:
        return None
    unlocked_px = values @ weights
    change = 2 * (unlocked_px @ values)[1:] / (unlocked_px @ unlocked_px)
    return Locking(
        float(np.quantile(np.abs(values[:, 1:] @ found.x), 0.99)),
        [
            Stretch(each.frame, pixel_size_um * _terms(each.x_um / pixel_size_um)[0] @ weights)
            for each in fit.stretches
        ],
        math.sqrt(abs(change @ np.linalg.solve(curvature(found.x), change))),
    )


def _terms(x_px: Floats) -> tuple[Floats, Floats]:
    """The position and the harmonics of the pixel, each with a largest slope of one; the slopes."""
    turns = 2 * np.pi * _HARMONICS
    sine, cosine = np.sin(np.outer(x_px, turns)), np.cos(np.outer(x_px, turns))
    return np.c_[x_px, sine / turns, cosine / turns], np.c_[np.ones(x_px.size), cosine, -sine]


def _whitened(fit: StaticFit, stretches: list[Stretch], values: Floats) -> Floats:
    parts = np.split(values, np.cumsum([each.frame.size for each in stretches])[:-1])
    columns = [np.c_[x, each.terms(fit.detrend)] for each, x in zip(stretches, parts, strict=True)]
    return np.concatenate(innovations(fit.process, stretches, columns)[0])
