"""`Tracker.locate` beside `trackpy.locate`, on the same rendered frames."""

import itertools
import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import trackpy

from sim_backend.dust import dust_on_sensor
from sim_backend.optics import ELECTRONS_PER_COUNT, READ_NOISE_COUNTS, Optics
from tweezers_ctl import Tracker
from tweezers_ctl.tracking.shadows import Picture, flat_field_from
from tweezers_ctl.trials import RawFrame

SIDE_PX = 256
DIAMETER_PX = 137
_SPREAD_PX = 4.0  # Of a bead in the usual trap. Drawn afresh for each frame, which is harder.
_GOOD_ERROR_PX = 0.05  # 1 nm.
_TURNS = 100


def optics(seed: int) -> Optics:
    return Optics(1.0, DIAMETER_PX, np.random.default_rng(seed))


def frames_at(places_px: np.ndarray, seed: int = 0) -> list[np.ndarray]:
    render = optics(seed).render
    return [render(SIDE_PX, SIDE_PX, np.array([[x, y, 0, 0]])) for x, y in places_px]


def trapped_places_px(count: int) -> np.ndarray:
    return np.random.default_rng(1).normal(SIDE_PX / 2, _SPREAD_PX, (count, 2))


def seconds_each(work: Callable[[Any], object], frames: Sequence[Any], rounds: int) -> float:
    """In the best round, which is the one that other programs disturbed least."""
    best_s = np.inf
    for _ in range(rounds + 1):
        start_s = time.perf_counter()
        for frame in frames:
            work(frame)
        best_s = min(best_s, time.perf_counter() - start_s)
    return best_s / len(frames)


def cramer_rao_px() -> float:
    """The least error along one axis that shot noise, read noise and rounding allow."""
    middle = SIDE_PX / 2
    before, counts, after = (
        optics(0).expected_counts(SIDE_PX, SIDE_PX, np.array([[middle + shift, middle, 0, 0]]))
        for shift in (-0.25, 0.0, 0.25)
    )
    variance = counts / ELECTRONS_PER_COUNT + READ_NOISE_COUNTS**2 + 1 / 12
    return float(np.sum(((after - before) / 0.5) ** 2 / variance) ** -0.5)


def _trackpy(frame: np.ndarray, settings: dict[str, Any]) -> Any:
    return trackpy.locate(frame, percentile=99, characterize=False, engine="numba", **settings)


def _trackpy_errors_px(count: int, settings: dict[str, Any]) -> np.ndarray:
    places_px = trapped_places_px(count)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        tables = [_trackpy(frame, settings) for frame in frames_at(places_px)]
    if not all(map(len, tables)):
        return np.full_like(places_px, np.inf)
    return np.array([t.loc[t.mass.idxmax(), ["x", "y"]] for t in tables], float) - places_px


class Race(NamedTuple):
    """Median seconds a frame, and the most accurate settings of trackpy."""

    ours_s: float
    new_tracker_s: float
    accurate_trackpy_s: float
    fastest_trackpy_s: float
    most_accurate: dict[str, Any]


def race() -> Race:
    """All take turns, since a shared machine's speed can change twofold within seconds."""
    tried = [
        {"diameter": diameter, "preprocess": preprocess}
        for diameter, preprocess in itertools.product((81, 101, 121, 137, 151), (True, False))
    ]
    errors_px = np.array(
        [_rms(_trackpy_errors_px(60 if each["preprocess"] else 10, each)) for each in tried]
    )
    frames = frames_at(trapped_places_px(50))
    runners = [
        (Tracker(DIAMETER_PX).locate, frames),
        (lambda frame: Tracker(DIAMETER_PX).locate(frame), frames[:10]),
        *((partial(_trackpy, settings=each), frames[:1]) for each in tried),
    ]
    turns_s = [[seconds_each(*runner, rounds=1) for runner in runners] for _ in range(_TURNS)]
    ours_s, new_s, *theirs_s = np.median(turns_s, axis=0)
    accurate_s = np.min(np.compress(errors_px < _GOOD_ERROR_PX, theirs_s))
    return Race(ours_s, new_s, accurate_s, min(theirs_s), tried[np.argmin(errors_px)])


def _rms(errors_px: np.ndarray) -> float:
    return float(np.sqrt(np.mean(errors_px**2)))


def _errors_px(places_px: np.ndarray, frames: list[np.ndarray]) -> np.ndarray:
    spots = map(Tracker(DIAMETER_PX).locate, frames)
    return np.array([(s.x_px, s.y_px) if s.ok else (np.nan, np.nan) for s in spots]) - places_px


def _scale_error() -> float:
    """Of the slope of seen against true position over 80 px, on the worse axis."""
    places_px = np.random.default_rng(2).uniform(88, 168, (500, 2))
    errors_px = _errors_px(places_px, frames_at(places_px))
    return max(abs(np.polyfit(places_px[:, a], errors_px[:, a], 1)[0]) for a in (0, 1))


def _locking_px() -> float:
    """The largest error without noise, as the bead crosses 16 px in small steps."""
    places_px = SIDE_PX / 2 + np.linspace(0, 16, 200)[:, None] * [1.0, 0.7]
    draw = optics(0).expected_counts
    frames = [draw(SIDE_PX, SIDE_PX, np.array([[x, y, 0, 0]])) for x, y in places_px]
    return float(np.abs(_errors_px(places_px, frames)).max())


def _dust() -> list[tuple[str, str]]:
    """Through 30 % dust, as the rig tracks: with its flat field, in a region that may cut."""
    dusty = Optics(1.0, DIAMETER_PX, np.random.default_rng(0), dust=dust_on_sensor(0.3, 0.02, 0))

    def frame(place_px: np.ndarray, offset_px: tuple[int, int], side_px: int) -> np.ndarray:
        return dusty.render(side_px, side_px, np.r_[place_px - offset_px, 0, 0], 1.0, offset_px)

    def picture(place_px: np.ndarray) -> Picture:
        raw = [RawFrame(0.0, (0, 0), frame(place_px, (0, 0), 2000)) for _ in range(8)]
        return Picture.of(raw, DIAMETER_PX, dark_centre=False)

    flat_field = flat_field_from([picture(np.array([1000.0, y_px])) for y_px in (1000, 1260)])
    with_flat, without = (
        Tracker(DIAMETER_PX, cut_rows=True, flat_field=f) for f in (flat_field, None)
    )
    errors_px, flagged = [], []
    for place_px in np.random.default_rng(3).uniform(200, 1800, (500, 2)):
        left, top = (4 * (place_px // 4) - SIDE_PX // 2).astype(int).tolist()
        image, middle = frame(place_px, (left, top), SIDE_PX), (SIDE_PX / 2, SIDE_PX / 2)
        spots = [tracker.locate(image, middle, (left, top)) for tracker in (with_flat, without)]
        errors_px.append([(s.x_px + left, s.y_px + top) - place_px for s in spots])
        flagged.append([not spot.ok for spot in spots])
    rms_px, shares = (
        np.sqrt(np.nanmean(np.square(errors_px), axis=(0, 2))),
        np.mean(flagged, axis=0),
    )

    places_px, corner = trapped_places_px(50), (500, 500)
    runners = [
        (Tracker(DIAMETER_PX).locate, frames_at(places_px)),
        (
            lambda image: with_flat.locate(image, None, corner),
            [frame(place_px + corner, corner, SIDE_PX) for place_px in places_px],
        ),
    ]
    turns_s = [[seconds_each(*runner, rounds=1) for runner in runners] for _ in range(_TURNS)]
    clean_s, dusty_s = np.median(turns_s, axis=0)
    return [
        ("With a flat field", f"{dusty_s * 1e6:.1f} µs, {dusty_s / clean_s:.2f} times as long"),
        ("Error through dust, with it", f"{rms_px[0]:.4f} px, {shares[0]:.0%} flagged"),
        ("Error through dust, without it", f"{rms_px[1]:.2f} px, {shares[1]:.0%} flagged"),
    ]


def measure() -> list[tuple[str, str]]:
    ours_s, cold_s, accurate_s, fastest_s, settings = race()
    places_px = trapped_places_px(500)
    frames = frames_at(places_px)
    ours_px, bound_px = _rms(_errors_px(places_px, frames)), cramer_rao_px()
    theirs_px = _rms(_trackpy_errors_px(len(frames), settings))
    return [
        ("Tracker.locate, 256 × 256, 137 px bead", f"{ours_s * 1e6:.1f} µs"),
        ("A new Tracker, which has to search", f"{cold_s * 1e6:.0f} µs"),
        (
            "trackpy.locate, fastest settings within 1 nm",
            f"{accurate_s * 1e3:.2f} ms, {accurate_s / ours_s:.0f} times as long",
        ),
        (
            "trackpy.locate, fastest settings of any error",
            f"{fastest_s * 1e3:.2f} ms, {fastest_s / ours_s:.0f} times as long",
        ),
        ("Error of Tracker.locate, RMS", f"{ours_px:.4f} px, {ours_px / bound_px:.2f} × the bound"),
        (
            f"Error of trackpy.locate at its best (diameter {settings['diameter']})",
            f"{theirs_px:.4f} px, {theirs_px / bound_px:.2f} × the bound",
        ),
        ("Cramér-Rao bound", f"{bound_px:.4f} px"),
        ("Scale error", f"{_scale_error() * 100:.4f} %"),
        ("Pixel locking, largest", f"{_locking_px():.4f} px"),
        *_dust(),
    ]
