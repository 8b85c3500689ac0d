import numpy as np
import pytest
from scipy.special import erf

from calibration.errors import CalibrationError
from calibration.mapping.micrometer import lines_apart_px


def scale(pitch_px, angle_deg, seed=0, shape=(540, 960), bright=False):
    """Soft lines under uneven light; every fifth is longer."""
    rng = np.random.default_rng(seed)
    y, x = np.indices(shape) - np.reshape(shape, (2, 1, 1)) / 2
    cos, sin = np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))
    across, along = (x * cos + y * sin) / pitch_px + rng.uniform(0, 5), y * cos - x * sin
    off_px = (across - np.rint(across)) * pitch_px
    lines = (erf((off_px + pitch_px / 10) / 2) - erf((off_px - pitch_px / 10) / 2)) / 2
    lines *= (along < 200) & (along > np.where(np.rint(across) % 5 == 0, -220, -80))
    lamp = 1 - 0.5 * ((x / shape[1] - 0.1) ** 2 + (y / shape[0]) ** 2)
    light = 20 + 150 * lines if bright else 180 * (1 - 0.8 * lines)
    return light * lamp + 3 * rng.standard_normal(shape)


@pytest.mark.parametrize(
    ("pitch_px", "angle_deg", "bright"),
    [(113.7, 0, False), (61.3, -7, False), (90.9, 88, False), (47.1, 35, True), (14.6, 2, False)],
)
def test_lines_at_any_angle_are_measured_within_their_error(pitch_px, angle_deg, bright):
    apart_px, se_px, _ = lines_apart_px(scale(pitch_px, angle_deg, bright=bright))
    assert apart_px == pytest.approx(pitch_px, abs=4 * se_px)
    assert se_px < 1e-3 * pitch_px


def test_dirt_and_a_missing_line_do_no_harm():
    image = scale(70.3, 0, seed=1)
    image[100:160, 300:330] = image[400:420, 610:680] = 30
    darkest = 420 + image[:, 420:490].mean(axis=0).argmin()
    image[:, darkest - 15 : darkest + 15] = image[:, darkest + 17 : darkest + 47]
    assert lines_apart_px(image)[0] == pytest.approx(70.3, rel=1e-3)


@pytest.mark.parametrize(
    "image",
    [
        np.full((300, 400), 90.0),
        *(np.random.default_rng(seed).normal(90, 3, (300, 400)) for seed in range(3)),
        scale(400.0, 1),
        np.tile(np.isin(np.arange(400) // 4, [5, 17, 23, 44, 61, 70, 93]) * 1.0, (300, 1)),
        np.zeros((3, 3)),
        np.zeros((300, 400, 3)),
    ],
)
def test_an_image_without_a_scale_is_refused(image):
    with pytest.raises(CalibrationError, match="micrometer image"):
        lines_apart_px(image)
