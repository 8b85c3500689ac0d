"""What the camera sees: beads in bright field, with shot noise, as 8-bit pixels."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from sim_backend.compiled import compiled

BACKGROUND_COUNTS = 90.0
ELECTRONS_PER_COUNT = 30.0
READ_NOISE_COUNTS = 0.25

# A bead multiplies the light by 1 + a central bump + a ring. Both are polynomials in
# s = (r / ring radius)², which need no table and so place the bead exactly.
_CENTRE_AND_RING = {"bright_centre": (1.3, -0.6), "dark_centre": (-0.7, 0.5)}
_CENTRE_END_S = 0.64
_RING_HALF_WIDTH_S = 0.75

# Fresh noise for each pixel would cost more than all the rest of the simulation, so each row
# reads a bank from a random place.
_BANK_PLACES = 1 << 16


class Optics:
    """The microscope and the sensor. Images depend only on `rng` and the order of the calls.

    `dust` is the share of the light that reaches each pixel of the sensor.
    """

    def __init__(
        self,
        pixel_size_um: float,
        bead_diameter_um: float,
        rng: np.random.Generator,
        bead_image: str = "bright_centre",
        dust: NDArray[np.float32] | None = None,
    ):
        self.pixel_size_um = pixel_size_um
        self._gains = _CENTRE_AND_RING[bead_image]
        self._dust = np.empty((0, 0), np.float32) if dust is None else dust
        self.diameter_px = bead_diameter_um / pixel_size_um
        self._rng = rng
        bank = rng.standard_normal(_BANK_PLACES, dtype=np.float32)
        bank = (bank - bank.mean()) / bank.std()
        self._bank = np.concatenate([bank, bank])

    def render(
        self,
        width_px: int,
        height_px: int,
        beads: NDArray[np.float64],
        brightness: float = 1.0,
        offset_px: tuple[int, int] = (0, 0),
    ) -> NDArray[np.uint8]:
        """One frame.

        Args:
            beads: One row for each bead: x and y in the region, where the centre of the first
                pixel is 0, then how far the bead moves in x and y from one row to the next.
                A bead at NaN is not drawn.
            brightness: The exposure over 0.5 ms. The bead's centre saturates from 1.2, and the
                background from 2.8.
            offset_px: The left and top of the region on the sensor.
        """
        if width_px > _BANK_PLACES:
            raise ValueError(f"width_px = {width_px}, but at most {_BANK_PLACES} can be drawn.")
        image = np.empty((height_px, width_px), np.uint8)
        _draw(
            image,
            np.ascontiguousarray(beads, np.float64).reshape(-1, 4),
            self.diameter_px / 2,
            self._gains,
            BACKGROUND_COUNTS * brightness,
            self._dust,
            *offset_px,
            self._bank,
            self._rng.random(height_px),
        )
        return image

    def expected_counts(
        self, width_px: int, height_px: int, beads: NDArray[np.float64]
    ) -> NDArray[np.float32]:
        """The mean of `render` at brightness 1, without dust, noise or rounding."""
        counts = np.full((height_px, width_px), BACKGROUND_COUNTS, np.float32)
        beads = np.ascontiguousarray(beads, np.float64)
        for row, line in enumerate(counts):
            _shade(line, row, beads, self.diameter_px / 2, self._gains)
        return counts

    def render_micrometer(
        self, width_px: int, height_px: int, pitch_um: float
    ) -> NDArray[np.uint8]:
        """A stage micrometer, laid down by hand: a little tilted, soft and unevenly lit."""
        rng = self._rng
        pitch_px = pitch_um / self.pixel_size_um
        tilt = np.radians(rng.uniform(1.0, 2.0) * rng.choice([-1, 1]))
        cos, sin = float(np.cos(tilt)), float(np.sin(tilt))
        x = np.arange(width_px, dtype=np.float32) - width_px / 2
        y = np.arange(height_px, dtype=np.float32)[:, None] - height_px / 2
        along = (x * cos + y * sin) / pitch_px + rng.uniform(0, 5)
        across = (y * cos - x * sin) / height_px
        mark = np.rint(along)
        # Chrome lines are about a sixth of the pitch wide; their edges cover pixels in part.
        chrome = np.clip((1 / 12 - np.abs(along - mark)) * pitch_px + 0.5, 0, 1)
        chrome *= (across < 0.35) & (across > np.where(mark % 5 == 0, -0.4, -0.2))
        blur_px = min(0.2 / self.pixel_size_um, pitch_px / 20)
        for _ in range(3):  # Three box filters come close to a Gaussian, at any width.
            chrome = ndimage.uniform_filter(chrome, 2 * round(blur_px) + 1)
        lamp_x, lamp_y = rng.uniform(-0.2, 0.2, 2).tolist()
        light = 1 - 0.4 * ((x / width_px - lamp_x) ** 2 + (y / height_px - lamp_y) ** 2)
        counts = 2 * BACKGROUND_COUNTS * light * (1 - 0.85 * chrome)
        noise = np.sqrt(counts / ELECTRONS_PER_COUNT + READ_NOISE_COUNTS**2)
        counts += noise * rng.standard_normal(counts.shape, dtype=np.float32)
        return np.asarray(np.clip(np.rint(counts), 0, 255), np.uint8)


@compiled
def _shade(
    line: NDArray[np.float32],
    row: int,
    beads: NDArray[np.float64],
    radius_px: float,
    gains: tuple[float, float],
) -> None:
    """Multiply one row of light by what each bead lets through."""
    f = np.float32  # Single precision throughout doubles the pixels for each instruction.
    of_centre, of_ring = f(gains[0]), f(gains[1])
    for bead in range(len(beads)):
        rows_later = row - beads[bead, 1]
        x_px = beads[bead, 0] + beads[bead, 2] * rows_later
        s_of_row = (rows_later * (1 - beads[bead, 3]) / radius_px) ** 2
        if not s_of_row < 1 + _RING_HALF_WIDTH_S:
            continue
        half_px = radius_px * np.sqrt(1 + _RING_HALF_WIDTH_S - s_of_row)
        if not -half_px < x_px < len(line) + half_px:
            continue
        # Whole blocks of 32 pixels keep the loop in vector instructions.
        first = max(int(x_px - half_px), 0) // 32 * 32
        part = line[first : (int(x_px + half_px) // 32 + 1) * 32]
        start, per_px, s_y = f(first - x_px), f(1 / radius_px), f(s_of_row)
        for column in range(len(part)):
            u = (f(np.int32(column)) + start) * per_px
            s = u * u + s_y
            centre = max(f(1) - s * f(1 / _CENTRE_END_S), f(0))
            off_ring = (s - f(1)) * f(1 / _RING_HALF_WIDTH_S)
            ring = max(f(1) - off_ring * off_ring, f(0))
            part[column] *= (
                f(1) + of_centre * centre * centre * centre + of_ring * ring * ring * ring
            )


@compiled
def _draw(
    image: NDArray[np.uint8],
    beads: NDArray[np.float64],
    radius_px: float,
    gains: tuple[float, float],
    background_counts: float,
    dust: NDArray[np.float32],
    left_px: int,
    top_px: int,
    bank: NDArray[np.float32],
    places: NDArray[np.float64],
) -> None:
    f = np.float32
    height, width = image.shape
    line = np.empty(width, np.float32)
    for row in range(height):
        for column in range(width):
            line[column] = background_counts
        if dust.size:
            shares = dust[top_px + row, left_px : left_px + width]
            for column in range(len(shares)):
                line[column] *= shares[column]
        _shade(line, row, beads, radius_px, gains)
        noise, pixels = bank[int(places[row] * _BANK_PLACES) :], image[row]
        for column in range(width):
            variance = line[column] * f(1 / ELECTRONS_PER_COUNT) + f(READ_NOISE_COUNTS**2)
            counts = line[column] + np.sqrt(variance) * noise[column] + f(0.5)
            pixels[column] = np.int32(min(max(counts, f(0)), f(255)))
