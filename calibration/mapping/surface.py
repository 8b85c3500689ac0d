"""Polynomials in two variables, and the weighted regression that fits them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import NDArray

from protocols.compiled import compiled
from protocols.sequence import Floats, Point


def term_degrees(degree: int) -> NDArray[np.int64]:
    """The degree of each column of `terms`."""
    every = np.add.outer(np.arange(degree + 1), np.arange(degree + 1)).ravel()
    return np.asarray(every[every <= degree])


def _kept(degree: int) -> NDArray[np.bool_]:
    return np.asarray(np.add.outer(np.arange(degree + 1), np.arange(degree + 1)) <= degree)


def terms(places: Floats, centre: Point, scale: float, degree: int) -> Floats:
    """One row of monomials for each column of `places`, which has shape (2, n)."""
    u, v = (places - np.reshape(centre, (2, 1))) / scale
    return np.asarray(polynomial.polyvander2d(u, v, [degree, degree])[:, _kept(degree).ravel()])


@compiled
def _evaluate(coefficients: Floats, a: Floats, b: Floats, centre: Point, scale: float) -> Floats:
    values = np.empty(a.size)
    size = coefficients.shape[0]
    for k in range(a.size):
        if k and a[k] == a[k - 1] and b[k] == b[k - 1]:  # The trap mostly rests.
            values[k] = values[k - 1]
            continue
        u, v, total = (a[k] - centre[0]) / scale, (b[k] - centre[1]) / scale, 0.0
        for i in range(size - 1, -1, -1):
            row = 0.0
            for j in range(size - 1 - i, -1, -1):
                row = row * v + coefficients[i, j]
            total = total * u + row
        values[k] = total
    return values


@dataclass(frozen=True)
class Surface:
    """Σ coefficients[i][j]·uⁱ·vʲ, with (u, v) = (argument − centre) / scale."""

    centre: Point
    scale: float
    coefficients: tuple[tuple[float, ...], ...]

    def __post_init__(self) -> None:
        size = len(self.coefficients)
        if not size or [len(row) for row in self.coefficients] != list(range(size, 0, -1)):
            raise ValueError("each row of coefficients must be one shorter than the one before")
        if not self.scale > 0:
            raise ValueError("the scale must be positive")

    @classmethod
    def of(cls, centre: Point, scale: float, degree: int, weights: Floats) -> Self:
        """From one weight for each column of `terms`."""
        rows = np.split(weights, np.cumsum(np.arange(degree + 1, 1, -1)))
        return cls(centre, scale, tuple(tuple(row.tolist()) for row in rows))

    @property
    def degree(self) -> int:
        return len(self.coefficients) - 1

    @cached_property
    def _square(self) -> Floats:
        square = np.zeros((self.degree + 1, self.degree + 1))
        square[_kept(self.degree)] = np.concatenate(self.coefficients)
        return square

    def __call__(self, a: Floats, b: Floats) -> Floats:
        a, b = np.ascontiguousarray(a, np.float64), np.ascontiguousarray(b, np.float64)
        centre = (float(self.centre[0]), float(self.centre[1]))
        return _evaluate(self._square, a, b, centre, float(self.scale))


@dataclass(frozen=True, eq=False)
class Regression:
    """`surprises` holds each point's distance from the fit to all the others, in its errors."""

    weights: Floats
    covariance: Floats
    log_evidence: float
    surprises: Floats


def regress(design: Floats, values: Floats, se: Floats, prior_se: Floats) -> Regression:
    """Least squares in which each weight is believed to be 0 ± `prior_se`.

    Wide priors change nothing once there are enough points, and keep the fit sane before that.
    """
    scaled, data = design * prior_se / se[:, None], values / se
    information = scaled.T @ scaled + np.eye(prior_se.size)
    covariance = np.linalg.inv(information)
    weights = covariance @ (scaled.T @ data)
    residuals = data - scaled @ weights
    leverage = np.sum(scaled @ covariance * scaled, axis=1)
    cost = residuals @ residuals + weights @ weights + np.linalg.slogdet(information)[1]
    return Regression(
        weights * prior_se,
        covariance * np.outer(prior_se, prior_se),
        -float(cost) / 2,
        residuals / np.sqrt(np.maximum(1 - leverage, 1e-12)),
    )
