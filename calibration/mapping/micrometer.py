"""The pixel size from an image of a stage micrometer: evenly spaced lines, at any angle."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal, stats

from calibration.errors import CalibrationError
from protocols.sequence import Floats

_FEWEST_LINES = 4
_STRIPS = 12
_BINNED_SIDE_PX = 900
_SHADING = 1e-4  # Uneven light shifts all lines a little outward or inward, which no scatter shows.
_UNEVEN = 0.04  # Of the pitch. A line further than this from its place is dirt or a numeral.


def lines_apart_px(image: NDArray[Any]) -> tuple[float, float, int]:
    """The distance between neighbouring lines, its standard error, and how many were used.

    The lines may be dark or bright, of unequal length, tilted and unevenly lit.

    Raises:
        CalibrationError: The image shows no such lines.
    """
    if image.ndim != 2 or min(image.shape) < 2 * _STRIPS or not np.isfinite(image).all():
        raise _no_lines("is not a grey image of a usable size")
    factor = max(1, min(max(image.shape) // _BINNED_SIDE_PX, min(image.shape) // (2 * _STRIPS)))
    rows, columns = (size // factor for size in image.shape)
    blocks = image[: rows * factor, : columns * factor].reshape(rows, factor, columns, factor)
    binned = blocks.mean(axis=(1, 3), dtype=np.float64)

    angle = _normal_angle(binned)
    for _ in range(3):
        centres_px, tilt = _line_centres_px(binned, angle)
        angle -= math.atan(tilt)
    pitch_px, se_px, count = _even_spacing(centres_px)
    return factor * pitch_px, factor * math.hypot(se_px, _SHADING * pitch_px), count


def _normal_angle(image: Floats) -> float:
    """The direction in which the brightness changes most."""
    down, right = (ndimage.gaussian_filter(image, 1.5, order) for order in ((1, 0), (0, 1)))
    return math.atan2(2 * np.sum(right * down), np.sum(right**2 - down**2)) / 2


def _line_centres_px(image: Floats, angle: float) -> tuple[Floats, float]:
    """Where each line crosses the normal, and the slope that the lines have left."""
    cos, sin = math.cos(angle), math.sin(angle)
    y, x = np.indices(image.shape) - (np.reshape(image.shape, (2, 1, 1)) - 1) / 2
    across, along = (x * cos + y * sin).ravel(), (y * cos - x * sin).ravel()
    place = np.rint(across - across.min()).astype(np.int64)
    strip = ((along - along.min()) / (np.ptp(along) + 1) * _STRIPS).astype(np.int64)
    width = int(place.max()) + 1
    counts, light, across_px, along_px = (
        np.bincount(strip * width + place, weights, _STRIPS * width).reshape(_STRIPS, width)
        for weights in (None, image.ravel(), across, along)
    )
    profile = light.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
    seen = counts.sum(axis=0) > 0.3 * counts.sum(axis=0).max()
    profile = np.interp(np.arange(width), np.flatnonzero(seen), profile[seen])
    # Lines are narrower than the gaps between them, so they make the long tail.
    trend = ndimage.median_filter(profile, width // 4, mode="nearest")
    sign = 1.0 if np.sum((profile - trend) ** 3) > 0 else -1.0
    peaks, found = signal.find_peaks(ndimage.gaussian_filter1d(sign * profile, 1.0), prominence=0)
    prominences = np.sort(found["prominences"])
    if peaks.size < _FEWEST_LINES:
        raise _no_lines(f"shows fewer than {_FEWEST_LINES} lines")
    peaks = peaks[found["prominences"] > 0.25 * prominences[-_FEWEST_LINES + 1]]
    reach = int(np.median(np.diff(peaks)) / 2)

    lines = []
    for peak in peaks.tolist():
        part = np.s_[:, max(peak - reach, 0) : peak + reach + 1]
        crossings = [
            _crossing(*(row[count > 0] / count[count > 0] for row in rows))
            for count, *rows in zip(
                counts[part], across_px[part], along_px[part], sign * light[part], strict=True
            )
            if np.count_nonzero(count) > max(1.3 * reach, 4)
        ]
        if deepest := max((depth for *_, depth in crossings), default=0.0):
            lines.append(np.array([at for *at, depth in crossings if depth > 0.8 * deepest]))
    slopes = [np.polyfit(line[:, 1], line[:, 0], 1)[0] for line in lines if len(line) > 1]
    tilt = float(np.median(slopes)) if slopes else 0.0
    return np.array([np.median(line[:, 0] - tilt * line[:, 1]) for line in lines]), tilt


def _crossing(across_px: Floats, along_px: Floats, light: Floats) -> tuple[float, float, float]:
    """The middle of the one bump in a stretch of profile, and its height; 0 if it is cut off."""
    end = max(light.size // 8, 1)
    ends = (np.s_[:end], np.s_[-end:])
    ground = np.polyfit([across_px[e].mean() for e in ends], [light[e].mean() for e in ends], 1)
    bump = light - np.polyval(ground, across_px)
    height = float(bump.max())
    # Only the flanks count, since the top is tilted by the lamp and the foot is noise.
    weights = np.clip(bump, 0.25 * height, 0.75 * height) - 0.25 * height
    if height <= 0 or weights[0] or weights[-1]:
        return 0.0, 0.0, 0.0
    weights *= np.gradient(across_px)
    return float(weights @ across_px / weights.sum()), float(along_px[bump.argmax()]), height


def _even_spacing(centres_px: Floats) -> tuple[float, float, int]:
    if centres_px.size < _FEWEST_LINES:
        raise _no_lines(f"shows fewer than {_FEWEST_LINES} whole lines")
    gaps_px = np.diff(centres_px)
    usual_px = float(np.median(gaps_px))
    if not usual_px > 3:
        raise _no_lines("shows no evenly spaced lines")
    phase = np.angle(np.exp(2j * np.pi * centres_px / usual_px).sum()) / (2 * np.pi)
    numbers = np.rint(centres_px / usual_px - phase)
    if np.unique(numbers).size < _FEWEST_LINES:
        raise _no_lines("shows no evenly spaced lines")
    pitch_px, first_px = stats.siegelslopes(centres_px, numbers)
    even = np.abs(centres_px - first_px - pitch_px * numbers) < _UNEVEN * pitch_px
    if even.sum() < max(_FEWEST_LINES, 0.75 * centres_px.size, 0.75 * (np.ptp(numbers) + 1)):
        raise _no_lines("shows no evenly spaced lines")
    line = stats.linregress(numbers[even], centres_px[even])
    return float(line.slope), float(line.stderr), int(even.sum())


def _no_lines(problem: str) -> CalibrationError:
    return CalibrationError(
        f"The micrometer image {problem}. Bring its scale into focus across the whole sensor."
    )
