"""Where the wizard's first step gets the pixel size."""

import math
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from calibration.errors import CalibrationError
from calibration.mapping.micrometer import lines_apart_px
from calibration.mapping.record import ASSUMED, PixelSize
from tweezers_ctl.errors import InputError
from tweezers_ctl.rig.rig import Rig
from tweezers_ctl.settings.rig import RigSettings
from tweezers_ctl.storage.calibration_file import load_measurements
from tweezers_ctl.videos.sources import FrameSource

# Counting only the long lines of a scale, or taking the wrong pitch, errs by 2, 5 or 10.
_PLAUSIBLE_FACTOR = 1.6


@dataclass(frozen=True, eq=False)
class Micrometer:
    """An image of a stage micrometer from the rig's camera, unscaled, or the file of one.

    Attributes:
        pitch_um: From one line to the next.
        pitch_se_um: The maker's uncertainty of that, if known.
    """

    image: NDArray[Any] | Path | str
    pitch_um: float
    pitch_se_um: float = 0.0

    def pixel_size(self, rig: RigSettings) -> PixelSize:
        """Raises `InputError` if the image is unusable, or the result far from the rig file's."""
        if not (0 < self.pitch_um < math.inf and 0 <= self.pitch_se_um < self.pitch_um):
            raise InputError(
                f"A pitch of {self.pitch_um:g} ± {self.pitch_se_um:g} µm is impossible. Give the "
                "distance between the micrometer's closest lines, such as 10."
            )
        image, where, named = self.image, "", ""
        if isinstance(image, Path | str):
            where, named = f"{image}: ", f" in {Path(image).name}"
            image = _first_image(Path(image))
        try:
            apart_px, se_px, lines = lines_apart_px(image)
        except CalibrationError as error:
            raise InputError(f"{where}{error}") from None
        size_um, rough_um = self.pitch_um / apart_px, rig.camera.pixel_size_um
        if abs(math.log(size_um / rough_um)) > math.log(_PLAUSIBLE_FACTOR):
            raise InputError(
                f"{where}Lines {apart_px:.1f} px apart at a pitch of {self.pitch_um:g} µm make a "
                f"pixel {1e3 * size_um:.3g} nm, but the rig file has {1e3 * rough_um:.3g} nm. "
                "Check the pitch and that the image is not scaled, or correct pixel_size_um."
            )
        return PixelSize(
            size_um,
            size_um * math.hypot(se_px / apart_px, self.pitch_se_um / self.pitch_um),
            f"stage micrometer{named}, {lines} lines {self.pitch_um:g} µm apart, {date.today()}",
        )


def stored_pixel_size(path: Path, rig: RigSettings) -> PixelSize | None:
    """That of an earlier calibration. Raises `InputError` if it was of another rig."""
    stored = load_measurements(path)
    if (name := stored.identity.get("name")) != rig.name:
        raise InputError(
            f'{path}: this pixel size is that of the rig "{name}", not of "{rig.name}". '
            "Measure this one's from an image of a stage micrometer."
        )
    return stored.record.pixel


def pixel_size_for(
    rig: Rig, given: Micrometer | PixelSize | None, earlier: PixelSize | None = None
) -> PixelSize:
    """What is given; or else a measured value if there is any, before an assumed one."""
    if given:
        return given.pixel_size(rig.settings) if isinstance(given, Micrometer) else given
    camera = rig.settings.camera
    filed = PixelSize(camera.pixel_size_um, camera.pixel_size_se_um, camera.pixel_size_source)
    if filed.source == ASSUMED and (shown := rig.micrometer_image()):
        return Micrometer(*shown).pixel_size(rig.settings)
    stored = (earlier, filed, rig.calibration.record.pixel if rig.calibration else None)
    return next((pixel for pixel in stored if pixel and pixel.source != ASSUMED), filed)


def _first_image(path: Path) -> NDArray[Any]:
    for frame in FrameSource(path):
        if frame.image is not None:
            return frame.image
    raise InputError(f"{path}: no image can be read from it. Save the micrometer as PNG or TIFF.")
