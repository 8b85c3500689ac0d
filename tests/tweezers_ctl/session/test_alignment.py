"""The figures that help with alignment, against values known beforehand."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

from tweezers_ctl.session.alignment import Cloud, GreyLevels, sharpness
from tweezers_ctl.session.live import SAMPLE

PERIOD_S, RELAXATION_S = 0.02, 0.18


def cloud_of(rng, ratio, angle_deg):
    """A minute in a trap whose stiffnesses have this ratio, with the soft axis at this angle."""
    motion = []
    for stiffness in (ratio**-0.5, ratio**0.5):
        kept = np.exp(-PERIOD_S * stiffness / RELAXATION_S)
        kicks = 0.08 * np.sqrt((1 - kept**2) / stiffness) * rng.standard_normal(3100)
        motion.append(lfilter([1], [1, -kept], kicks)[100:])
    place = (motion[0] + 1j * motion[1]) * np.exp(1j * np.radians(angle_deg))
    rest = np.zeros(3000, SAMPLE)
    rest["x_um"], rest["y_um"] = place.real + 5, place.imag
    rest["x_um"][::50] = np.nan
    return Cloud.of([rest], PERIOD_S, RELAXATION_S)


def test_a_round_trap_is_seldom_called_astigmatic_and_a_tilted_one_is_measured():
    rng = np.random.default_rng(0)
    # 0.2 % of 500 is one, and more than five come once in 1,700 times.
    assert sum(not cloud_of(rng, 1.0, 0).is_round for _ in range(500)) <= 5
    tilted = [cloud_of(rng, 2.0, 45) for _ in range(100)]  # Here κ is the same along x and y.
    assert not any(cloud.is_round for cloud in tilted)
    scores = np.array([(cloud.ratio - 2) / cloud.ratio_se for cloud in tilted])
    assert abs(scores.mean()) < 0.4 and scores.std() == pytest.approx(1, abs=0.25)
    assert np.mean([cloud.angle_deg for cloud in tilted]) == pytest.approx(45, abs=2)


def test_sharpness_falls_with_blur_and_ignores_the_lamp():
    radius = np.hypot(*np.ogrid[-120:120, -120:120])
    ring = 100 - 70 * np.exp(-(((radius - 60) / 4) ** 2))
    rng = np.random.default_rng(0)

    def measured(blur_px, lamp=1.0):
        image = rng.poisson(20 * lamp * gaussian_filter(ring, blur_px)) / 20
        return sharpness(image, (120, 120), 137)

    assert np.all(np.diff([measured(blur_px) for blur_px in (0, 2, 4, 8)]) < -0.1)
    assert measured(2, lamp=0.4) == pytest.approx(measured(2), rel=0.03)


def test_saturation_is_judged_by_the_cameras_own_white_and_not_by_a_hot_pixel():
    image = np.full((100, 100), 2000, np.uint16)
    image[0, 0] = 4095
    assert GreyLevels.of(image, 4095).advice == ""
    image[:2] = 4095
    assert "Saturated: 2.0 %" in GreyLevels.of(image, 4095).advice
    assert "Dim" in GreyLevels.of(image // 10, 4095).advice
