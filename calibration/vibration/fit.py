"""Whittle's fit of Lorentzian lines on a smooth floor."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from calibration.vibration.floor import Floor
from calibration.vibration.periodogram import Periodogram
from protocols.sequence import Floats

FREQUENCY, DAMPING = 0, 1
VARIANCES = slice(2, None)
WIDEST = 0.04 * math.pi
"""The damping of a line that is 4 % of the frame rate wide."""

_LEASH = 5  # Tolerances.


@dataclass(frozen=True, eq=False)
class LineFit:
    """A floor and lines for one periodogram.

    Attributes:
        knots: The floor's values, by axis.
        lines: A row for each: its frequency and damping a frame, and its variance on each axis.
        expected, tolerance: A Gaussian prior for `lines`.
    """

    data: Periodogram
    kind: Floor
    knots: Floats
    lines: Floats
    expected: Floats
    tolerance: Floats

    @classmethod
    def of(cls, data: Periodogram, kind: Floor) -> Self:
        """With no line, and a first guess of the floor."""
        # The logarithm hardly feels a line, but it is low by about half the relative variance.
        knots = np.array([kind.start(np.log(each) + data.scatter[0] / 2) for each in data.power])
        none = np.empty((0, 2 + len(data.power)))
        return cls(data, kind, knots, none, none, none)

    def on(self, kind: Floor) -> Self:
        """The same lines on another kind of floor."""
        knots = np.array([kind.start(np.log(each)) for each in self.floor])
        return replace(self, kind=kind, knots=knots)

    def with_line(self, line: Floats, tolerance: Floats) -> Self:
        return replace(
            self,
            lines=np.vstack([self.lines, line]),
            expected=np.vstack([self.expected, line]),
            tolerance=np.vstack([self.tolerance, tolerance]),
        )

    @cached_property
    def floor(self) -> Floats:
        return np.exp([logs for logs, _ in self._floor_logs])

    @property
    def floor_um2(self) -> Floats:
        """By bin, the variance of a white noise in the positions that is as high as the floor."""
        return np.asarray(self.floor.mean(axis=0) / self.data.of_white_noise)

    @cached_property
    def _floor_logs(self) -> list[tuple[Floats, Floats]]:
        return [self.kind.logs(each) for each in self.knots]

    @cached_property
    def _shapes(self) -> Floats:
        shapes = [self.data.of_line(line[FREQUENCY], line[DAMPING]) for line in self.lines]
        return np.array(shapes).reshape(-1, 3, self.data.power.shape[1])

    @cached_property
    def model(self) -> Floats:
        return self.floor + self.lines[:, VARIANCES].T @ np.maximum(self._shapes[:, 0], 0)

    @cached_property
    def cost(self) -> float:
        """The negative log likelihood, with the priors."""
        misfit = float(np.sum(self.data.power / self.model + np.log(self.model)))
        bent = float(np.sum(self.knots @ self.kind.restraint * self.knots))
        moved = float(np.sum(((self.lines - self.expected) / self.tolerance) ** 2))
        return self.data.weight * misfit + (bent + moved) / 2

    @cached_property
    def slopes(self) -> Floats:
        """Of the logarithm of the model: by value (knots, then lines), and by axis and bin."""
        count = self.knots.shape[1]
        slopes = np.zeros((self.knots.size + self.lines.size, *self.model.shape))
        of_lines = slopes[self.knots.size :].reshape(*self.lines.shape, *self.model.shape)
        for axis, (_, of_floor) in enumerate(self._floor_logs):
            slopes[axis * count : (axis + 1) * count, axis] = of_floor * self.floor[axis]
            of_lines[:, :2, axis] = self._shapes[:, 1:] * self.lines[:, 2 + axis, None, None]
            of_lines[:, 2 + axis, axis] = self._shapes[:, 0]
        return np.asarray(slopes / self.model).reshape(len(slopes), -1)

    @cached_property
    def _prior_information(self) -> Floats:
        floors = np.kron(np.eye(len(self.knots)), self.kind.restraint)
        prior = np.diag(np.r_[np.zeros(self.knots.size), self.tolerance.ravel() ** -2])
        prior[: self.knots.size, : self.knots.size] = floors
        return prior

    @cached_property
    def information(self) -> Floats:
        return self.data.weight * self.slopes @ self.slopes.T + self._prior_information

    @cached_property
    def line_covariance(self) -> Floats:
        scale = np.outer(*[np.diag(self.information) ** -0.5] * 2)
        inverse = np.linalg.pinv(self.information * scale, hermitian=True) * scale
        return np.asarray(inverse[self.knots.size :, self.knots.size :])

    def improved(self) -> Self:
        """Damped steps of Fisher's scoring, in which a value at its bound stays there."""
        fit, damping = self, 1e-4
        unbounded = np.full(self.knots.size, math.inf)
        least = np.maximum(self.expected - _LEASH * self.tolerance, 0)
        most = self.expected + _LEASH * self.tolerance
        most[:, FREQUENCY] = np.minimum(most[:, FREQUENCY], math.pi)
        # A line as broad as its frequency would be a bead, and could take the bead's place.
        broadest = np.minimum(self.expected[:, FREQUENCY] / 3, WIDEST)
        most[:, DAMPING] = np.clip(broadest, self.expected[:, DAMPING], most[:, DAMPING])
        low, high = np.r_[-unbounded, least.ravel()], np.r_[unbounded, most.ravel()]
        for _ in range(60):
            at = np.r_[fit.knots.ravel(), fit.lines.ravel()]
            centre = np.r_[np.zeros(self.knots.size), self.expected.ravel()]
            pull = self.data.weight * fit.slopes @ (self.data.power / fit.model - 1).ravel()
            pull -= fit._prior_information @ (at - centre)
            free = ~((at <= low) & (pull < 0) | (at >= high) & (pull > 0))
            scale = np.diag(fit.information)[free] ** -0.5
            curvature = fit.information[np.ix_(free, free)] * np.outer(scale, scale)
            if np.abs(scale * pull[free]).max() < 0.01:
                break
            while damping < 1e4:
                step = np.zeros(at.size)
                damped = curvature + damping * np.eye(scale.size)
                step[free] = scale * np.linalg.solve(damped, scale * pull[free])
                step /= max(1.0, np.abs(step[: self.knots.size]).max())
                knots, lines = np.split(np.clip(at + step, low, high), [self.knots.size])
                trial = replace(
                    fit,
                    knots=knots.reshape(self.knots.shape),
                    lines=lines.reshape(self.lines.shape),
                )
                if trial.cost < fit.cost:
                    break
                damping = max(10 * damping, 0.01)
            else:
                break
            gained, fit, damping = fit.cost - trial.cost, trial, damping / 10
            if gained < 0.02:
                break
        return fit
