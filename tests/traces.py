"""Traces of a bead in a resting trap, made without any of the product's code."""

import math

import numpy as np
from scipy.linalg import expm
from scipy.signal import lfilter

KT_PN_UM = 0.00411640  # At 25 °C.


def vibration_um(seed, frames, lines, rate_hz=250.0):
    """Lines of (Hz, RMS in nm, width in Hz). Each is a tone whose phase diffuses.

    That gives a Lorentzian too, but not the Gaussian process that the product assumes.
    """
    rng, total_um = np.random.default_rng([seed, 7]), np.zeros(frames)
    for hz, rms_nm, width_hz in lines:
        turns = rng.normal(hz / rate_hz, math.sqrt(width_hz / rate_hz / (2 * math.pi)), frames)
        total_um += (
            math.sqrt(2) * rms_nm / 1e3 * np.cos(2 * np.pi * (rng.random() + turns.cumsum()))
        )
    return total_um


def trapped_bead_um(
    seed,
    frames,
    rate_hz=250.0,
    exposure_s=0.0005,
    stiffness_pn_per_um=0.62,
    friction_pn_s_per_um=0.02,
    noise_um=0.01,
):
    """Exact Langevin steps, eight to a frame; each frame is their mean over the exposure.

    The exposure must be a whole number of steps. The trapezoid rule misses the Brownian bridge
    within each step, whose variance joins the noise.
    """
    rng = np.random.default_rng(seed)
    steps = 8
    exposed = round(exposure_s * rate_hz * steps)
    assert math.isclose(exposed, exposure_s * rate_hz * steps)
    step_s, diffusion = 1 / (rate_hz * steps), KT_PN_UM / friction_pn_s_per_um
    decay = math.exp(-step_s * stiffness_pn_per_um / friction_pn_s_per_um)
    kicks = rng.normal(0, math.sqrt(KT_PN_UM / stiffness_pn_per_um), frames * steps + 1)
    kicks[1:] *= math.sqrt(1 - decay**2)
    path = lfilter([1.0], [1.0, -decay], kicks)
    if not exposed:
        return path[:-1:steps] + rng.normal(0, noise_um, frames)
    means = ((path[1:] + path[:-1]) / 2).reshape(frames, steps)[:, :exposed].mean(axis=1)
    bridges_um2 = diffusion * step_s / (6 * exposed)
    return means + rng.normal(0, math.sqrt(noise_um**2 + bridges_um2), frames)


def viscoelastic_bead_um(seed, frames, modes, stiffness=0.62, friction=0.246, rate_hz=250.0):
    """A bead with hidden particles of (friction, stiffness), with no blur and 10 nm of noise."""
    frictions, springs = np.array([(friction, stiffness), *modes]).T
    coupling = np.diag(np.r_[springs.sum(), springs[1:]])
    coupling[0, 1:] = coupling[1:, 0] = -springs[1:]
    keep, spread = (
        expm(-coupling / frictions[:, None] / rate_hz),
        KT_PN_UM * np.linalg.inv(coupling),
    )
    rng, origin = np.random.default_rng(seed), np.zeros(frictions.size)
    kicks = rng.multivariate_normal(origin, spread - keep @ spread @ keep.T, frames)
    kicks[0] = rng.multivariate_normal(origin, spread)
    poles, shapes = np.linalg.eig(keep)
    parts = [
        lfilter([1], [1, -p], k)
        for p, k in zip(poles, np.linalg.solve(shapes, kicks.T), strict=True)
    ]
    return shapes[0] @ parts + rng.normal(0, 0.01, frames)
