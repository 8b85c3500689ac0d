"""Which of the beads in a frame is the one being followed, when that is in doubt."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import linear_sum_assignment

from protocols.sequence import Floats

# Touching beads are about a diameter apart, so a shorter step cannot reach a neighbour.
STEP_DIAMETERS = 0.75
_FARTHEST_DIAMETERS = 1.5
_MERGED_DIAMETERS = 0.85
_SAME_SHIFT_DIAMETERS = 0.2
_COASTING_FRAMES = 10
_SMOOTHED_FRAMES = 3
_JUMP_STEPS, _LEAST_JUMP_PX = 8, 3.0
_MOST_WITNESSES = 20


@dataclass(eq=False)
class Trail:
    """One bead. `missed` counts the frames since it was last seen, at `place_px`."""

    place_px: Floats
    velocity_px: Floats = field(default_factory=lambda: np.zeros(2))
    missed: int = 0
    steps: int = 0

    @property
    def expected_px(self) -> Floats:
        return self.place_px + self.velocity_px * min(self.missed + 1, _COASTING_FRAMES)

    def distances_px(self, places_px: Floats) -> Floats:
        """It may have gone on, or stopped."""
        stopped, gone_on = (np.hypot(*(places_px - p).T) for p in (self.place_px, self.expected_px))
        return np.asarray(np.minimum(gone_on, stopped + 0.5 * math.hypot(*self.velocity_px)))

    def move_to(self, place_px: Floats) -> None:
        self.steps += 1
        change_px = (place_px - self.place_px) / (self.missed + 1) - self.velocity_px
        self.velocity_px = self.velocity_px + change_px / min(self.steps, _SMOOTHED_FRAMES)
        self.place_px, self.missed = place_px, 0


@dataclass(frozen=True)
class Verdict:
    """`index` is that of the followed bead among those seen, or None if it is not among them.

    `witnessed` says whether other beads made the same jump of `shift_px`.
    """

    index: int | None
    shift_px: float
    witnessed: bool
    merged: bool


class Scene:
    """The followed bead and all the others, each kept apart by its own trail.

    Args:
        before: The beads of the last frames in which all was well, the latest last.
        step_px: The followed bead's usual step.
    """

    def __init__(self, own: Trail, before: Sequence[Floats], diameter_px: float, step_px: float):
        self.own, self._diameter_px, self._step_px = own, diameter_px, step_px
        self.others: list[Trail] = []
        earlier_px = self._without_own(before[-2]) if len(before) > 1 else []
        for place_px in self._without_own(before[-1]):
            self.others.append(trail := Trail(place_px))
            moved_px = min((place_px - each for each in earlier_px), key=_length, default=None)
            if moved_px is not None and _length(moved_px) < _FARTHEST_DIAMETERS * diameter_px:
                trail.velocity_px, trail.steps = moved_px, 1

    def update(
        self, places_px: Floats, shape: tuple[int, ...], stays: Callable[[Floats], bool]
    ) -> Verdict:
        """`places_px` has every bead of a new frame; `stays` says if one is there in the next."""
        shift_px = self._common_shift_px(places_px, shape)
        witnessed = bool(shift_px.any())
        if not witnessed:
            shift_px = self._lone_shift_px(places_px, shape, stays)
        trails = [self.own, *self.others]
        for trail in trails if shift_px.any() else ():
            trail.place_px, trail.velocity_px = trail.place_px + shift_px, np.zeros(2)
        free, taken = list(range(len(places_px))), dict[Trail, int]()
        # Those seen last choose first, so a bead that passes keeps its own trail.
        for missed in sorted({trail.missed for trail in trails}):
            taken |= self._matched([t for t in trails if t.missed == missed], places_px, free)
        alone = not self.others and not self.own.missed and len(places_px) == 1
        if (
            alone
            and free
            and _room_px(places_px[0], shape) > _FARTHEST_DIAMETERS * self._diameter_px
        ):
            taken[self.own] = free.pop()  # Nothing comes in from the edge that fast.
        self._settle_rivalry(taken, places_px)
        for trail in trails:
            if trail in taken:
                trail.move_to(places_px[taken[trail]])
            else:
                trail.missed += 1
        self.others = [trail for trail in self.others if self._matters(trail)]
        self.others += [Trail(places_px[index]) for index in free]
        merged = any(self._covers(trail, self.own.place_px) for trail in self.others)
        return Verdict(taken.get(self.own), _length(shift_px), witnessed, merged)

    def _without_own(self, places_px: Floats) -> list[Floats]:
        return [p for p in places_px if math.dist(p, self.own.place_px) > self._diameter_px / 4]

    def _covers(self, trail: Trail, place_px: Floats) -> bool:
        return math.dist(trail.place_px, place_px) < _MERGED_DIAMETERS * self._diameter_px

    def _settle_rivalry(self, taken: dict[Trail, int], places_px: Floats) -> None:
        """Two beads seen as one count as the other. The followed one is back once they part."""
        if (own := taken.get(self.own)) is None:
            return
        own_px = self.own.distances_px(places_px)
        for other in self.others:
            other_px, theirs = other.distances_px(places_px), taken.get(other)
            if theirs is None:
                if other.steps and other_px[own] < _MERGED_DIAMETERS * self._diameter_px:
                    taken[other] = taken.pop(self.own)
                    return
                continue
            # If the other's trail lay between the two, it says little of which is which.
            parting = self.own.missed and self._covers(other, self.own.place_px)
            if parting and own_px[theirs] < own_px[own]:
                taken[self.own], taken[other] = theirs, own
                return

    def _matched(self, trails: list[Trail], places_px: Floats, free: list[int]) -> dict[Trail, int]:
        """Takes those that it matches out of `free`."""
        distances_px = np.array([trail.distances_px(places_px[free]) for trail in trails])
        farthest_px = _FARTHEST_DIAMETERS * self._diameter_px
        wandered_px = 3 * self._step_px * math.sqrt(self.own.missed)
        own_px = min(STEP_DIAMETERS * self._diameter_px + wandered_px, farthest_px)
        if any(self._covers(other, self.own.place_px) for other in self.others):
            own_px = farthest_px if self.own.missed else own_px  # They may part either way round.
        reach_px = np.array([own_px if trail is self.own else farthest_px for trail in trails])
        within = distances_px <= reach_px[:, None]
        rows, columns = linear_sum_assignment(np.where(within, distances_px, farthest_px) ** 2)
        taken = {trails[i]: free[j] for i, j in zip(rows, columns, strict=True) if within[i, j]}
        free[:] = [index for index in free if index not in taken.values()]
        return taken

    def _common_shift_px(self, places_px: Floats, shape: tuple[int, ...]) -> Floats:
        """A jump that takes the followed bead to one of these places, and the others too."""
        latest = min((trail.missed for trail in self.others), default=0)
        others = [trail for trail in self.others if trail.missed == latest]
        best_px = np.zeros(2)
        if not others or len(places_px) < 2 or self.own.missed != latest:
            return best_px
        least_px = np.median([trail.distances_px(places_px).min() for trail in others]) / 3
        least_px = min(least_px, _SAME_SHIFT_DIAMETERS * self._diameter_px)
        others.sort(key=lambda trail: math.dist(trail.place_px, self.own.place_px))
        for shift_px in places_px - self.own.place_px:
            moved_px = [trail.place_px + shift_px for trail in others[:_MOST_WITNESSES]]
            misses_px = [
                np.hypot(*(places_px - each).T).min()
                for each in moved_px
                if _room_px(each, shape) > self._diameter_px / 2
            ]
            # In a crowd, any shift brings one or two near to some other.
            if len(misses_px) >= len(moved_px) / 3 and np.median(misses_px) < least_px:
                best_px, least_px = shift_px, np.median(misses_px)
        return best_px

    def _lone_shift_px(
        self, places_px: Floats, shape: tuple[int, ...], stays: Callable[[Floats], bool]
    ) -> Floats:
        """A jump after which the bead rests again, and that takes any others out of view."""
        least_px = max(_JUMP_STEPS * self._step_px, _LEAST_JUMP_PX)
        trails = [self.own, *(trail for trail in self.others if not trail.missed)]
        if not self.own.missed and all(
            (t.distances_px(places_px) > least_px).all() for t in trails
        ):
            for place_px in sorted(places_px, key=lambda each: math.dist(each, self.own.place_px)):
                shift_px = place_px - self.own.place_px
                rooms_px = [_room_px(trail.place_px + shift_px, shape) for trail in trails[1:]]
                if max(rooms_px, default=0.0) < self._diameter_px / 2 and stays(place_px):
                    return np.asarray(shift_px)
        return np.zeros(2)

    def _matters(self, trail: Trail) -> bool:
        """One that vanished where the followed bead was must not come back as that."""
        hidden = self._covers(trail, self.own.place_px) and trail.missed <= self.own.missed + 1
        return trail.missed < _COASTING_FRAMES or hidden


def _length(step_px: Floats) -> float:
    return math.hypot(*step_px)


def _room_px(place_px: Floats, shape: tuple[int, ...]) -> float:
    """To the nearest edge."""
    return float(min(*place_px, shape[1] - 1 - place_px[0], shape[0] - 1 - place_px[1]))
