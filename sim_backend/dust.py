"""Shadows of dust on the sensor."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from sim_backend.truth import SENSOR

_WIDTH_UM = 0.4  # At half the depth.
_AREA_OF_EACH_UM2 = 5.0


@lru_cache(maxsize=1)
def dust_on_sensor(depth: float, pixel_size_um: float, seed: int) -> NDArray[np.float32]:
    """The share of the light that reaches each pixel."""
    rng = np.random.default_rng([seed, 0xD057])
    size_px = np.array([SENSOR.width_px, SENSOR.height_px])
    count = round(size_px.prod() * pixel_size_um**2 / _AREA_OF_EACH_UM2)
    sigma_px = _WIDTH_UM / pixel_size_um / math.sqrt(8 * math.log(2))
    reach_px = math.ceil(4 * sigma_px)
    shares = np.ones(size_px[::-1], np.float32)
    for place_px in rng.uniform(0, size_px, (count, 2)):
        (left, top), (right, bottom) = (
            np.clip(place_px.astype(int) + side * reach_px, 0, size_px) for side in (-1, 1)
        )
        y, x = np.ogrid[top:bottom, left:right]
        squared = ((x - place_px[0]) ** 2 + (y - place_px[1]) ** 2) / sigma_px**2
        shares[top:bottom, left:right] *= 1 - depth * np.exp(-squared / 2)
    return shares
