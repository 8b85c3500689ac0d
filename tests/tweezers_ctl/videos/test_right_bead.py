"""`tweezers track` follows the bead that is meant, and no dust or passer-by."""

import math
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy.ndimage import gaussian_filter

from tests.tweezers_ctl.tracking.scenes import airy
from tweezers_ctl.videos.following import Follower
from tweezers_ctl.videos.frames import StoredFrame

SIZE_PX = (200, 120)
HOME = (100, 60)


def noisy(images, seed=0):
    images = np.array(images) + np.random.default_rng(seed).normal(0, 1, np.shape(images))
    return images.clip(0, 255).round().astype(np.uint8)


def beads(*scenes):
    return noisy([airy(scene, 20, SIZE_PX) for scene in scenes])


@pytest.fixture
def track(tweezers):
    def run(images, *options, plot="--no-plot"):
        tifffile.imwrite("stack.tif", images, photometric="minisblack")
        Path("out.csv").unlink(missing_ok=True)
        outcome = tweezers("track", "stack.tif", "--out", "out.csv", "--json", plot, *options)
        if outcome.status == 0:
            table = np.loadtxt("out.csv", delimiter=",", skiprows=1)
            outcome.places, outcome.ok = table[:, 1:3], table[:, 3].astype(int).tolist()
            outcome.warnings = " ".join(outcome.json["warnings"])
        return outcome

    return run


def faint_bead_and_dust(sign, diameter_px):
    """The speck is nearer to the middle, and far the stronger."""
    path_px = np.random.default_rng(1).normal((45, 60), 0.5, (5, 2))
    speck = airy([(115, 60)], 14, SIZE_PX)
    bead = [0.08 * sign * (airy([place], diameter_px, SIZE_PX) - 80) for place in path_px]
    return noisy(speck + bead), path_px


@pytest.mark.parametrize(("sign", "diameter_px"), [(1, 45), (-1, 60)])
def test_what_moves_goes_before_dust(track, sign, diameter_px):
    images, path_px = faint_bead_and_dust(sign, diameter_px)
    _, bead, speck = track(images).json["error"].split("\n")
    assert "it moves" in bead and "at 115,60; it does not move" in speck
    advised = track(images, *bead.partition("px: ")[2].split())
    found = track(images, "--auto")
    assert found.json["diameter_px"] == pytest.approx(diameter_px, rel=0.15)
    assert found.json["dark_centre"] == (sign < 0) and not found.warnings
    for outcome in (advised, found):
        assert outcome.places == pytest.approx(path_px, abs=0.35)  # Noise gives 0.08 px.
    assert track(images, "--auto", "--near", "120,55").places[0] == pytest.approx(
        (115, 60), abs=0.1
    )


def test_a_dark_disc_without_a_ring_goes_before_dust(track):
    path_px = np.random.default_rng(1).normal((45, 60), 1, (4, 2))
    y, x = np.indices(SIZE_PX[::-1])
    discs = [-40.0 * (np.hypot(x - at[0], y - at[1]) < 12) for at in path_px]
    images = noisy(airy([(115, 60)], 14, SIZE_PX) + gaussian_filter(discs, (0, 1.5, 1.5)))
    found = track(images, "--auto")
    assert found.json["ringless"] and found.json["dark_centre"] and not found.warnings
    assert found.places == pytest.approx(path_px, abs=0.2)


def test_a_track_that_never_moves_is_named_and_pictured(track):
    outcome = track(faint_bead_and_dust(-1, 60)[0], "--diameter-px", 14, plot="--json")
    assert "at 115,60, never moves" in outcome.warnings and "--invert" in outcome.warnings
    assert Path(outcome.json["plot"]).read_bytes().startswith(b"\x89PNG")


def test_auto_refuses_an_empty_view(track):
    assert "finds nothing round" in track(beads([], [], []), "--auto").json["error"]


def passing(frames, own, start_px=180, step_px=10, row_px=66, seen_from=0):
    """A bead at home in the frames `own`, and another that crosses from the right."""
    return beads(
        *(
            [HOME] * (n in own) + [(start_px - step_px * n, row_px)] * (n >= seen_from)
            for n in range(frames)
        )
    )


PASSINGS = {
    "in view from the start": (12, range(3), {}),
    "entering later": (16, range(3), {"start_px": 250, "step_px": 12}),
    "coming into focus nearby": (14, range(3), {"seen_from": 4}),
    "fast, as the bead goes": (5, range(3), {"start_px": 184, "step_px": 26, "row_px": 60}),
    "slow, right over the place": (30, range(3), {"start_px": 145, "step_px": 2, "row_px": 60}),
    "while the bead is away": (16, [0, 1, 2, 13, 14, 15], {}),
}


@pytest.mark.parametrize("name", PASSINGS)
def test_a_passing_bead_never_takes_a_lost_ones_place(track, name):
    frames, own, other = PASSINGS[name]
    outcome = track(passing(frames, own, **other), "--diameter-px", 20)
    assert outcome.ok == [n in own for n in range(frames)]
    assert outcome.places[list(own)] == pytest.approx(np.tile(HOME, (len(own), 1)), abs=0.5)
    assert "came from elsewhere" in outcome.warnings and "Check that --" not in outcome.warnings


@pytest.mark.parametrize("row_px", [60, 66, 75])
def test_a_bead_that_crosses_does_not_carry_the_track_away(track, row_px):
    outcome = track(passing(24, range(24), 160, 5, row_px), "--diameter-px", 20)
    assert outcome.ok[:4] == outcome.ok[-4:] == [1] * 4
    assert np.nanmax(np.abs(outcome.places - HOME)) < 1


def test_any_bead_takes_the_nearest_and_says_so(track):
    images = beads([HOME], [HOME], [], [(40, 60)])
    assert track(images, "--diameter-px", 20).ok == [1, 1, 0, 0]
    outcome = track(images, "--diameter-px", 20, "--any-bead")
    assert outcome.ok == [1, 1, 0, 1] and "the same bead" in outcome.warnings


@pytest.mark.parametrize("shift_px", [(-20, 0), (4, 3), (-57, -18)])
@pytest.mark.parametrize("blurred", [0, 1])
def test_a_jump_of_the_whole_image_is_followed_and_named(track, shift_px, blurred):
    """The largest jump puts the neighbour almost where the bead was."""
    before = np.array([HOME, (160, 80)])
    scenes = [before] * 3 + [[]] * blurred + [before + shift_px] * 3
    outcome = track(beads(*scenes), "--diameter-px", 20)
    assert outcome.places[-3:] == pytest.approx(np.tile(scenes[-1][0], (3, 1)), abs=0.1)
    size = f"{np.hypot(*shift_px):.0f} px in frame {3 + blurred}"
    assert f"The whole image jumps by {size}" in outcome.warnings


def test_a_lone_bead_is_followed_through_a_jump(track):
    outcome = track(beads([HOME], [HOME], [(50, 60)], [(50, 60)]), "--diameter-px", 20)
    assert (
        outcome.ok == [1] * 4
        and "or the whole image, jumps by 50 px in frame 2" in outcome.warnings
    )


def test_a_bead_that_enters_as_the_other_goes_is_no_jump(track):
    scenes = [[HOME]] * 3 + [[(104, y_px)] for y_px in range(13, 100, 16)]
    assert track(beads(*scenes), "--diameter-px", 20).ok == [1] * 3 + [0] * 6


def test_a_jump_that_takes_the_neighbour_out_of_view_is_followed(track):
    before = np.array([HOME, (170, 30)])
    outcome = track(beads(*[before] * 3, *[before + np.array([38, 0])] * 3), "--diameter-px", 20)
    assert outcome.ok == [1] * 6 and "jumps by 38 px in frame 3" in outcome.warnings


def random_scene(seed, kind, frames=24):
    """The beads of each frame, and the followed one's path, with NaN once it is gone."""
    rng = np.random.default_rng(seed)
    own = rng.normal(HOME, rng.choice([0.1, 0.5, 1.2]), (frames, 2))
    angle, n = rng.uniform(0, 2 * np.pi), np.arange(frames)
    along, across = np.array([[np.cos(angle), np.sin(angle)], [np.sin(angle), -np.cos(angle)]])
    if kind == "jump":
        places, shift = [HOME], np.outer(n >= 8, rng.uniform(6, 42) * along)
        for place in rng.uniform((15, 15), (185, 105), (rng.integers(5), 2)):
            places += [place] * (min(math.dist(place, each) for each in places) > 32)
        paths = [own + shift, *(rng.normal(place + shift, 0.3) for place in places[1:])]
    else:
        run = np.outer(n - rng.uniform(11, 15), 3 * 7 ** rng.random() * along)
        wander = rng.normal(0, 0.5, (frames, 2)).cumsum(axis=0)
        paths = [own, HOME + rng.uniform(-14, 14) * across + run + wander]
        own[rng.integers(3, 13) if kind == "loss" else frames :] = np.nan
    return [[path[at] for path in paths if np.isfinite(path[at, 0])] for at in n], paths[0]


@pytest.mark.study
@pytest.mark.parametrize("kind", ["loss", "crossing", "jump"])
def test_the_right_bead_in_random_scenes(kind):
    wrong = given_up = 0
    for seed in range(1000, 1300):
        scenes, path_px = random_scene(seed, kind)
        images, follower = [*beads(*scenes), None], Follower(20, HOME)
        spots = [
            follower.locate(StoredFrame(a, 0), n, images[n + 1]) for n, a in enumerate(images[:-1])
        ]
        misses = [
            math.dist((s.x_px, s.y_px), at) for s, at in zip(spots, path_px, strict=True) if s.ok
        ]
        wrong += not all(miss < 5 for miss in misses)
        given_up += kind != "loss" and not spots[-1].ok
    print(f"\n{kind}: of 300, {wrong} trust another bead and {given_up} end without the bead")
    assert wrong <= 6 and given_up <= 15


def test_a_poor_image_is_named_for_what_it_is(track):
    bead = airy([HOME], 40, SIZE_PX) - 80
    y, x = np.indices(bead.shape) - np.array(HOME[::-1])[:, None, None]
    shading = 25 * (x / 20) * np.exp(-(x * x + y * y) / (2 * 18**2))
    lopsided = track(noisy([100 + 0.4 * bead + shading] * 3), "--diameter-px", 40).warnings
    assert "lopsided bead, brighter at the right" in lopsided and "overexposed" not in lopsided
    assert "Check that --diameter-px" not in lopsided
    assert "overexposed" in track(noisy([280 + 4 * bead] * 3), "--diameter-px", 40).warnings
