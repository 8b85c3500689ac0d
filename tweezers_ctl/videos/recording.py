"""Tracking a whole recording into a CSV file, a few frames in memory at a time."""

import csv
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

from calibration.bench import View
from tweezers_ctl.errors import InputError, StorageError
from tweezers_ctl.files import may_replace, replacing
from tweezers_ctl.tracking.tracker import SMALLEST_DIAMETER_PX, Spot, Tracker
from tweezers_ctl.trials import FrameStatus
from tweezers_ctl.videos.candidates import Sighting, find_candidates, listed, sample_images
from tweezers_ctl.videos.comparison import TrackpyComparison
from tweezers_ctl.videos.following import Follower
from tweezers_ctl.videos.frames import SavedTrial, StoredFrame
from tweezers_ctl.videos.review import Review
from tweezers_ctl.videos.ringless import with_rings
from tweezers_ctl.videos.sources import FrameSource

_COLUMNS = ("frame", "x_px", "y_px", "ok")
_RUN_COLUMNS = ("trial", "t_s", "x_um", "y_um")
_TRACKPY_COLUMNS = ("trackpy_x_px", "trackpy_y_px")
_LIKE_DIAMETERS = 0.15


def track_recording(
    path: Path,
    out: Path,
    diameter_px: float | None = None,
    *,
    near_px: tuple[float, float] | None = None,
    invert: bool = False,
    compare: bool = False,
    progress: Callable[[str, float], None] = lambda message, done: None,
    auto: bool = False,
    any_bead: bool = False,
    plot: Path | None = None,
    ringless: bool = False,
) -> dict[str, Any]:
    """Write one row for each frame, with NaN positions unless `ok`, and return a summary."""
    source = FrameSource(path)
    warnings = [f"{out} held an earlier track, which is now replaced."] if _is_track(out) else []
    first, frames = _peek(iter(source))
    candidates: list[Sighting] = []
    if first.trial:
        diameter_px = first.trial.diameter_px if diameter_px is None else diameter_px
        invert = first.trial.dark_centre
    elif auto:
        progress("Looking for the bead", 0.0)
        candidates = _candidates(path, diameter_px, invert or None)
        chosen = _chosen(path, candidates, near_px, warnings)
        diameter_px, invert = diameter_px or chosen.diameter_px, chosen.dark_centre
        near_px, ringless = near_px or (chosen.x_px, chosen.y_px), chosen.ringless
    if diameter_px is None:
        raise InputError(
            f"{path}: --diameter-px is missing. Give the diameter of the bead's ring, in pixels."
            f"{_offer(_candidates(path))}"
        )
    if ringless:
        frames = map(partial(_with_rings, diameter_px), frames)
    follower = Follower(diameter_px, near_px, source.from_run, invert, any_bead)
    review = Review(follower.tracker)
    comparison = TrackpyComparison(diameter_px, invert) if compare else None
    with replacing(out) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(_COLUMNS + _RUN_COLUMNS * source.from_run + _TRACKPY_COLUMNS * compare)
        for number, (frame, after) in enumerate(pairwise(chain(frames, [StoredFrame(None, 1.0)]))):
            spot = follower.locate(frame, number, after.image)
            review.add(number, frame, spot)
            table.writerow(_row(number, frame, spot, comparison))
            progress("Tracking", frame.done)

    counts, still = review.counts, review.stillness()
    warnings += source.warnings + follower.warnings + review.flags() + [still] * bool(still)
    if (still or counts[FrameStatus.OK] < counts.total() / 2) and not (auto or source.from_run):
        warnings += _second_opinion(_candidates(path), follower.tracker, review, bool(still))
    if plot:
        from tweezers_ctl.videos.picture import save_picture

        try:
            save_picture(review.views, review.places_px, diameter_px, path.resolve().name, plot)
        except StorageError as error:  # The track is still worth having.
            plot = None
            warnings.append(f"No picture. {error}")
    summary = {
        "out": out,
        "diameter_px": diameter_px,
        "dark_centre": invert,
        "ringless": ringless,
        "frames": counts.total(),
        "frames_ok": counts[FrameStatus.OK],
        "flagged": {
            s.name.lower(): n for s, n in sorted(counts.items()) if s is not FrameStatus.OK
        },
        "beads_seen": follower.beads_seen,
        "image_jumps": [{"frame": at, "size_px": size} for at, size in follower.image_jumps],
        "candidates": [one.summary() for one in candidates],
        "plot": plot,
        "warnings": warnings,
    }
    return summary if comparison is None else summary | {"trackpy": comparison.summary()}


def _row(
    number: int, frame: StoredFrame, spot: Spot, comparison: TrackpyComparison | None
) -> list[object]:
    x, y = (spot.x_px, spot.y_px) if spot.ok else (math.nan, math.nan)
    row: list[object] = [number, f"{x:.4f}", f"{y:.4f}", int(spot.ok)]
    if frame.trial:
        row += _as_in_the_run(frame, frame.trial, x, y)
    if comparison is not None:
        left, top = frame.offset_px
        if spot.ok and frame.image is not None:
            x, y = comparison.add(frame.image, x - left, y - top)
        row += [f"{x + left:.4f}", f"{y + top:.4f}"]
    return row


def _with_rings(diameter_px: float, frame: StoredFrame) -> StoredFrame:
    if frame.image is None:
        return frame
    return replace(frame, image=with_rings(frame.image, diameter_px), unfiltered=frame.image)


def _candidates(
    path: Path, diameter_px: float | None = None, dark_centre: bool | None = None
) -> list[Sighting]:
    return find_candidates(sample_images(FrameSource(path)), diameter_px, dark_centre)


def _chosen(
    path: Path, candidates: list[Sighting], near_px: tuple[float, float] | None, warnings: list[str]
) -> Sighting:
    if not candidates:
        raise InputError(
            f"{path}: --auto finds nothing round of {SMALLEST_DIAMETER_PX:g} px or "
            "more in the first frames. If the bead comes later, give its --diameter-px instead."
        )
    if near_px:
        return min(candidates, key=lambda one: math.dist((one.x_px, one.y_px), near_px))
    if sum(one.moves == candidates[0].moves for one in candidates) > 1:
        warnings.append(f"Several things could be the bead; took the first.{listed(candidates)}")
    return candidates[0]


def _offer(candidates: list[Sighting]) -> str:
    if not candidates:
        return " The first frames show nothing round."
    return f" These could be the bead, and --auto takes the first:{listed(candidates)}"


def _second_opinion(
    candidates: list[Sighting], tracker: Tracker, review: Review, still: bool
) -> list[str]:
    """Advice on a poor track, unless the bead that was followed is the best there is."""
    if still:
        moving = candidates and candidates[0].moves
        return [f"Something else does move.{_offer(candidates)}"] if moving else []
    if candidates and review.counts[FrameStatus.NO_BEAD] < review.counts.total():
        best, seen = candidates[0], review.views[0].spot
        same = abs(best.diameter_px / tracker.diameter_px - 1) < _LIKE_DIAMETERS
        better = math.dist((best.x_px, best.y_px), (seen.x_px, seen.y_px)) > tracker.diameter_px
        # A bead whose ring was mostly seen needs no filter, which would only hide its flaw.
        ring_seen = review.counts[FrameStatus.NO_BEAD] < review.counts.total() / 2
        same &= best.dark_centre == tracker.dark_centre and (ring_seen or not best.ringless)
        if same or not (better or best.clear_share):
            return []
    return [
        f"Check that --diameter-px {tracker.diameter_px:g} is that of the bead's ring, and that "
        f"--invert is given only for a dark centre.{_offer(candidates)}"
    ]


def _is_track(out: Path) -> bool:
    """Whether `out` holds an earlier track. That can be made again, so it alone may be replaced."""
    if not may_replace(out, ",".join(_COLUMNS).encode()):
        raise InputError(f"--out {out} exists, and is not an earlier track. Choose another name.")
    return out.is_file() and out.stat().st_size > 0


def _peek(frames: Iterator[StoredFrame]) -> tuple[StoredFrame, Iterator[StoredFrame]]:
    """The first frame that has an image, and all the frames."""
    head = [next(frames)]
    while head[-1].image is None:
        head.append(next(frames))  # A source with no image at all raises its own error.
    return head[-1], chain(head, frames)


def _as_in_the_run(frame: StoredFrame, trial: SavedTrial, x_px: float, y_px: float) -> list[object]:
    row_px = 0.0 if math.isnan(y_px) else y_px - frame.offset_px[1]
    t_s = frame.stamp_s + row_px * trial.row_time_s - trial.zero_s
    x_um, y_um = View(trial.pixel_size_um, trial.origin_px).to_um((x_px, y_px))
    return [trial.number, f"{t_s:.7f}", f"{x_um:.6f}", f"{y_um:.6f}"]
