"""Figures for aligning the rig: the exposure and focus of an image, and the shape of the trap."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter

from drivers.camera import Image
from protocols.measured import with_error
from protocols.sequence import Floats, Point
from tweezers_ctl.session.live import Samples
from tweezers_ctl.settings.rig import RigSettings

_GREY_BINS = 64
_SATURATED_SHARE = 0.001  # A few hot pixels are not the lamp's fault.
_DIM_SHARE = 0.2
_FOCUS_SIDE_DIAMETERS = 1.3
_FOCUS_BLUR_DIAMETERS = 1 / 64
_MOST_DOTS = 1500
_ROUND_CHI2 = 12.43  # With two degrees of freedom, a round trap exceeds it in 0.2 % of spells.


def white_of(image: Image, rig: RigSettings) -> int:
    """The highest grey level that the camera gives."""
    return int(2 ** getattr(rig.makes.camera, "bit_depth", 8 * image.itemsize) - 1)


def is_saturated(image: Image, white: int) -> bool:
    return bool(np.count_nonzero(image >= white) > _SATURATED_SHARE * image.size)


@dataclass(frozen=True, eq=False)
class GreyLevels:
    """`shares` of the pixels lie between the `edges`. `advice` is empty if the exposure is good."""

    edges: Floats
    shares: Floats
    text: str
    advice: str

    @classmethod
    def of(cls, image: Image, white: int) -> "GreyLevels":
        bins = np.minimum(
            image.ravel().astype(np.int64) * _GREY_BINS // (white + 1), _GREY_BINS - 1
        )
        brightest, advice = int(image.max()), ""
        if is_saturated(image, white):
            advice = (
                f"Saturated: {100 * np.mean(image >= white):.1f} % of the pixels are white, "
                "which biases the position. Lower the exposure, the gain or the lamp."
            )
        elif brightest < _DIM_SHARE * white:
            advice = "Dim, so positions are noisy. Turn up the lamp, or else the exposure."
        return cls(
            np.linspace(0, white + 1, _GREY_BINS + 1),
            np.bincount(bins, minlength=_GREY_BINS) / image.size,
            f"brightest pixel {brightest} of {white}",
            advice,
        )


def sharpness(image: Image, centre_px: Point, diameter_px: float) -> float:
    """The RMS slope of the grey level around a bead, in its mean level for each diameter.

    So it does not follow the lamp or the magnification. A slight blur keeps most noise out.
    """
    half_px = _FOCUS_SIDE_DIAMETERS * diameter_px / 2
    columns, rows = (
        slice(max(round(at - half_px), 0), max(round(at + half_px), 0)) for at in centre_px
    )
    around = image[rows, columns].astype(np.float32)
    if min(around.shape) < 2 or not around.any():
        return math.nan
    slopes = np.gradient(gaussian_filter(around, max(_FOCUS_BLUR_DIAMETERS * diameter_px, 0.7)))
    return float(math.sqrt(2 * np.mean(np.square(slopes))) * diameter_px / around.mean())


@dataclass(frozen=True, eq=False)
class Cloud:
    """Where the bead has been around a resting trap, in nm.

    Attributes:
        ratio: The variance along the cloud's long axis over that across it, which is the ratio of
            the trap's stiffnesses. Noise alone puts it above 1 by about `ratio_se`.
        angle_deg: Of the long axis, from x towards y.
    """

    dots_nm: Floats
    covariance_nm2: Floats
    ratio: float
    ratio_se: float
    angle_deg: float
    is_round: bool

    @classmethod
    def of(cls, rests: list[Samples], frame_period_s: float, relaxation_s: float) -> "Cloud":
        places = [np.column_stack([rest["x_um"], rest["y_um"]]) for rest in rests]
        places = [each[np.isfinite(each).all(axis=1)] for each in places]
        dots_nm = 1e3 * np.vstack([each - each.mean(axis=0) for each in places if len(each)])
        covariance_nm2 = np.cov(dots_nm.T)
        (xx, xy), (_, yy) = covariance_nm2
        stretch = complex(xx - yy, 2 * xy) / (xx + yy)
        # Each of its two parts scatters by √(τ/T) for a round trap.
        se = math.sqrt(max(relaxation_s, frame_period_s) / (len(dots_nm) * frame_period_s))
        ratio = (1 + abs(stretch)) / max(1 - abs(stretch), 1e-9)
        return cls(
            dots_nm[:: math.ceil(len(dots_nm) / _MOST_DOTS)],
            covariance_nm2,
            ratio,
            2 * se * ratio,
            math.degrees(math.atan2(stretch.imag, stretch.real)) / 2,
            abs(stretch) ** 2 < _ROUND_CHI2 * se**2,
        )

    def outline_nm(self) -> Floats:
        """Shape (2, n): the ellipse at two standard deviations."""
        turn = np.linspace(0, 2 * np.pi, 73)
        variances, axes = np.linalg.eigh(self.covariance_nm2)
        return np.asarray(2 * axes * np.sqrt(variances.clip(0)) @ [np.cos(turn), np.sin(turn)])

    @property
    def verdict(self) -> str:
        if self.is_round:
            return f"Round, within the noise of ±{100 * self.ratio_se / self.ratio:.0f} % in κ."
        return (
            f"Astigmatic: κ across the long axis is {with_error(self.ratio, self.ratio_se)} times "
            f"that along it, which lies at {self.angle_deg:z.0f}° from x."
        )
