"""The tracker gives the right position, or says that it cannot."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from sim_backend.optics import Optics
from tests.tweezers_ctl.tracking.scenes import airy, miss_px, rendered
from tweezers_ctl import Tracker
from tweezers_ctl.errors import InputError
from tweezers_ctl.tracking.binning import as_pixels, bin_window
from tweezers_ctl.tracking.finding import find_beads
from tweezers_ctl.trials import FrameStatus

PLACE = (131.3, 122.8)
CLOSE_PX = 0.05  # 1 nm, or seven times the noise.


def around(distance_px, count=8):
    angles = 0.3 + 2 * np.pi * np.arange(count) / count
    return distance_px * np.c_[np.cos(angles), np.sin(angles)]


@pytest.mark.filterwarnings("ignore:The inplace keyword")  # From inside trackpy.
def test_the_error_is_near_the_cramer_rao_bound_and_below_that_of_trackpy():
    import trackpy

    from benchmarks.tracker import cramer_rao_px, frames_at

    places = np.random.default_rng(0).uniform(100, 156, (400, 2))
    frames = frames_at(places)
    spots = list(map(Tracker().locate, frames))
    errors = np.array([(spot.x_px, spot.y_px) for spot in spots]) - places
    assert all(spot.ok for spot in spots)
    # 800 errors fix their RMS to 2.5 %.
    assert 0.9 < np.sqrt(np.mean(errors**2)) / cramer_rao_px() < 1.5
    for axis in (0, 1):
        assert abs(np.polyfit(places[:, axis], errors[:, axis], 1)[0]) < 1e-4
    theirs = [
        trackpy.locate(frame, 137, characterize=False, engine="python")[["x", "y"]].to_numpy()[0]
        for frame in frames[:40]
    ]
    assert np.mean(errors**2) < np.mean((theirs - places[:40]) ** 2)


@pytest.mark.parametrize("diameter_px", [8, 13, 25, 26, 38, 50, 85, 137, 190])
def test_positions_do_not_lock_to_pixels_or_cells(diameter_px):
    tracker, side = Tracker(diameter_px), 2 * diameter_px + 20
    for shift in np.linspace(0, max(diameter_px / 17, 1), 7):
        place = (side / 2 + shift, side / 2 - 0.7 * shift)
        spot = tracker.locate(airy([place], diameter_px, (side, side)))
        assert spot.ok
        assert miss_px(spot, place) < 0.005


def test_an_earlier_frame_does_not_pull_the_position():
    image, fresh = rendered([PLACE]), Tracker().locate(rendered([PLACE]))
    for step in [*around(12), *around(45), *around(110)]:
        spot = Tracker().locate(image, near_px=tuple(PLACE + step))
        assert miss_px(spot, (fresh.x_px, fresh.y_px)) < 0.003


@pytest.mark.parametrize(
    "convert",
    [
        lambda image: image.astype(np.uint16) * 257,
        lambda image: image.astype(">u2"),
        lambda image: image.astype(np.int64) - 1000,
        lambda image: image.astype(np.float16),
        lambda image: image / 255,
        lambda image: image * 1e-20,
        lambda image: image * 1e20,
        np.asfortranarray,
        lambda image: np.repeat(image, 2, axis=1)[:, ::2],
        lambda image: image.tolist(),
    ],
)
def test_type_scale_and_layout_do_not_matter(convert):
    image = rendered([PLACE])
    plain, spot = Tracker().locate(image), Tracker().locate(convert(image))
    assert spot.ok
    assert miss_px(spot, (plain.x_px, plain.y_px)) < 1e-3


def test_the_image_is_left_as_it_was():
    image = rendered([PLACE])
    Tracker().locate(image)
    assert image.flags.writeable
    assert np.array_equal(image, rendered([PLACE]))


@pytest.mark.parametrize("size_px", [1, 2, 3, 5, 8, 9])
@pytest.mark.parametrize(
    ("low", "high", "kind"), [(0, 256, np.uint8), (255, 256, np.uint8), (0, 65536, np.uint16)]
)
def test_cells_are_sums_of_pixels_with_the_border_repeated(size_px, low, high, kind):
    image = np.random.default_rng(size_px).integers(low, high, (23, 31), kind)
    padded = np.pad(image.astype(float), 50 * size_px, mode="edge")
    for left, top in [(0, 0), (-3, 2), (4, -5), (-20, 30), (35, -15)]:
        part = padded[(50 + top) * size_px :, (50 + left) * size_px :][: 9 * size_px, : 7 * size_px]
        expected = part.reshape(9, size_px, 7, size_px).sum(axis=(1, 3))
        assert np.array_equal(bin_window(as_pixels(image), size_px, left, top, 7, 9), expected)


def test_uneven_light_moves_the_position_little():
    spot = Tracker().locate(rendered([PLACE]) * (1 + 0.1 * (np.arange(256) - 128) / 137))
    assert spot.ok
    assert miss_px(spot, PLACE) < 0.25


@pytest.mark.parametrize(("brightness", "limit_px"), [(0.1, 0.15), (2.0, CLOSE_PX)])
def test_a_dim_bead_and_one_with_a_clipped_centre_are_located(brightness, limit_px):
    spot = Tracker().locate(rendered([PLACE], brightness=brightness))
    assert spot.ok
    assert miss_px(spot, PLACE) < limit_px


def test_a_slightly_oval_bead_is_not_taken_for_two():
    sheared = Optics(1.0, 137, np.random.default_rng(0)).render(
        256, 256, np.array([[*PLACE, 0, 0.06]])
    )
    spot = Tracker().locate(sheared)
    assert spot.ok
    assert miss_px(spot, PLACE) < CLOSE_PX


def with_pixel(value, offset_px=(20, -15)):
    image = rendered([PLACE]).astype(float)
    image[round(PLACE[1] + offset_px[1]), round(PLACE[0] + offset_px[0])] = value
    return image


UNTRUSTED = {
    "no bead": lambda: rendered([]),
    "black": lambda: np.zeros((256, 256), np.uint8),
    "white": lambda: np.full((256, 256), 255, np.uint8),
    "overexposed": lambda: rendered([PLACE], brightness=4),
    "noise": lambda: np.random.default_rng(0).integers(0, 256, (256, 256)),
    "ramp": lambda: np.add.outer(np.arange(256.0), np.arange(256.0)),
    "dark centre": lambda: 255 - rendered([PLACE]),
    "all NaN": lambda: np.full((256, 256), np.nan),
    "one NaN": lambda: with_pixel(np.nan),
    "one infinity": lambda: with_pixel(np.inf),
    "hot pixel": lambda: with_pixel(65535),
    "beyond float32": lambda: rendered([PLACE]) * 1e300,
    "half read out": lambda: rendered([PLACE]) * (np.arange(256) < 150)[:, None],
    "too small a bead": lambda: rendered([PLACE], diameter_px=68),
    "too large a bead": lambda: rendered([(256, 256)], diameter_px=274, size_px=(512, 512)),
    "two overlapping": lambda: rendered([(90, 128), (170, 128)]),
    "tiny image": lambda: rendered([PLACE])[100:140, 100:140],
    "empty image": lambda: np.zeros((0, 0)),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("lenient", [False, True])
@pytest.mark.parametrize("name", UNTRUSTED)
def test_an_untrustworthy_frame_is_flagged_and_the_next_is_tracked(name, lenient):
    tracker, good = Tracker(lenient=lenient), rendered([PLACE])
    assert not tracker.locate(UNTRUSTED[name]()).ok
    assert tracker.locate(good).ok
    assert not tracker.locate(UNTRUSTED[name]()).ok
    assert miss_px(tracker.locate(good), PLACE) < CLOSE_PX


def test_nan_far_from_the_bead_does_no_harm():
    assert miss_px(Tracker().locate(with_pixel(np.nan, (-120, -110))), PLACE) < CLOSE_PX


@pytest.mark.parametrize("lenient", [False, True])
def test_towards_each_edge_the_position_is_right_until_it_is_flagged(lenient):
    for margin in range(25, 110, 4):
        for place in [(margin, 128.4), (255 - margin, 128.4), (128.4, margin), (margin, margin)]:
            spot = Tracker(lenient=lenient).locate(rendered([place], seed=margin))
            assert spot.ok == (margin > (61.2 if lenient else 74.9))
            assert not spot.ok or miss_px(spot, place) < CLOSE_PX
            assert spot.ok or margin < 45 or spot.status is FrameStatus.AT_EDGE


@pytest.mark.parametrize("diameters", [0.3, 0.5, 0.7, 0.9, 1.0, 1.1, 1.2, 1.3, 1.4, 1.6])
def test_a_second_bead_is_flagged_or_does_not_pull(diameters):
    place = np.array([300.3, 299.6])
    for step in around(137 * diameters):
        image = rendered([place, place + step], size_px=(608, 608))
        strict, lenient = (Tracker(lenient=on).locate(image, tuple(place)) for on in (False, True))
        assert diameters > 1.3 or strict.status is FrameStatus.SECOND_BEAD
        assert diameters < 1.2 or lenient.ok
        assert all(miss_px(spot, place) < CLOSE_PX for spot in (strict, lenient) if spot.ok)


@pytest.mark.parametrize("diameter_px", [105, 120, 160, 190])
def test_a_roughly_right_diameter_gives_the_right_position(diameter_px):
    spot = Tracker(diameter_px).locate(rendered([PLACE]))
    assert spot.ok
    assert miss_px(spot, PLACE) < CLOSE_PX


def test_it_stays_with_its_bead_until_reset():
    tracker, image = Tracker(30), airy([(40, 50), (140, 52)], size_px=(260, 100))
    assert miss_px(tracker.locate(image, near_px=(20, 20)), (40, 50)) < 0.01
    assert miss_px(tracker.locate(image), (40, 50)) < 0.01
    tracker.reset()
    assert miss_px(tracker.locate(image), (140, 52)) < 0.01


def test_a_bead_beyond_the_longest_step_is_another_bead():
    tracker = Tracker(30, max_step_px=20)
    assert tracker.locate(airy([(40, 50)], size_px=(260, 100))).ok
    assert tracker.locate(airy([(140, 50)], size_px=(260, 100))).status is FrameStatus.NO_BEAD


@pytest.mark.parametrize(
    "image",
    [np.zeros((9, 9, 3)), np.zeros(9), np.zeros((9, 9), complex), "a.png", None],
)
def test_what_is_no_grey_image_is_refused(image):
    with pytest.raises(InputError, match="2-D array"):
        Tracker().locate(image)


@pytest.mark.parametrize("diameter_px", [0, -137, 2.73, np.nan, np.inf])
def test_an_impossible_diameter_is_refused(diameter_px):
    with pytest.raises(InputError, match="in pixels"):
        Tracker(diameter_px)


@given(
    arrays.arrays(
        st.sampled_from([np.uint8, np.int16, np.float64, bool]),
        arrays.array_shapes(min_dims=2, max_dims=2, min_side=0, max_side=40),
    ),
    st.floats(8, 70),
    st.none() | st.tuples(st.floats(), st.floats()),
)
def test_any_array_gives_a_flag_or_a_place_inside_it(image, diameter_px, near_px):
    spot = Tracker(diameter_px).locate(image, near_px)
    assert not spot.ok or (0 < spot.x_px < image.shape[1] and 0 < spot.y_px < image.shape[0])


def test_every_bead_is_found_even_touching_or_at_the_edge():
    places = [(200, 200), (700, 150), (850, 150), (500, 560), (45, 400)]
    found = find_beads(rendered(places, size_px=(1024, 640)), 137)
    assert len(found) == len(places)
    assert all(np.hypot(*(found - place).T).min() < 1 for place in places)


@pytest.mark.parametrize("name", ["no bead", "black", "all NaN", "tiny image"])
def test_no_bead_is_found_where_there_is_none(name):
    assert find_beads(UNTRUSTED[name](), 137).shape == (0, 2)
