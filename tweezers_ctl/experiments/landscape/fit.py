"""The optimum of each scan, and the critical time, from the measured costs."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any, Self

import numpy as np
from scipy.special import stdtrit

from protocols.carriage import cost_kt_per_um2, duration_s
from protocols.measured import Measured
from protocols.optimal import SYMMETRY_KT, ControlProblem
from protocols.sequence import Floats
from protocols.uncertainty import propagated
from tweezers_ctl.experiments.work.measurement import Measurement
from tweezers_ctl.experiments.work.results import WorkResults

FEWEST_POINTS = 5
_DRAWS = 400
_TIE_SIGMAS = 3.0
_LEAST_VARIANCE_KT2 = 0.1  # So that no point can take all the weight.


@dataclass(frozen=True, eq=False)
class Scan:
    """The settings of one start and one duration, in rising order of their ends."""

    measurements: list[Measurement]

    @property
    def parameters(self) -> dict[str, Any]:
        return self.measurements[0].setting.parameters

    @property
    def label(self) -> str:
        return self.measurements[0].setting.title.rpartition(",")[0]

    @property
    def problem(self) -> ControlProblem:
        return self.measurements[0].theory.problem

    @cached_property
    def ends_um(self) -> Floats:
        return np.array([measurement.theory.protocol.end_um for measurement in self.measurements])

    @cached_property
    def grid_um(self) -> Floats:
        return np.linspace(self.ends_um[0], self.ends_um[-1], 801)

    def cost_kt(self, uf_um: Floats) -> Floats:
        return self.problem.cost_kt(self.parameters["u0_um"], uf_um, self.parameters["tf_s"])

    @property
    def symmetric(self) -> bool:
        """Whether each end point costs as much as its mirror image about the start."""
        mirrored_um = 2 * self.parameters["u0_um"] - self.ends_um
        differences_kt = self.cost_kt(mirrored_um) - self.cost_kt(self.ends_um)
        return bool(np.abs(differences_kt).max() < SYMMETRY_KT)

    def predicted(self) -> dict[str, Any]:
        best_um = self.problem.best_end_um(self.parameters["u0_um"], self.parameters["tf_s"])
        return {
            **{key: self.parameters[key] for key in ("u0_um", "tf_s", "tf_over_tc")},
            "uf_theory_um": float(best_um),
            "work_theory_kt": float(self.cost_kt(best_um)),
        }


def scans_of(measurements: list[Measurement]) -> list[Scan]:
    groups = groupby(measurements, lambda measurement: measurement.setting.parameters["scan"])
    return [Scan(list(group)) for _, group in groups]


@dataclass(frozen=True, eq=False)
class _LinearFit:
    """`solver` turns the settings' mean works into the coefficients."""

    solver: Floats
    work_kt: Floats
    se_kt: Floats

    @classmethod
    def of(cls, columns: Floats, measurements: list[Measurement]) -> Self:
        # Measured errors would be poor weights: a mean of skewed trials is tied to its error.
        variances = np.array([m.theory.work_variance_kt2 for m in measurements])
        weights = np.sqrt([m.trials for m in measurements] / (variances + _LEAST_VARIANCE_KT2))
        solver = np.linalg.pinv(columns * weights[:, None], 1e-9) * weights
        work_kt, se_kt = np.array([(m.mean().value, m.mean().se) for m in measurements]).T
        return cls(solver, work_kt, se_kt)

    def at(self, columns: Floats) -> Measured[float]:
        shares = columns @ self.solver
        return Measured(float(shares @ self.work_kt), float(np.linalg.norm(shares * self.se_kt)))


def _with_errors(measurements: list[Measurement]) -> list[Measurement]:
    return [measurement for measurement in measurements if min(measurement.counts) >= 2]


@dataclass(frozen=True, eq=False)
class ScanFit:
    """A parabola plus a multiple of Ṽ through one scan. For the double well, that is a quartic.

    Attributes:
        curve_kt: The fit on `grid_um`, which spans the end points that were measured.
        minima_um: Every local minimum of the fit. An end of the scan counts if the fit falls to it.
        best_um: The lowest of them; of two mirror images that tie, the one on theory's side.
        undecided: Another minimum, which is not its mirror image, ties with it within the errors.
        curvature: Of the fit at uf = 0, in kT/µm². It changes sign at the critical time.
    """

    scan: Scan
    grid_um: Floats
    curve_kt: Floats
    minima_um: list[Measured[float]]
    best_um: Measured[float]
    least_kt: Measured[float]
    curvature: Measured[float]
    undecided: bool

    @property
    def at_edge(self) -> bool:
        return self.best_um.value in (self.grid_um[0], self.grid_um[-1])


def fit_scan(scan: Scan) -> ScanFit | None:
    """None if too few of its points have been measured."""
    measured, averaged = _with_errors(scan.measurements), scan.problem.averaged
    if len(measured) < FEWEST_POINTS:
        return None

    def columns(uf_um: Floats) -> Floats:
        return np.column_stack([np.ones_like(uf_um), uf_um, uf_um**2, averaged(uf_um)])

    ends_um = Scan(measured).ends_um
    fit = _LinearFit.of(columns(ends_um), measured)
    grid_um = Scan(measured).grid_um
    basis = columns(grid_um)
    curve_kt = basis @ fit.solver @ fit.work_kt
    minima = np.flatnonzero(_is_minimum(curve_kt))
    lowest = basis[curve_kt.argmin()]
    above = [fit.at(basis[index] - lowest) for index in minima]
    tied = [i for i, rise in enumerate(above) if rise.value <= _TIE_SIGMAS * rise.se]
    best = int(curve_kt[minima].argmin())
    mirrored = [i for i in tied if scan.symmetric and i in (best, len(minima) - 1 - best)]
    if mirrored:
        theory_um = scan.predicted()["uf_theory_um"]
        best = min(mirrored, key=lambda i: abs(grid_um[minima[i]] - theory_um))
    undecided = len(tied) > max(len(mirrored), 1)

    # Redraw the points within their errors, and see how far each minimum wanders.
    noise = np.random.default_rng(0).normal(size=(_DRAWS, len(measured))) * fit.se_kt
    redrawn = _is_minimum((fit.work_kt + noise) @ (basis @ fit.solver).T)
    minima_um = []
    for place_um in grid_um[minima].tolist():
        away_um = np.where(redrawn, np.abs(grid_um - place_um), np.inf).min(axis=1)
        minima_um.append(Measured(place_um, float(np.sqrt(np.mean(away_um**2)))))
    curvature = Measured(math.nan, math.nan)
    if ends_um[0] < 0 < ends_um[-1]:
        curvature = fit.at(np.array([0, 0, 2, float(averaged(0.0, derivative=2))]))
    least_kt = fit.at(basis[minima[best]])
    best_um = minima_um[best]
    return ScanFit(scan, grid_um, curve_kt, minima_um, best_um, least_kt, curvature, undecided)


def _is_minimum(curves: Floats) -> Any:
    steps = np.diff(curves, prepend=np.inf, append=np.inf)
    return (steps[..., :-1] < 0) & (steps[..., 1:] >= 0)


@dataclass(frozen=True)
class CriticalTime:
    """The measured critical time. The 95 % interval holds both of its errors."""

    value_s: float
    se_s: float
    calibration_se_s: float
    interval_s: tuple[float, float]


def fit_critical_time(
    results: WorkResults, tc_gradient: Floats, depth_se: float = 0.0
) -> CriticalTime | None:
    """Fit c + a·(theory's dragging) + b·Ṽ(uf) to all scans, and find the tf that is flat at 0.

    None if the penalty has no critical time, or the data cannot tell the two terms apart.

    Args:
        tc_gradient: How the true critical time moves with errors of the calibration.
        depth_se: The relative error of the penalty's depth, where the gradient does not hold it.
    """
    measured = _with_errors(results.measurements)
    if len(measured) < FEWEST_POINTS or math.isnan(results.tc_s.value):
        return None
    predictions = [measurement.theory.prediction for measurement in measured]
    columns = np.array([(1, p.dragging_kt, p.penalty_kt) for p in predictions])
    fit = _LinearFit.of(columns, measured)
    dragging, penalty = fit.at(np.array([0.0, 1, 0])), fit.at(np.array([0.0, 0, 1]))
    clear = all(term.value > 4 * term.se for term in (dragging, penalty))
    if not clear or np.linalg.matrix_rank(columns, 1e-6) < 3:
        return None
    bead = results.problem.bead
    cost = float(cost_kt_per_um2(bead, results.tc_s.value)) * penalty.value / dragging.value
    tc_s = duration_s(bead, cost)
    leverage_s = (duration_s(bead, cost / 1.001) - tc_s) / 0.001  # tc itself, without memory.
    slopes = leverage_s * (fit.solver[1] / dragging.value - fit.solver[2] / penalty.value)
    variances = (slopes * fit.se_kt) ** 2
    reported = np.array([measurement.theory.reported_gradient() for measurement in measured])
    calibration_se_s = propagated(slopes @ reported - tc_gradient, results.covariance)
    calibration_se_s = math.hypot(calibration_se_s, leverage_s * depth_se)

    # Student's factor, with Satterthwaite's degrees of freedom, matters for few repetitions.
    total = float(variances.sum()) + calibration_se_s**2
    freedom = total**2 / np.sum(variances**2 / [m.trials - 2 for m in measured])
    half_s = float(stdtrit(freedom, 0.975)) * math.sqrt(total)
    se_s = math.sqrt(variances.sum())
    return CriticalTime(tc_s, se_s, calibration_se_s, (tc_s - half_s, tc_s + half_s))
