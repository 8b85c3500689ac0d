"""A bead's polarity and size are found from the image."""

import numpy as np
import pytest

from sim_backend.dust import dust_on_sensor
from tests.tweezers_ctl.tracking.scenes import airy, miss_px, rendered
from tweezers_ctl import Tracker
from tweezers_ctl.tracking.finding import find_beads
from tweezers_ctl.tracking.survey import survey_beads

PLACE = (131.3, 122.8)


@pytest.mark.parametrize("dark_centre", [False, True])
@pytest.mark.parametrize("diameter_px", [9, 14, 31, 70, 137])
def test_a_bead_with_fringes_is_read_once_and_rightly(diameter_px, dark_centre):
    image = airy([PLACE], diameter_px, (256, 256))
    image = 255 - image if dark_centre else image
    (bead,) = survey_beads(image + np.random.default_rng(0).normal(0, 1, image.shape))
    assert bead.dark_centre == dark_centre
    assert bead.diameter_px == pytest.approx(diameter_px, rel=0.1)
    spot = Tracker(bead.diameter_px, dark_centre=dark_centre).locate(image)
    assert spot.ok
    assert miss_px(spot, PLACE) < 0.01


def test_each_object_is_listed_with_its_own_kind_and_the_limits_hold():
    image = airy([(80, 100)], 60, (300, 200)) - airy([(230, 60)], 16, (300, 200)) / 2
    large, small = survey_beads(image)
    assert (round(large.x_px), large.dark_centre) == (80, False)
    assert (round(small.x_px), small.dark_centre) == (230, True)
    assert [round(bead.x_px) for bead in survey_beads(image, (40, 100))] == [80]
    assert [round(bead.x_px) for bead in survey_beads(image, dark_centre=True)] == [230]


@pytest.mark.filterwarnings("error")
def test_noise_and_the_shadows_of_dust_are_no_beads():
    assert survey_beads(rendered([], size_px=(400, 400))) == []
    dusty = rendered([], size_px=(1600, 1600), dust=dust_on_sensor(0.3, 0.02, 0))
    assert survey_beads(dusty, (50, 350)) == []
    for image in (
        np.zeros((90, 90)),
        np.full((90, 90), np.nan),
        np.zeros((0, 0)),
        np.ones((5, 90)),
    ):
        assert survey_beads(image) == []


def test_every_dark_bead_is_found():
    places = [(200, 200), (700, 150), (850, 150), (45, 300)]
    image = rendered(places, size_px=(1024, 400), bead_image="dark_centre")
    found = find_beads(image, 137, dark_centre=True)
    assert len(found) == len(places)
    assert all(np.hypot(*(found - place).T).min() < 2 for place in places)
