"""Pictures of beads. `airy` shares nothing with the simulator, so it checks it too."""

import numpy as np
from scipy import special

from sim_backend.optics import Optics


def rendered(places_px, seed=0, diameter_px=137, size_px=(256, 256), brightness=1.0, **looks):
    """The simulated camera's frame of beads at rest."""
    beads = np.array([[x, y, 0, 0] for x, y in places_px], float)
    optics = Optics(1.0, diameter_px, np.random.default_rng(seed), **looks)
    return optics.render(*size_px, beads, brightness)


def airy(places_px, diameter_px=30, size_px=(96, 80)):
    """Noiseless beads with fading fringes, from 0 to about 200, the first dark ring as asked."""
    y, x = np.indices(size_px[::-1])
    image = np.full(x.shape, 80.0)
    for x_px, y_px in places_px:
        r = np.hypot(x - x_px, y - y_px) / (diameter_px / 2)
        image += 110 * special.j0(3.5 * r) * np.exp(-0.5 * (r / 0.9) ** 2)
    return image


def miss_px(spot, place_px):
    return np.hypot(spot.x_px - place_px[0], spot.y_px - place_px[1])
