"""Dust on the sensor: seeing that there is some, and making a flat field of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from calibration.flat_field import FlatField
from protocols.sequence import Floats, Point
from tweezers_ctl.tracking.binning import as_pixels, bin_whole, cell_of
from tweezers_ctl.tracking.survey import survey_beads
from tweezers_ctl.tracking.tracker import Tracker
from tweezers_ctl.trials import RawFrame

REACH_DIAMETERS = 0.9
"""How far from its centre a bead hides the sensor. Beyond that it has only faint fringes."""
Offsets = NDArray[np.complex128]
"""From a bead's centre, as x + iy in diameters."""

_BINS_ACROSS = 34  # Two to each of the tracker's cells.
_FEWEST_ACROSS, _MOST_BINS = 12, 600_000  # A small bead in a large field gets coarser bins.
_FRINGE_DIAMETERS = 3.0
_PROFILE_KNOTS = 24
_SMOOTHING_BINS = 1.5
_FAINTEST = 0.015  # A shadow this deep moves a bead by up to a thousandth of its diameter.
_NOISES = 9.0


@dataclass(frozen=True, eq=False)
class Picture:
    """The mean of some frames in bins, as a share of their usual light, and the beads in it."""

    shares: Floats
    offset_px: tuple[int, int]
    bin_px: int
    diameter_px: float
    dark_centre: bool
    beads_px: list[Point]

    @classmethod
    def of(cls, frames: Sequence[RawFrame], diameter_px: float, dark_centre: bool) -> Self:
        coarse_px = min(diameter_px // _FEWEST_ACROSS, np.sqrt(frames[0].image.size / _MOST_BINS))
        bin_px = max(1, round(diameter_px / _BINS_ACROSS), round(coarse_px))
        light = np.mean([bin_whole(as_pixels(f.image), bin_px) for f in frames], axis=0)
        _, (left, top), image = frames[len(frames) // 2]
        beads = survey_beads(image, (diameter_px, diameter_px), dark_centre)
        beads_px = [(bead.x_px + left, bead.y_px + top) for bead in beads]
        shares = light / max(float(np.median(light)), 1.0)
        picture = cls(shares, (left, top), bin_px, diameter_px, dark_centre, beads_px)
        picture._divide_fringes_out()
        return picture

    @property
    def bins_across(self) -> float:
        return self.diameter_px / self.bin_px

    def in_bins(self, place_px: Point) -> Point:
        x, y = (cell_of(place_px[axis] - self.offset_px[axis], self.bin_px) for axis in (0, 1))
        return x, y

    def around(self, x: float, y: float, diameters: float) -> tuple[tuple[slice, slice], Offsets]:
        """The bins this near to a place along each axis, and where they lie from it."""
        reach = diameters * self.bins_across
        rows, columns = (
            slice(max(math.ceil(at - reach), 0), min(max(math.ceil(at + reach), 0), length))
            for at, length in zip((y, x), self.shares.shape, strict=True)
        )
        down, along = np.ogrid[rows, columns]
        return (rows, columns), np.asarray(
            along - x + 1j * (down - y), np.complex128
        ) / self.bins_across

    def free_of_beads(self, but_px: Point | None = None) -> NDArray[np.bool_]:
        free = np.ones(self.shares.shape, np.bool_)
        for place_px in self.beads_px:
            if but_px is None or math.dist(place_px, but_px) > self.diameter_px / 2:
                window, offsets = self.around(*self.in_bins(place_px), REACH_DIAMETERS)
                free[window] &= np.abs(offsets) > REACH_DIAMETERS
        return free

    def _divide_fringes_out(self) -> None:
        """A bead's faint outer rings would pass for dust, and leave a ghost in the flat field."""
        free = self.free_of_beads()
        ratios = self.shares / np.maximum(_background(self.shares, free, self.bins_across), 1e-3)
        for place_px in self.beads_px:
            window, offsets = self.around(*self.in_bins(place_px), _FRINGE_DIAMETERS)
            radii = np.abs(offsets)
            counted = free[window] & (radii < _FRINGE_DIAMETERS)
            circles = np.rint(radii[counted] * self.bins_across).astype(np.int64)
            if len(known := np.flatnonzero(np.bincount(circles) > self.bins_across)):
                medians = ndimage.median(ratios[window][counted], circles, known)
                fringes = np.interp(radii, known / self.bins_across, medians, right=1)
                self.shares[window] /= np.maximum(fringes, 0.5)


def shows_dirt(picture: Picture, flat_field: FlatField | None, trapped_px: Point) -> bool:
    """Whether there are shadows that the flat field does not explain, on the trapped bead too."""
    shares = picture.shares
    if flat_field:
        shape = tuple(length * picture.bin_px for length in shares.shape)
        shares = shares / flat_field.light(picture.offset_px, shape, picture.bin_px)
    free = picture.free_of_beads()
    departure = np.where(free, shares - _background(shares, free, picture.bins_across), 0.0)
    # The bead was found with the dust still on it.
    tracker = Tracker(picture.bins_across, dark_centre=picture.dark_centre)
    spot = tracker.refine(shares, *picture.in_bins(trapped_px))
    if math.isfinite(spot.x_px):
        window, offsets = picture.around(spot.x_px, spot.y_px, REACH_DIAMETERS)
        on_bead = (np.abs(offsets) <= REACH_DIAMETERS) & picture.free_of_beads(trapped_px)[window]
        # Even so no bead is perfect, and what is left counts only half.
        departure[window][on_bead] = _unlike_a_bead(shares[window][on_bead], offsets[on_bead]) / 2
    return bool(np.abs(_smoothed(departure)).max() > _noticeable(shares))


def flat_field_from(pictures: Sequence[Picture]) -> FlatField:
    """What pictures of one region share, once their beads are left out.

    Dust stays where it is. Whatever is in only some of them was adrift in the sample, so where they
    differ the plainest one counts. Where all have a bead, the light around it stands in.
    """
    shares = np.array([picture.shares for picture in pictures])
    free = np.array([picture.free_of_beads() for picture in pictures])
    seen = np.asarray(free.any(axis=0))
    background = _background(_mean_of(shares, free), seen, pictures[0].bins_across)
    departures = np.array([_smoothed(each) for each in np.where(free, shares - background, 0.0)])
    plainest = np.where(free, np.abs(departures), np.inf).argmin(axis=0)
    agreeing = np.abs(departures - np.choose(plainest, departures)) <= _noticeable(shares[0])
    light = np.where(seen, _mean_of(shares, free & agreeing), background)
    return FlatField.of(light, pictures[0].offset_px, pictures[0].bin_px)


def _mean_of(layers: Floats, counted: NDArray[np.bool_]) -> Floats:
    return np.asarray((layers * counted).sum(axis=0) / np.maximum(counted.sum(axis=0), 1))


def _background(shares: Floats, counted: NDArray[np.bool_], bins_across: float) -> Floats:
    """The median over a square too large for one bead to cover, from a sample of the bins."""
    step, side = max(int(bins_across / 4), 6), 13
    sample, counted = shares[::step, ::step], counted[::step, ::step]
    total, share = (
        ndimage.uniform_filter(each, side) for each in (sample * counted, counted * 1.0)
    )
    filled = np.where(counted, sample, (total + 1e-4) / (share + 1e-4))
    median = ndimage.median_filter(filled, side, mode="nearest")
    whole = median.repeat(step, axis=0).repeat(step, axis=1)[: len(shares), : shares.shape[1]]
    return np.asarray(ndimage.uniform_filter(whole, 2 * step))


def _unlike_a_bead(values: Floats, offsets: Offsets) -> Floats:
    """What is left by a round profile, bent by the coma and astigmatism of any real optics."""
    radii, knots = np.abs(offsets), np.linspace(0, REACH_DIAMETERS, _PROFILE_KNOTS)
    rings = np.maximum(1 - np.abs(radii[:, None] - knots) / knots[1], 0)
    profile = np.linalg.lstsq(rings, values)[0]
    shade, slope = rings @ (profile - 1), rings @ np.gradient(profile)
    turn = np.exp(1j * np.angle(offsets))
    bends = np.column_stack(
        [shade * offsets, slope * turn, *(slope * radii * turn**order for order in (1, 2))]
    )
    terms = np.hstack([rings, bends.real, bends.imag])
    return np.asarray(values - terms @ np.linalg.lstsq(terms, values)[0])


def _smoothed(values: Floats) -> Floats:
    # Mirroring the border would double the noise there.
    return np.asarray(ndimage.gaussian_filter(values, _SMOOTHING_BINS, mode="constant"))


def _noticeable(shares: Floats) -> float:
    """The least departure, once smoothed, that matters and is no noise."""
    noise = float(np.median(np.abs(np.diff(shares)))) / (2 * np.sqrt(np.pi) * _SMOOTHING_BINS)
    return float(max(_FAINTEST, _NOISES * noise))
