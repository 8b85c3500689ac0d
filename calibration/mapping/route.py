"""Where the wizard measures. Places run from −1 to 1 across the field."""

from dataclasses import dataclass, replace

import numpy as np

from calibration.mapping.record import Plan, PointKind
from protocols.sequence import Point

_SURVEY_SIDE = 4
_SURVEY_SHARE = 0.2
REFERENCE_SHARE = 0.06
# By how many edges a point touches. A cubic is least sure of itself in the corners; yet more
# time there would cost the position map, which is judged over the whole field.
_WEIGHTS = (1.0, 1.05, 1.9)
_VERIFY_TOUR = (
    (-0.9, -0.9), (0.1, -0.5), (0.9, -0.9), (0.5, 0.1), (0.9, 0.9), (-0.1, 0.5), (-0.9, 0.9),
    (-0.5, -0.1),
)  # fmt: skip
_SHORT_VERIFY_TOUR = ((-0.9, -0.9), (-0.1, -0.9), (-0.1, -0.1))
VERIFY_POINTS = (len(_SHORT_VERIFY_TOUR), len(_VERIFY_TOUR))


@dataclass(frozen=True)
class Stop:
    """`share` is of the measuring time of its step."""

    stage: PointKind
    number: int
    place: Point
    share: float


def _spiral(stage: PointKind, side: int, share: float, outward: bool) -> list[Stop]:
    """Its outer end is the corner (−1, −1)."""
    nodes = np.linspace(-1, 1, side)
    cells = np.stack(np.meshgrid(nodes, nodes), axis=-1)
    places: list[list[float]] = []
    while cells.size:
        places.extend(cells[0].tolist())
        cells = np.rot90(cells[1:])
    if outward:
        places.reverse()
    weights = [_WEIGHTS[(abs(x) > 0.999) + (abs(y) > 0.999)] for x, y in places]
    return [
        Stop(stage, number, (x, y), share * weight / sum(weights))
        for number, ((x, y), weight) in enumerate(zip(places, weights, strict=True))
    ]


def grid_stops(side: int, survey: bool, references: int = 0) -> list[Stop]:
    """The first pass winds outward, so that the map is known a little way ahead of the bead."""
    stops = _spiral("grid", side, 1 - _SURVEY_SHARE * survey, outward=not survey)
    if survey:
        stops[:0] = _spiral("survey", _SURVEY_SIDE, _SURVEY_SHARE, outward=True)
    return _with_references(stops, references) if references else stops


def _with_references(stops: list[Stop], count: int) -> list[Stop]:
    """With stops at home: first, last, and evenly in time between."""
    elapsed = np.cumsum([0.0, *(stop.share for stop in stops)])
    places = np.abs(elapsed - np.linspace(0, 1, count)[:, None]).argmin(axis=1)
    route = [replace(stop, share=(1 - REFERENCE_SHARE) * stop.share) for stop in stops]
    for number, place in enumerate(places.tolist()):
        route.insert(place + number, Stop("reference", number, (0.0, 0.0), REFERENCE_SHARE / count))
    return route


def verify_stops(side: int, count: int) -> list[Stop]:
    """Middles of the grid's cells, as far from any measured point as can be."""
    nodes = np.linspace(-1, 1, side)
    middles = (nodes[1:] + nodes[:-1]) / 2
    tour = np.array(_VERIFY_TOUR if count == len(_VERIFY_TOUR) else _SHORT_VERIFY_TOUR)
    places = middles[np.abs(tour[:, :, None] - middles).argmin(axis=2)]
    return [Stop("verify", n, (x, y), 1 / count) for n, (x, y) in enumerate(places.tolist())]


def stops_of(plan: Plan, verify: bool) -> list[Stop]:
    if verify:
        return verify_stops(plan.side, plan.verify_points)
    return grid_stops(plan.side, plan.survey, plan.references)
