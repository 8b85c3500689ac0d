"""Checking the tracker against trackpy on the same frames."""

import math
import warnings
from typing import Any

import numpy as np

from tweezers_ctl.tracking.binning import Image


class TrackpyComparison:
    """Locates the same bead with trackpy, and keeps the statistics of the differences."""

    def __init__(self, diameter_px: float, dark_centre: bool = False):
        self._diameter_px, self._sign = diameter_px, -1 if dark_centre else 1
        self._mask_px = 2 * round(0.4 * diameter_px) + 1  # Less cuts into the bright centre.
        self._count = 0
        self._sum_px = np.zeros(2)
        self._sum_px2 = np.zeros(2)

    def add(self, image: Image, x_px: float, y_px: float) -> tuple[float, float]:
        """trackpy's x and y for the bead that the tracker saw at (x, y); NaN if it sees none."""
        import trackpy

        reach = math.ceil(1.2 * self._diameter_px)
        left, top = max(round(x_px) - reach, 0), max(round(y_px) - reach, 0)
        part = image[top : round(y_px) + reach, left : round(x_px) + reach].astype(float)
        part *= self._sign
        # trackpy ignores a border as wide as its mask, and rounds other types to 8 bits.
        pad = self._mask_px
        part = np.pad(np.nan_to_num(part - np.nanmin(part)), pad, mode="edge")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = trackpy.locate(
                np.rint(part * (65535 / part.max())).astype(np.uint16),
                self._mask_px,
                characterize=False,
                engine="python",
            )
        apart = found[["x", "y"]].to_numpy(float) + np.array([left - x_px, top - y_px]) - pad
        distances = np.hypot(*apart.T)
        if not (distances < self._diameter_px / 4).any():
            return math.nan, math.nan
        difference = -apart[np.nanargmin(distances)]
        self._count += 1
        self._sum_px += difference
        self._sum_px2 += difference**2
        return x_px - difference[0], y_px - difference[1]

    def summary(self) -> dict[str, Any]:
        """The mean and standard deviation of the tracker's position minus trackpy's."""
        count = self._count
        offset = self._sum_px / count if count else np.full(2, np.nan)
        scatter = np.full(2, np.nan)
        if count > 1:
            scatter = np.sqrt(np.maximum(self._sum_px2 - count * offset**2, 0) / (count - 1))
        return {
            "frames": count,
            "offset_x_px": float(offset[0]),
            "offset_y_px": float(offset[1]),
            "scatter_x_px": float(scatter[0]),
            "scatter_y_px": float(scatter[1]),
        }
