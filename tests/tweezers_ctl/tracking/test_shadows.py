"""Dust is seen, and a flat field takes it out."""

import numpy as np
import pytest
from scipy import special

from calibration.flat_field import FlatField
from sim_backend.dust import dust_on_sensor
from sim_backend.optics import Optics
from tweezers_ctl import Tracker
from tweezers_ctl.tracking.shadows import Picture, flat_field_from, shows_dirt
from tweezers_ctl.trials import RawFrame

CORNER = (1000, 600)
HOME, ASIDE = (1400.3, 900.6), (1400.0, 1160.0)


def dusty(depth=0.3, diameter_px=137, bead_image="bright_centre", dust=None):
    dust = dust_on_sensor(depth, 0.02, 0) if dust is None else dust
    return Optics(1.0, diameter_px, np.random.default_rng(0), bead_image, dust)


def frame(optics, places, offset=CORNER, side_px=800, brightness=1.0):
    beads = np.array([[x - offset[0], y - offset[1], 0, 0] for x, y in places], float)
    return RawFrame(0.0, offset, optics.render(side_px, side_px, beads, brightness, offset))


def picture(optics, places, dark_centre=False, frames=8, brightness=1.0):
    raw = [frame(optics, places, brightness=brightness) for _ in range(frames)]
    return Picture.of(raw, optics.diameter_px, dark_centre)


def error_px(optics, flat_field, dark_centre=False):
    """The RMS over the area, with regions that split the flat field's bins."""
    tracker = Tracker(optics.diameter_px, dark_centre=dark_centre, flat_field=flat_field)
    errors, rng = [], np.random.default_rng(1)
    for place in CORNER + rng.uniform(160, 640, (60, 2)):
        offset = tuple((place + rng.uniform(-170, -150, 2)).astype(int).tolist())
        spot = tracker.locate(frame(optics, [place], offset, 320).image, (160, 160), offset)
        errors.append((spot.x_px, spot.y_px) - (place - offset) if spot.ok else (9, 9))
    return np.sqrt(np.mean(np.square(errors)))


@pytest.mark.parametrize(
    ("diameter_px", "bead_image"),
    [(137, "bright_centre"), (137, "dark_centre"), (85, "bright_centre")],
)
def test_a_flat_field_takes_out_dust_of_30_percent(diameter_px, bead_image):
    optics, dark = dusty(0.3, diameter_px, bead_image), bead_image == "dark_centre"
    pictures = [picture(optics, [HOME], dark), picture(optics, [ASIDE], dark, brightness=0.9)]
    flat_field = flat_field_from(pictures)
    assert error_px(optics, flat_field, dark) < 0.05
    assert error_px(optics, None, dark) > 0.3
    fresh = picture(optics, [HOME], dark, frames=1)
    assert shows_dirt(fresh, None, fresh.beads_px[0])
    assert not shows_dirt(fresh, flat_field, fresh.beads_px[0])


def test_neither_a_stuck_bead_nor_something_adrift_leaves_a_ghost():
    optics, stuck = dusty(), (1160, 760)
    here, there = picture(optics, [HOME, stuck]), picture(optics, [ASIDE, stuck])
    y, x = np.indices(here.shares.shape)
    here.shares[:] *= 1 - 0.2 * np.exp(-((x - 160) ** 2 + (y - 40) ** 2) / 200)
    light = flat_field_from([here, there]).light(CORNER, (800, 800), 8)
    true = dust_on_sensor(0.3, 0.02, 0)[600:1400, 1000:1800].reshape(100, 8, 100, 8).mean((1, 3))
    under_stuck = np.hypot(*(np.indices((100, 100)) - 19.5)) < 17
    assert np.abs(light - true)[~under_stuck].max() < 0.015
    assert light[12:28, 12:28] == pytest.approx(1, abs=0.03)


def test_an_imperfect_bead_with_wide_fringes_is_no_dirt_and_leaves_no_ghost():
    y, x = np.indices((500, 500))

    def fringed(x_px, y_px):
        z = (x - x_px + 1j * (y - y_px)) / 34
        r = np.hypot(1.02 * z.real, 0.98 * z.imag)
        coma = 1 + 0.1 * np.tanh(z.real)
        image = 90 + 110 * special.j0(3.5 * r) * np.exp(-r / 1.2) * coma
        return Picture.of([RawFrame(0.0, (0, 0), image)], 68, dark_centre=False)

    here, there = fringed(250.3, 180.6), fringed(250.0, 310.0)
    assert not shows_dirt(here, None, (250, 180))
    light = flat_field_from([here, there]).light((0, 0), (500, 500), 4)
    assert np.ptp(light) < 0.025  # The first fringe beyond the bead swings by 0.1.


@pytest.mark.parametrize("brightness", [1.0, 0.1])
def test_a_clean_sensor_shows_no_dirt_however_dim_or_unevenly_lit(brightness):
    lamp = np.broadcast_to(np.linspace(1.1, 0.7, 3840, dtype=np.float32), (2160, 3840)).copy()
    seen = picture(dusty(dust=lamp), [HOME, (1160, 1200)], frames=1, brightness=brightness)
    assert not shows_dirt(seen, None, HOME)


def test_one_faint_speck_under_the_bead_is_seen():
    y, x = np.ogrid[:1400, :1800]
    speck = 1 - 0.06 * np.exp(-((x - HOME[0] - 20) ** 2 + (y - HOME[1]) ** 2) / 150)
    assert shows_dirt(picture(dusty(dust=speck.astype(np.float32)), [HOME], frames=1), None, HOME)


def test_a_stored_flat_field_comes_back_whole_or_not_at_all():
    flat_field = FlatField.of(np.random.default_rng(0).uniform(0.7, 1.1, (30, 40)), (8, 12), 4)
    text = flat_field.to_text()
    assert FlatField.from_text(text) == flat_field
    for damaged in (text[:-8], text[:90] + text[90:].swapcase(), "", "µ", None, 7):
        with pytest.raises(ValueError, match="flat field"):
            FlatField.from_text(damaged)
