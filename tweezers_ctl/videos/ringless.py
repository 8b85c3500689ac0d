"""Beads that show as a plain spot. A band-pass filter gives them the ring that the tracker needs.

The filter is symmetric, so it moves no centre.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter, uniform_filter

from tweezers_ctl.tracking.binning import Image
from tweezers_ctl.tracking.survey import Candidate, survey_beads
from tweezers_ctl.tracking.tracker import SMALLEST_DIAMETER_PX

_FINE_DIAMETERS, _COARSE_DIAMETERS = 1 / 12, 1 / 4
_SIZE_STEP = 1.3
_WIDEST_GAUSSIAN_PX = 4
_LEAST_SIGMAS = 10


def with_rings(image: Image, diameter_px: float) -> Image:
    """`diameter_px` is that of the ring to be, about a third more than the spot's."""
    pixels = image.astype(np.float32)
    fine, coarse = (_blurred(pixels, diameter_px * s) for s in (_FINE_DIAMETERS, _COARSE_DIAMETERS))
    return fine - coarse


def survey_spots(
    image: Image, noise: float, diameter_px: float | None, dark_centre: bool | None
) -> list[Candidate]:
    """As `survey_beads`, each at the size at which it stands out most."""
    steps = int(math.log(max(min(image.shape) / SMALLEST_DIAMETER_PX, 1), _SIZE_STEP))
    sizes_px = [SMALLEST_DIAMETER_PX * _SIZE_STEP**step for step in range(1, steps + 1)]
    found = [
        replace(one, diameter_px=size_px)
        for size_px in ([diameter_px] if diameter_px else sizes_px)
        for one in survey_beads(with_rings(image, size_px), (size_px, size_px), dark_centre)
        if one.contrast > _LEAST_SIGMAS * filtered_noise(noise, size_px)
    ]
    kept: list[Candidate] = []
    for one in sorted(found, key=lambda each: -each.contrast):
        apart = (math.dist((one.x_px, one.y_px), (k.x_px, k.y_px)) / k.diameter_px for k in kept)
        if min(apart, default=math.inf) > 0.75:
            kept.append(one)
    return sorted(kept, key=lambda each: -each.strength)


def filtered_noise(noise: float, diameter_px: float) -> float:
    return noise / (2 * math.sqrt(math.pi) * _FINE_DIAMETERS * diameter_px)


def _blurred(pixels: Image, sigma_px: float) -> Image:
    if sigma_px <= _WIDEST_GAUSSIAN_PX:
        return np.asarray(gaussian_filter(pixels, sigma_px, mode="nearest"))
    for _ in range(3):  # All but a Gaussian, at a cost that does not grow with the width.
        pixels = uniform_filter(pixels, 2 * round(sigma_px - 0.5) + 1, mode="nearest")
    return pixels
