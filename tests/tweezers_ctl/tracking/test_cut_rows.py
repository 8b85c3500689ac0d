"""A bead is tracked without bias in a region that cuts it at the top and the bottom."""

import numpy as np
import pytest

from tests.tweezers_ctl.tracking.scenes import rendered
from tweezers_ctl import FrameStatus, Tracker

SIZE_PX = (256, 184)


@pytest.mark.parametrize("bead_image", ["bright_centre", "dark_centre"])
def test_no_far_excursion_is_dropped_or_moved(bead_image):
    tracker = Tracker(137, cut_rows=True, dark_centre=bead_image == "dark_centre")
    places = np.c_[np.linspace(110, 140, 300), np.linspace(22, 161, 300)]
    spots = [
        tracker.locate(rendered([place], seed, size_px=SIZE_PX, bead_image=bead_image))
        for seed, place in enumerate(places)
    ]
    assert all(spot.ok for spot in spots)
    errors = np.array([(spot.x_px, spot.y_px) for spot in spots]) - places
    assert np.sqrt(np.mean(errors**2)) < 0.05
    assert np.abs(errors.reshape(10, 30, 2).mean(axis=1)).max() < 0.05  # 1 nm, in each tenth.
    assert np.abs(np.polyfit(places[:, 1], errors, 1)[0]).max() < 1e-3


@pytest.mark.parametrize("turn", [0, 0.8, 1.57])
@pytest.mark.parametrize(("oval", "lopsided"), [(0.04, 0), (0, 0.1)])
def test_the_cut_gives_an_imperfect_bead_no_false_scale(oval, lopsided, turn):
    """A window cut on one side only makes 1 to 2 % of such an oval bead's motion."""
    y, x = np.indices(SIZE_PX[::-1])
    rows, seen = 91.5 + np.linspace(-35, 35, 15), []
    for row in rows:
        z = (x - 128 + 1j * (y - row)) / 68.5 * np.exp(-1j * turn)
        r = np.hypot(z.real * (1 + oval / 2), z.imag * (1 - oval / 2))
        bead = 110 * np.exp(-((r / 0.4) ** 2)) - 50 * np.exp(-(((r - 1) / 0.2) ** 2))
        spot = Tracker(137, cut_rows=True).refine(90 + bead * (1 + lopsided * z.real), 128, row)
        assert spot.ok
        seen.append((spot.x_px, spot.y_px))
    assert np.polyfit(rows, seen, 1)[0] == pytest.approx([0, 1], abs=1e-3)


def test_the_sides_the_last_rows_and_a_second_bead_are_still_flagged():
    def status(*places):
        image = rendered(places, size_px=SIZE_PX)
        return Tracker(137, cut_rows=True).locate(image, places[0]).status

    assert status((60, 92)) is FrameStatus.AT_EDGE
    assert status((128, 15)) is not FrameStatus.OK
    for step in [(41, 0), (0, 41), (123, 0), (0, 123), (87, 87)]:
        assert status((100, 60), np.add((100, 60), step)) is FrameStatus.SECOND_BEAD
