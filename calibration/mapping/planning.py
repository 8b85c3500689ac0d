"""Fit the calibration into the time given, and say what flatness that buys."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from calibration.bench import Bench
from calibration.local_map import as_point
from calibration.mapping.record import Method, Plan, StepName
from calibration.mapping.route import REFERENCE_SHARE, VERIFY_POINTS, Stop, grid_stops, verify_stops
from calibration.mapping.steering import mesh
from calibration.mapping.surface import terms
from calibration.probes import REST_S, reachable_um
from calibration.trap import SHORTEST_S
from protocols.bead import Bead
from protocols.sequence import Floats, Point

LAG_SHARE = 0.85
"""Of the rig's lag limit, while stepping."""
USUAL_EXCESS = 1.5
"""A plan promises a median. Chance takes a spread beyond this many times that once in twenty."""
SHORTEST_DWELL_S = 1.0
LONGEST_TAKE_S = 20.0

_PREPARE_S = 8.0
_RESERVE_S = 3.0
_SCAN_SHARE, _SHORTEST_SCAN_S, _LONGEST_SCAN_S = 0.08, 20.0, 300.0
_TRAVEL_SHARE = 0.15  # A finer grid is worth up to this much of the grid's time.
_DETOUR_SHARE, _MOST_REFERENCES = 0.04, 12  # Of that time, for the ways home and back.
_LEAST_SPREAD = 0.01  # However long one measures, a field has ripples that no cubic follows.
_MEAN_OVER_CENTRE = 0.9  # A deflector is most efficient near the middle of its band.


def spread_of(stiffness: Floats) -> Floats:
    """(max − min) / (2 · mean), along the last axis."""
    return np.asarray(np.ptp(stiffness, axis=-1) / (2 * stiffness.mean(axis=-1)))


@dataclass(frozen=True)
class Conditions:
    """What a plan depends on. `half_um` is half the field's width and height."""

    bead: Bead
    max_lag_um: float
    half_um: Point
    travel_s: Callable[[float], float]

    @classmethod
    def of(cls, bench: Bench) -> Self:
        half_um = as_point(np.ptp(reachable_um(bench), axis=0) / 2)
        return cls(bench.bead, bench.limits.max_lag_um, half_um, bench.travel_s)


def overhead_s(travel_s: Callable[[float], float], places_um: Sequence[Point]) -> float:
    """The time, beyond measuring, for going from the first place through all the others."""
    legs = itertools.pairwise(places_um)
    return sum(travel_s(math.dist(start, end)) + REST_S for start, end in legs)


def make_plan(conditions: Conditions, minutes: float, method: Method) -> Plan:
    """With less than `shortest_minutes`, the plan overruns."""
    total_s, half_um = 60 * minutes, conditions.half_um

    def overhead_of(stops: list[Stop], start: Point = (0, 0), end: Sequence[Point] = ()) -> float:
        places = np.array([start, *(stop.place for stop in stops), *end]) * half_um
        # Much of the way is under a trap weaker than at the centre.
        return 1.15 * overhead_s(conditions.travel_s, places.tolist())

    def verify_s(count: int) -> float:
        stops = verify_stops(5, count)
        return overhead_of(stops, (-1, -1), [(0, 0)]) + count * SHORTEST_DWELL_S

    few, many = VERIFY_POINTS
    verify_points = many if verify_s(many) < 0.15 * total_s else few
    least_s: dict[StepName, float] = {
        "prepare": _PREPARE_S,
        "scale": SHORTEST_S,
        "amplitude": 14.0,
        "grid": overhead_of(grid_stops(4, False)) + 16 * SHORTEST_DWELL_S,
        "fit": 0.0,
        "verify": verify_s(verify_points),
        "save": 0.0,
    }
    spare_s = max(total_s - _RESERVE_S - sum(least_s.values()), 0.0)
    scan_s = _SCAN_SHARE * spare_s
    scan_s = min(scan_s, _LONGEST_SCAN_S) if scan_s >= _SHORTEST_SCAN_S else 0.0
    extra_s: dict[StepName, float] = {
        "scale": min(0.015 * spare_s, 100.0),
        "amplitude": (0.05 if method == "active" else 0.02) * spare_s,
        "verify": 0.04 * spare_s + scan_s,
    }
    extra_s["grid"] = spare_s - sum(extra_s.values())
    step_s = {name: seconds + extra_s.get(name, 0.0) for name, seconds in least_s.items()}

    grid_s = step_s["grid"]
    survey = method == "active" and overhead_of(grid_stops(5, True)) < 0.36 * grid_s
    roomy = [n for n in range(6, 10) if overhead_of(grid_stops(n, False)) < _TRAVEL_SHARE * grid_s]
    side = max(roomy, default=5 if overhead_of(grid_stops(5, False)) < 0.5 * grid_s else 4)
    references = 0
    if REFERENCE_SHARE * (grid_s - overhead_of(grid_stops(side, survey))) > 8 * SHORTEST_DWELL_S:
        detour_s = 2 * overhead_of([Stop("reference", 0, (1.0, 0.5), 0.0)])
        references = min(2 + int(_DETOUR_SHARE * grid_s / detour_s), _MOST_REFERENCES)
    stops = grid_stops(side, survey, references)
    measuring_s = (grid_s - overhead_of(stops)) * (1 - REST_S / LONGEST_TAKE_S)
    shortest_s = sum(least_s.values()) - least_s["verify"] + verify_s(few) + _RESERVE_S
    noise_spread = _noise_spread(stops, measuring_s * _information_per_s(conditions, method))
    return Plan(
        method,
        minutes,
        side,
        survey,
        verify_points,
        step_s,
        math.hypot(noise_spread, _LEAST_SPREAD),
        math.ceil(shortest_s / 6) / 10,
        scan_s,
        references,
    )


def _information_per_s(conditions: Conditions, method: Method) -> float:
    """About ln c: each axis gives 1/2τ by thermal motion, and a lag lag²/(kT/κ) times that."""
    bead = conditions.bead
    lag_um = 0.97 * LAG_SHARE * conditions.max_lag_um if method == "active" else 0.0
    gain = _MEAN_OVER_CENTRE * lag_um**2 / bead.variance_um2
    return (2 + gain) * _MEAN_OVER_CENTRE / (2 * bead.relaxation_s)


def _noise_spread(stops: list[Stop], information: float) -> float:
    """The median spread of the error of a cubic through these stops."""
    layout = ((0.0, 0.0), 1.0, 3)
    design = terms(0.975 * np.transpose([stop.place for stop in stops]), *layout)
    weights = information * np.array([stop.share for stop in stops])
    root = np.linalg.cholesky(np.linalg.inv(design.T * weights @ design))
    draws = np.random.default_rng(0).standard_normal((400, root.shape[0])) @ root.T
    errors = draws @ terms(mesh(((-1, -1), (1, 1))), *layout).T
    return float(np.median(np.ptp(errors, axis=1)) / 2)
