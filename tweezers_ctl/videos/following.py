"""Choosing one bead in a recording, and staying with it."""

import math
from collections import deque
from functools import partial

import numpy as np

from protocols.sequence import Floats
from tweezers_ctl.errors import InputError
from tweezers_ctl.tracking.binning import Image, as_pixels
from tweezers_ctl.tracking.finding import find_beads
from tweezers_ctl.tracking.search import RingSearch
from tweezers_ctl.tracking.tracker import Spot, Tracker
from tweezers_ctl.trials import FrameStatus
from tweezers_ctl.videos.frames import SavedTrial, StoredFrame
from tweezers_ctl.videos.identity import STEP_DIAMETERS, Scene, Trail, Verdict

# A step is in doubt beyond so many usual ones, but never below 2 px, and always beyond a quarter
# of the diameter.
_DOUBTED_STEPS, _LEAST_DOUBTED_PX, _DOUBTED_DIAMETERS = 6, 2.0, 0.25
_CALM_FRAMES = 3
_MOST_NEIGHBOURS = 100

Point = tuple[float, float]


class Follower:
    """Follows the bead nearest to `near_px`, or to the middle of the first frame with a bead.

    Positions, `near_px` too, include each frame's offset on the sensor. Frames `from_run` are
    judged as strictly as the rig judged them. There, and with `any_bead`, the nearest bead is
    taken however far away. Otherwise, while there is doubt, all the beads in view are followed.
    """

    def __init__(
        self,
        diameter_px: float,
        near_px: Point | None = None,
        from_run: bool = False,
        dark_centre: bool = False,
        any_bead: bool = False,
    ):
        self.beads_seen = 0
        self.image_jumps: list[tuple[int, float]] = []
        self._jump_witnessed = False
        self._notes: dict[str, str] = {}
        self._diameter_px, self._near_px, self._dark_centre = diameter_px, near_px, dark_centre
        self._any_bead = any_bead or from_run
        self.tracker = Tracker(
            diameter_px, lenient=not from_run, dark_centre=dark_centre, cut_rows=from_run
        )
        self._search = RingSearch(diameter_px, dark_centre)
        self._last_px: Point | None = None
        self._last_number = 0
        self._trial: SavedTrial | None = None
        self._recent: deque[Image] = deque(maxlen=2)
        self._scene: Scene | None = None
        self._calm_frames, self._step_px = 0, 0.0

    @property
    def warnings(self) -> list[str]:
        warnings = list(self._notes.values())
        if self.image_jumps:
            (number, shift_px), more = self.image_jumps[0], len(self.image_jumps) - 1
            what = "whole image" if self._jump_witnessed else "bead, or the whole image,"
            warnings.append(
                f"The {what} jumps by {shift_px:.0f} px in frame {number}"
                f"{f', and again in {more} more' * bool(more)}, as when the stage or the camera is "
                "moved. The track follows the bead and so has the jump: analyse the parts apart."
            )
        return warnings

    def locate(self, frame: StoredFrame, number: int, next_image: Image | None = None) -> Spot:
        """`next_image` tells a bead that has jumped from another that is passing."""
        if frame.image is None:
            return Spot(math.nan, math.nan, FrameStatus.MISSING)
        left, top = frame.offset_px
        if self._last_px is None:
            self._last_px, self._last_number = self._choose(frame.image, left, top), number - 1
        if (last := self._last_px) is None:
            return _no_bead()
        if frame.trial and frame.trial is not self._trial:
            self._see_as_the_rig_did(frame.trial)
        near_px = last[0] - left, last[1] - top
        spot = self.tracker.locate(frame.image, near_px, (int(left), int(top)))
        jumps = len(self.image_jumps)
        if not self._any_bead:
            spot = self._identified(frame.image, next_image, spot, last, number)
        if math.isnan(spot.x_px):
            return spot
        place = spot.x_px + left, spot.y_px + top
        step_px, was_lost = math.dist(place, last), number > self._last_number + 1
        # Between trials the bead may move any distance.
        jumped = step_px > self._diameter_px and frame.trial is self._trial
        if (jumped or (was_lost and self.beads_seen > 1)) and jumps == len(self.image_jumps):
            advice = "Check" if was_lost else "It or the whole image jumped; check"
            self._notes.setdefault(
                "doubt",
                f"In frame {number} the bead is found {step_px:.0f} px from where it was last "
                f"seen. {advice} that it is the same bead.",
            )
        self._last_px, self._last_number, self._trial = place, number, frame.trial
        return Spot(*place, spot.status)

    def _see_as_the_rig_did(self, trial: SavedTrial) -> None:
        dark, flat = trial.dark_centre, trial.flat_field
        if (dark, flat) != (self.tracker.dark_centre, self.tracker.flat_field):
            self.tracker = Tracker(
                self._diameter_px, dark_centre=dark, cut_rows=True, flat_field=flat
            )

    def _identified(
        self, image: Image, next_image: Image | None, nearest: Spot, last: Point, number: int
    ) -> Spot:
        """The followed bead, which `nearest` may not be."""
        step_px = math.dist((nearest.x_px, nearest.y_px), last)
        doubted_px = max(_DOUBTED_STEPS * self._step_px, _LEAST_DOUBTED_PX)
        calm = nearest.ok and step_px < min(doubted_px, _DOUBTED_DIAMETERS * self._diameter_px)
        if step_px < STEP_DIAMETERS * self._diameter_px:
            self._step_px += (step_px - self._step_px) / min(self._calm_frames + 2, 10)
        spot = nearest
        if self._scene is None and self._recent and not calm:
            before = [_places_px(self._all_beads(each, last, _no_bead())) for each in self._recent]
            own = Trail(np.array(last), missed=number - self._last_number - 1)
            self._scene = Scene(own, before, self._diameter_px, self._step_px)
        if self._scene is not None:
            beads = self._all_beads(image, last, nearest)
            stays = partial(self._stays, next_image, doubted_px)
            verdict = self._scene.update(_places_px(beads), image.shape, stays)
            spot = self._of_verdict(verdict, beads, nearest, last, number)
        self._calm_frames = self._calm_frames + 1 if calm and spot is nearest else 0
        if self._calm_frames >= _CALM_FRAMES:
            self._scene = None
        self._recent.append(image)
        return spot

    def _stays(self, image: Image | None, within_px: float, place_px: Floats) -> bool:
        later = _no_bead() if image is None else self.tracker.refine(image, *place_px.tolist())
        return math.dist((later.x_px, later.y_px), place_px) < within_px

    def _of_verdict(
        self, verdict: Verdict, beads: list[Spot], nearest: Spot, last: Point, number: int
    ) -> Spot:
        if verdict.shift_px:
            self.image_jumps.append((number, verdict.shift_px))
            self._jump_witnessed |= verdict.witnessed
        if verdict.index is not None:
            return beads[verdict.index]
        if verdict.merged and not nearest.ok:
            return Spot(math.nan, math.nan, FrameStatus.SECOND_BEAD)
        near = math.dist((nearest.x_px, nearest.y_px), last) < self._diameter_px
        if nearest.ok and (near or self.beads_seen == 1):
            self._notes.setdefault(
                "other",
                f"The bead was last seen in frame {self._last_number}. The one at "
                f"{nearest.x_px:.0f},{nearest.y_px:.0f} in frame {number} came from elsewhere, so "
                "it is not followed. If it is the same bead, use --any-bead.",
            )
        return _no_bead()

    def _all_beads(self, image: Image, around: Point, known: Spot) -> list[Spot]:
        beads = [] if math.isnan(known.x_px) else [known]
        places_px = self._search.candidates(as_pixels(image))
        nearest = np.argsort(np.hypot(*(places_px - around).T))[:_MOST_NEIGHBOURS]
        for x_px, y_px in places_px[nearest].tolist():
            bead = self.tracker.refine(image, x_px, y_px)
            apart_px = (math.dist((bead.x_px, bead.y_px), (b.x_px, b.y_px)) for b in beads)
            if (
                not math.isnan(bead.x_px)
                and min(apart_px, default=math.inf) > self._diameter_px / 4
            ):
                beads.append(bead)
        return beads

    def _choose(self, image: Image, left: float, top: float) -> Point | None:
        height, width = image.shape
        asked = self._near_px
        wanted = (asked[0] - left, asked[1] - top) if asked else ((width - 1) / 2, (height - 1) / 2)
        if asked and not (-0.5 <= wanted[0] <= width and -0.5 <= wanted[1] <= height):
            raise InputError(
                f"--near {asked[0]:g},{asked[1]:g} is outside the frame, where x runs from "
                f"{left:g} to {left + width - 1:g} and y from {top:g} to {top + height - 1:g}. "
                "Give the bead's column, then its row."
            )
        beads = self._beads(image, wanted)
        if not beads:
            return None
        # Unasked, a clear bead goes before a doubtful one, which may be dirt.
        bead = min(beads, key=lambda b: (not (asked or b.ok), math.dist((b.x_px, b.y_px), wanted)))
        x, y = bead.x_px + left, bead.y_px + top
        self.beads_seen = len(beads)
        if len(beads) > 1 and not asked:
            self._notes["choice"] = (
                f"There are {len(beads)} beads; this is the one nearest to the middle, at "
                f"{x:.0f},{y:.0f}. Choose another with --near X,Y."
            )
        if asked and math.dist((x, y), asked) > self._diameter_px:
            self._notes["choice"] = (
                f"There is no bead at {asked[0]:g},{asked[1]:g}; this is the nearest, at "
                f"{x:.0f},{y:.0f}."
            )
        return x, y

    def _beads(self, image: Image, wanted: Point) -> list[Spot]:
        seen = self.tracker.locate(image, wanted)
        if seen.status is FrameStatus.NO_BEAD:  # Spares trackpy a long run of empty frames.
            return []
        others = (
            self.tracker.refine(image, x, y)
            for x, y in find_beads(image, self._diameter_px, self._dark_centre).tolist()
            if math.dist((x, y), (seen.x_px, seen.y_px)) > self._diameter_px / 4
        )
        return [seen, *(bead for bead in others if bead.status is not FrameStatus.NO_BEAD)]


def _no_bead() -> Spot:
    return Spot(math.nan, math.nan, FrameStatus.NO_BEAD)


def _places_px(beads: list[Spot]) -> Floats:
    return np.array([(bead.x_px, bead.y_px) for bead in beads]).reshape(-1, 2)
