"""Steering by hand: the trap heads for a target that may change at any moment."""

import math
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from calibration.bench import View
from calibration.errors import BeadLostError
from drivers.camera import Image
from drivers.errors import DeviceSettingError
from protocols.sequence import Floats, Point, TrapSequence
from tweezers_ctl.rig.positions import Positions
from tweezers_ctl.rig.recovery import find_bead
from tweezers_ctl.rig.rig import Rig
from tweezers_ctl.rig.timing import glide_s

TICK_S = 0.05
_SEGMENT_S = 0.1
_FOLLOW_EVERY_UM = 0.3
_SHORTEST_MEMORY_S, _LONGEST_MEMORY_S = 0.5, 30.0
_SETTLE_TAUS = 5.0
_NEAR_HOME_UM = 3.0
_FIRST_LOOK_S, _ORIGIN_S = 0.1, 3.0


class ManualSteering:
    """Leads the trap to a target, a short glide at a time, so that a new one takes effect soon.

    Attributes:
        target_um: Where the trap is to go, or None.
    """

    def __init__(self, rig: Rig) -> None:
        self.target_um: Point | None = None
        self._rig = rig
        self._moved_until_s = -math.inf

    def tick(self, idle_s: float = TICK_S) -> Positions:
        """Let a little bench time pass, `idle_s` if nothing moves, and return its frames."""
        apparatus, trap = self._rig.apparatus, self._rig.apparatus.trap
        now_s = apparatus.time_s()
        if trap.rests_from_s - now_s < apparatus.lead_s + TICK_S:
            self._queue_segment()
        moving = now_s < trap.rests_from_s + _SETTLE_TAUS * self._relaxation_s()
        seen = apparatus.wait_until(now_s + (TICK_S if moving else idle_s))
        if len(seen):
            self._follow(seen)
        return seen

    def rest(self) -> None:
        """Forget the target, and wait until what is queued has played."""
        self.target_um = None
        while self._rig.status.moving:
            self.tick()

    def _relaxation_s(self) -> float:
        """0 with the trap off, when there is no bead to keep."""
        strength = self._rig.status.strength
        return self._rig.bead.relaxation_s / strength if strength else 0.0

    def _queue_segment(self) -> None:
        rig, asked_um = self._rig, self.target_um
        if asked_um is None or math.dist(rig.position_um, asked_um) < 1e-6:
            return
        if not rig.status.strength:
            rig.apparatus.camera_region.map_error_um = _likely_map_error_um(rig, asked_um)
        # How soon the bead would leave the sensor is learnt only on the way.
        self.target_um = target_um = within_reach(rig, asked_um)
        left_um = math.dist(rig.position_um, target_um)
        whole_s = glide_s(left_um, rig.bead, rig.settings.max_lag_um, rig.status.strength)
        share = _SEGMENT_S / max(whole_s, _SEGMENT_S)
        (x_um, y_um), (to_x_um, to_y_um) = rig.position_um, target_um
        end_um = (x_um + share * (to_x_um - x_um), y_um + share * (to_y_um - y_um))
        strength = rig.status.strength
        try:
            rig.apparatus.play(
                TrapSequence.glide(rig.position_um, end_um, share * whole_s, strength)
            )
        except DeviceSettingError:
            self.target_um = None
            raise
        self._moved_until_s = rig.apparatus.trap.rests_from_s

    def _follow(self, seen: Positions) -> None:
        """Keep the region on the bead, which trails the trap by a relaxation time."""
        rig, camera_region = self._rig, self._rig.apparatus.camera_region
        x_um, y_um, strength = rig.status.commanded(seen.time_s - self._relaxation_s())
        if seen.ok.any() and strength.all():
            strays_um = np.subtract(rig.to_um(seen), (x_um, y_um))[:, seen.ok]
            stray_um = strays_um.mean(axis=1) - camera_region.map_error_um
            # The longer the trap rests, the more of the thermal motion is averaged out.
            rested_s = max(rig.time_s() - self._moved_until_s, 0.0)
            memory_s = min(_SHORTEST_MEMORY_S + rested_s, _LONGEST_MEMORY_S)
            if np.hypot(*stray_um) < rig.settings.nominal.diameter_um / 3:
                share = min(len(seen) / camera_region.frame_rate_hz / memory_s, 1.0)
                camera_region.map_error_um = camera_region.map_error_um + share * stray_um
        at_um = (float(x_um[-1]), float(y_um[-1])) if self._relaxation_s() else rig.position_um
        if region := camera_region.region:
            sensor = rig.status.sensor
            best = sensor.region_around(*camera_region.aim_px(at_um), *region[2:])
            if math.dist(best[:2], region[:2]) * rig.view.pixel_size_um > _FOLLOW_EVERY_UM:
                camera_region.centre_on(at_um)


def settle_origin(rig: Rig) -> None:
    """Anchor the view on the bead, and without a calibration on its mean place over some seconds.

    A glance leaves the origin off by the thermal motion, which shows as x beside λ.
    """
    if "camera" in rig.status.missing:
        return
    if "deflector" in rig.status.missing:
        rig.watch(_FIRST_LOOK_S)  # There is no trap to anchor on, but an image to show.
        return
    rig.anchor(patient=False)
    if rig.calibration is None and (seen := rig.watch(_ORIGIN_S)).ok.any():
        x_um, y_um = np.nanmean(rig.to_um(seen), axis=1) - rig.position_um
        rig.view = replace(rig.view, origin_px=rig.view.to_px((float(x_um), float(y_um))))
        rig.apparatus.camera_region.map_error_um = np.zeros(2)


def within_reach(rig: Rig, at_um: Point) -> Point:
    """The nearest place to which the trap can go with its bead in the camera's view."""
    low_um, high_um = np.subtract(rig.visible_um(), rig.apparatus.camera_region.map_error_um)
    field_um = rig.settings.field_um
    x_um, y_um = np.clip(np.clip(at_um, low_um, high_um), -field_um, field_um).tolist()
    return x_um, y_um


def _likely_map_error_um(rig: Rig, to_um: Point) -> Floats:
    """After a jump, with no bead to learn from. A rough map errs in proportion to the distance."""
    from_um, map_error_um = np.array(rig.position_um), rig.apparatus.camera_region.map_error_um
    if np.hypot(*from_um) < _NEAR_HOME_UM:
        return map_error_um
    return np.asarray(map_error_um * np.clip(from_um @ to_um / (from_um @ from_um), -1, 1))


@dataclass(frozen=True, eq=False)
class Overview:
    """An image of the whole sensor, and the beads in it, with shape (k, 2)."""

    image: Image
    beads_px: Floats
    taken: datetime = field(default_factory=datetime.now)

    def beads_um(self, view: View) -> Floats:
        return np.column_stack(view.to_um((self.beads_px[:, 0], self.beads_px[:, 1])))


def look_over_field(rig: Rig) -> Overview | None:
    """None if the camera gives no frame."""
    rig.require("camera")
    sight, frames = rig.apparatus.sight, rig.apparatus.snapshots()
    if not frames:
        return None
    beads_px, aim_px = sight.beads_px(frames[0]), rig.apparatus.aim_px
    held = (np.hypot(*(beads_px - aim_px).T) < sight.tracker.diameter_px).any()
    if not (held and sight.knows_bead):
        sight.learn(frames[0], aim_px)  # The focus, or the sample, may have changed.
        beads_px = sight.beads_px(frames[0])
    return Overview(frames[0].image, beads_px)


def catch_nearest(rig: Rig, overview: Overview | None) -> None:
    """Jump the trap onto the nearest bead within the deflector's reach, and light it."""
    rig.require("deflector", "camera")
    beads_um = overview.beads_um(rig.view) if overview else np.empty((0, 2))
    field_um, radius_um = rig.settings.field_um, rig.settings.nominal.diameter_um / 2
    beads_um = beads_um[np.abs(beads_um).max(axis=1, initial=0) <= field_um + radius_um]
    if not len(beads_um):
        raise BeadLostError(
            "There is no bead within reach of the trap. Move the sample until the overview shows "
            "one inside the dashed square, and check the focus and the lamp."
        )
    bead_um = beads_um[np.hypot(*(beads_um - rig.position_um).T).argmin()]
    rig.apparatus.camera_region.map_error_um = map_error_um = _likely_map_error_um(rig, bead_um)
    x_um, y_um = np.clip(bead_um - map_error_um, -field_um, field_um).tolist()
    start_s = rig.apparatus.play(TrapSequence.hold((x_um, y_um), 0.0))
    rig.apparatus.frame_trap()
    rig.apparatus.wait_until(start_s + _SETTLE_TAUS * rig.bead.slowest_s)
    find_bead(rig.apparatus, patient=False)
