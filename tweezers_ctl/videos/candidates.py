"""What could be the bead in a recording. Dust on the sensor looks like one, but never moves."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations, islice
from typing import Any

import numpy as np

from protocols.measured import significant
from protocols.sequence import Floats
from tweezers_ctl.tracking.binning import Image
from tweezers_ctl.tracking.survey import Candidate, survey_beads
from tweezers_ctl.tracking.tracker import SMALLEST_DIAMETER_PX, Spot, Tracker
from tweezers_ctl.videos.frames import StoredFrame
from tweezers_ctl.videos.ringless import survey_spots, with_rings

# Close together for a bead that runs, and far apart for one that creeps.
_SAMPLED_FRAMES = (0, 1, 2, 3, 5, 8, 16, 32, 64, 128)
_SURVEYED_FRAMES = 3
_MOST_CANDIDATES = 60
_MOST_SPOTS = 8
_LISTED = 6
_CLEAR_SHARE = 0.8
_SAME_DIAMETERS = 0.6
_RESIZINGS = (1.0, 1.12, 0.9, 1.25)
_STILL_PX = 0.05
_STILL_NOISES = 2.5
_LIKE_STRENGTHS = 2
_MEDIAN_APART_SIGMAS = 2 * math.sqrt(math.log(2))  # Of two points of a round Gaussian.


@dataclass(frozen=True)
class Sighting:
    """A candidate over several frames, at its place in the first of them that shows it.

    Attributes:
        motion_px: RMS along an axis.
        clear_share: Of the frames, those in which the tracker trusts it.
        ringless: It is followed through the filter that gives it a ring.
    """

    x_px: float
    y_px: float
    diameter_px: float
    dark_centre: bool
    motion_px: float
    moves: bool
    clear_share: float
    strength: float
    ringless: bool

    def __str__(self) -> str:
        motion = f"moves by {significant(self.motion_px, 2)} px" if self.moves else "does not move"
        return (
            f"about {self.diameter_px:.0f} px across, with a "
            f"{'dark' if self.dark_centre else 'bright'} centre, at {self.x_px:.0f},"
            f"{self.y_px:.0f}; it {motion}"
        )

    @property
    def options(self) -> str:
        near = f"--near {self.x_px:.0f},{self.y_px:.0f}"
        looks = " --invert" * self.dark_centre + " --ringless" * self.ringless
        return f"--diameter-px {self.diameter_px:.0f} {near}{looks}"

    def summary(self) -> dict[str, Any]:
        keys = ("x_px", "y_px", "diameter_px", "dark_centre", "ringless", "motion_px", "moves")
        return {key: getattr(self, key) for key in keys}


def sample_images(frames: Iterable[StoredFrame]) -> list[Image]:
    """A few from the start, and the last of those that were read."""
    kept, last = [], None
    images = (frame.image for frame in frames if frame.image is not None)
    for number, image in enumerate(islice(images, _SAMPLED_FRAMES[-1] + 1)):
        if number in _SAMPLED_FRAMES:
            kept.append(image)
        last = None if number in _SAMPLED_FRAMES else image
    return [each for each in [*kept, last] if each is not None and each.shape == kept[0].shape]


def find_candidates(
    images: Sequence[Image], diameter_px: float | None = None, dark_centre: bool | None = None
) -> list[Sighting]:
    """The likeliest bead first: what moves, then what is clear, then what is near the middle."""
    sizes_px = None if diameter_px is None else (diameter_px, diameter_px)
    noise = pixel_noise(images[:2])
    found: list[tuple[Sighting, list[Spot]]] = []
    for at in sorted(set(np.linspace(0, len(images) - 1, _SURVEYED_FRAMES).astype(int).tolist())):
        for one in survey_beads(images[at], sizes_px, dark_centre)[:_MOST_CANDIDATES]:
            if not any(_is_same(one, known, spots[at]) for known, spots in found):
                found.append(_sighting(one, images, at, noise))
    kept = _ranked(found, images)
    if kept and kept[0].moves and kept[0].clear_share >= _CLEAR_SHARE:
        return kept
    for one in survey_spots(images[0], noise, diameter_px, dark_centre)[:_MOST_SPOTS]:
        found.append(_sighting(one, images, 0, noise, ringless=True))
    return _ranked(found, images)


def _ranked(found: list[tuple[Sighting, list[Spot]]], images: Sequence[Image]) -> list[Sighting]:
    """Each thing once, as it is best followed."""
    kept: list[Sighting] = []
    for one, spots in sorted(found, key=lambda each: (-each[0].clear_share, each[0].ringless)):
        # What a single frame of many shows is an accident of the noise.
        seen = len(_places_px(spots)) >= min(2, len(images) - 1)
        apart = (math.dist((one.x_px, one.y_px), (k.x_px, k.y_px)) / k.diameter_px for k in kept)
        if seen and min(apart, default=math.inf) > _SAME_DIAMETERS:
            kept.append(one)
    middle_px = (np.array(images[0].shape[::-1]) - 1) / 2

    def standing(one: Sighting) -> tuple[bool, bool]:
        return not one.moves, one.clear_share < _CLEAR_SHARE

    first = min(kept, key=lambda one: (standing(one), -one.strength), default=None)
    strongest = first.strength if first else 0.0

    def rank(one: Sighting) -> tuple[tuple[bool, bool], float, float]:
        weaker = max(strongest / one.strength, _LIKE_STRENGTHS)
        return standing(one), weaker, math.dist((one.x_px, one.y_px), middle_px)

    return sorted(kept, key=rank)


def listed(candidates: Sequence[Sighting]) -> str:
    """A line for each, with the options that follow it."""
    lines = [f"\n  {n}. {one}: {one.options}" for n, one in enumerate(candidates[:_LISTED], 1)]
    more = len(candidates) - _LISTED
    return "".join(lines) + f"\n  and {more} more." * (more > 0)


def is_still(motion_px: float, noise: float, contrast: float) -> bool:
    """Noise moves a position by about its share of the contrast, in pixels, whatever the size."""
    return motion_px < max(_STILL_PX, _STILL_NOISES * noise / contrast)


def pixel_noise(images: Sequence[Image]) -> float:
    """From the change between two frames, most of whose pixels see nothing move."""
    rows = slice(None, None, max(len(images[0]) // 100, 1))
    change = np.abs(np.nan_to_num(images[-1][rows].astype(np.float64) - images[0][rows]))
    rounding = 0.3 if images[0].dtype.kind in "iu" else 0.0
    return max(float(np.median(change)), rounding)


def _is_same(one: Candidate, known: Sighting, spot: Spot) -> bool:
    apart_px = math.dist((one.x_px, one.y_px), (spot.x_px, spot.y_px))
    return apart_px < _SAME_DIAMETERS * max(one.diameter_px, known.diameter_px)


def _sighting(
    one: Candidate, images: Sequence[Image], at: int, noise: float, ringless: bool = False
) -> tuple[Sighting, list[Spot]]:
    """With the diameter, of those near the measured one, that gives the most trusted frames."""
    tries = []
    for factor in _RESIZINGS:
        diameter_px = max(round(factor * one.diameter_px), SMALLEST_DIAMETER_PX)
        seen = [with_rings(each, diameter_px) for each in images] if ringless else images
        tries.append((diameter_px, _followed(one, diameter_px, seen, at)))
        if all(spot.ok for spot in tries[-1][1]):
            break
    diameter_px, spots = max(tries, key=lambda each: sum(spot.ok for spot in each[1]))
    places_px = _places_px(spots)
    x_px, y_px = places_px[0].tolist() if len(places_px) else (one.x_px, one.y_px)
    # Medians, since a bead that brushes past a speck would seem to move it.
    apart_px = [math.dist(*pair) for pair in combinations(places_px.tolist(), 2)]
    motion_px = float(np.median(apart_px or [0.0])) / _MEDIAN_APART_SIGMAS
    moves, share = not is_still(motion_px, noise, one.contrast), np.mean([s.ok for s in spots])
    place = x_px, y_px, diameter_px, one.dark_centre
    return Sighting(*place, motion_px, moves, float(share), one.strength, ringless), spots


def _followed(one: Candidate, diameter_px: float, images: Sequence[Image], at: int) -> list[Spot]:
    """Both ways from the image in which it was found."""

    def through(part: Sequence[Image]) -> list[Spot]:
        tracker = Tracker(
            diameter_px, lenient=True, max_step_px=diameter_px, dark_centre=one.dark_centre
        )
        return [tracker.locate(part[0], (one.x_px, one.y_px)), *map(tracker.locate, part[1:])]

    return through(images[at::-1])[:0:-1] + through(images[at:])


def _places_px(spots: Sequence[Spot]) -> Floats:
    places_px = np.array([(spot.x_px, spot.y_px) for spot in spots]).reshape(-1, 2)
    return np.asarray(places_px[np.isfinite(places_px[:, 0])])
