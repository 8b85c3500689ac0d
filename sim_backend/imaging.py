"""What a rolling-shutter camera sees of the world during its exposures."""

import math

import numpy as np
from numpy.typing import NDArray

from drivers.camera import Image
from drivers.deflector import Floats
from sim_backend.compiled import compiled
from sim_backend.dust import dust_on_sensor
from sim_backend.optics import Optics
from sim_backend.passing import PassingBead
from sim_backend.truth import BEAD_DIAMETER_UM, SENSOR
from sim_backend.world import World

_USUAL_EXPOSURE_S = 0.0005
_BRIGHTEST = 1.15  # For longer exposures the lamp is turned down, just short of saturation.
# In place of an image, a position is given wherever a tracker would get one. In diameters:
_SIDE_MARGIN, _ROW_MARGIN, _CLEAR_OF_OTHERS = 0.5, 0.15, 1.35


@compiled
def _mean_over(history_um: Floats, middle: float, half: float) -> tuple[float, float]:
    """The mean position over a time given in samples. Entry k stands for k + 1 ± 1/2."""
    wrap = history_um.shape[0] - 1
    begin, end = middle - half - 0.5, middle + half - 0.5
    x = y = 0.0
    for k in range(math.floor(begin), math.ceil(end)):
        weight = min(end, k + 1.0) - max(begin, float(k))
        x += weight * history_um[k & wrap, 0]
        y += weight * history_um[k & wrap, 1]
    return x / (end - begin), y / (end - begin)


@compiled
def _expose(
    history_um: Floats,
    first_row_at: Floats,
    top_px: Floats,
    height_px: int,
    exposure: float,
    row_time: float,
    pixel_size_um: float,
    sheared: bool,
) -> Floats:
    """Rows of x and y in sensor pixels, and the shear per row. Times are in samples."""
    seen = np.zeros((first_row_at.size, 4))
    reach = BEAD_DIAMETER_UM / pixel_size_um / 2
    for i in range(first_row_at.size):
        _, y_um = _mean_over(history_um, first_row_at[i], 0.5)
        row = min(max(y_um / pixel_size_um - top_px[i], 0.0), height_px - 1.0)
        x_um, y_um = _mean_over(history_um, first_row_at[i] + row * row_time, exposure / 2)
        seen[i, 0], seen[i, 1] = x_um / pixel_size_um, y_um / pixel_size_um
        if not sheared:
            continue
        above, below = max(row - reach, 0.0), min(row + reach, height_px - 1.0)
        x0, y0 = _mean_over(history_um, first_row_at[i] + above * row_time, exposure / 2)
        x1, y1 = _mean_over(history_um, first_row_at[i] + below * row_time, exposure / 2)
        seen[i, 2] = (x1 - x0) / pixel_size_um / (below - above)
        seen[i, 3] = (y1 - y0) / pixel_size_um / (below - above)
    return seen


class Imaging:
    """Turns exposures into images, or straight into positions.

    `time_s` is the stamp of each frame: the middle of its first row's exposure. The world must
    have passed the end of the last row's exposure, by no more than two seconds. `offset_px` has
    shape (n, 2), and `size_px` is width and height.
    """

    def __init__(self, world: World, rng: np.random.Generator) -> None:
        self._world = world
        self._jitter, self._photons, headings = rng.spawn(3)
        faults = world.settings.faults_of("passing_bead", world.origin_s)
        self._passing = [PassingBead(fault, headings) for fault in faults]
        self._optics: Optics | None = None

    @property
    def optics(self) -> Optics:
        if self._optics is None:
            settings = self._world.settings
            depth, pixel_size_um = settings.dust_depth, settings.pixel_size_um
            dust = dust_on_sensor(depth, pixel_size_um, settings.aod_seed) if depth else None
            self._optics = Optics(
                pixel_size_um, settings.ring_diameter_um, self._photons, settings.bead_image, dust
            )
        return self._optics

    def spots(
        self,
        time_s: Floats,
        offset_px: NDArray[np.int64],
        size_px: tuple[int, int],
        exposure_s: float,
    ) -> Floats:
        """Rows of x and y in the region, and the number of beads there; 0 if it is out of view."""
        seen, others_px = self._beads(time_s, offset_px, size_px, exposure_s, sheared=False)
        diameter_px = BEAD_DIAMETER_UM / self._world.truth.pixel_size_um
        beads = seen[:, 2]
        beads[:] = 1
        for other_px in others_px:
            beads += np.hypot(*other_px.T) < _CLEAR_OF_OTHERS * diameter_px
        for axis, margin in enumerate((_SIDE_MARGIN, _ROW_MARGIN)):
            place_px, margin_px = seen[:, axis], margin * diameter_px
            beads *= (place_px >= margin_px) & (place_px < size_px[axis] - margin_px)
        if not beads.all():
            seen[beads == 0, :2] = np.nan
        return seen[:, :3]

    def images(
        self,
        time_s: Floats,
        offset_px: NDArray[np.int64],
        size_px: tuple[int, int],
        exposure_s: float,
    ) -> list[Image]:
        seen, others_px = self._beads(time_s, offset_px, size_px, exposure_s, sheared=True)
        beads = np.repeat(seen[:, None], 1 + len(others_px), axis=1)
        for number, other_px in enumerate(others_px, 1):
            beads[:, number, :2] += other_px
        render, brightness = self.optics.render, min(exposure_s / _USUAL_EXPOSURE_S, _BRIGHTEST)
        return [
            render(*size_px, in_frame, brightness, offset)
            for in_frame, offset in zip(beads, offset_px.tolist(), strict=True)
        ]

    def _beads(
        self,
        time_s: Floats,
        offset_px: NDArray[np.int64],
        size_px: tuple[int, int],
        exposure_s: float,
        sheared: bool,
    ) -> tuple[Floats, list[Floats]]:
        """The trapped bead, and how far from it each other one is. NaN is a bead not there."""
        world = self._world
        rate_hz, pixel_size_um = world.timing.sample_rate_hz, float(world.truth.pixel_size_um)
        true_s = time_s - world.settings.camera_delay_s
        seen = _expose(
            world.history_um,
            (true_s - world.origin_s) * rate_hz,
            offset_px[:, 1].astype(np.float64),
            size_px[1],
            exposure_s * rate_hz,
            SENSOR.row_time_s * rate_hz,
            pixel_size_um,
            sheared,
        )
        others_um = [bead.offsets_um(true_s, seen[:, :2] * pixel_size_um) for bead in self._passing]
        if world.joined_at_s < math.inf:
            joined = true_s[:, None] >= world.joined_at_s
            others_um.append(np.where(joined, world.companion_um, np.nan))
        noise_px = world.settings.position_noise_nm * 1e-3 / pixel_size_um
        seen[:, :2] += noise_px * self._jitter.standard_normal((len(seen), 2)) - offset_px
        if world.sunk_at_s < math.inf:
            seen[true_s >= world.sunk_at_s] = np.nan
        return seen, [other_um / pixel_size_um for other_um in others_um]
