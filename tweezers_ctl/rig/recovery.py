"""Finding the bead, and waiting out faults. Every wait has a limit."""

import math
from collections.abc import Callable
from functools import wraps
from typing import Concatenate, ParamSpec, TypeVar

import numpy as np

from calibration.errors import BeadLostError, BenchError
from protocols.sequence import Point, TrapSequence
from tweezers_ctl.rig.apparatus import Apparatus
from tweezers_ctl.rig.clearing import Clearing
from tweezers_ctl.rig.positions import BLEMISHED, Positions
from tweezers_ctl.rig.searching import (
    LOOK_S,
    SEARCH_UM,
    WAITING_FOR_FRAMES,
    aim_at,
    around_trap,
    locate_bead,
    no_frames,
    search,
)
from tweezers_ctl.trials import FrameStatus

Rest = ParamSpec("Rest")
Found = TypeVar("Found")

_RECAPTURES = 3
_CAPTURE_TAUS = 5.0
ESCAPED_DIAMETERS = 0.6
"""A bead this far from where it should be is out of the trap."""


def _blaming_the_light(
    act: Callable[Concatenate[Apparatus, Rest], Found],
) -> Callable[Concatenate[Apparatus, Rest], Found]:
    """A bead that was lost in the dark is the laser's doing."""

    @wraps(act)
    def blaming(apparatus: Apparatus, /, *args: Rest.args, **kwargs: Rest.kwargs) -> Found:
        with apparatus.light.taking_the_blame():
            return act(apparatus, *args, **kwargs)

    return blaming


@_blaming_the_light
def find_bead(apparatus: Apparatus, patient: bool = True) -> Point:
    """Get a clear view of the bead nearest the trap, and return its mean place on the sensor.

    Unless `patient`, a second bead is an error at once.
    """
    clearing, inspected_when = Clearing(apparatus, patient), set()
    while True:
        place_px, seen = locate_bead(apparatus)
        clear = bool(seen.ok.mean() > 0.5) and not seen.crowded
        # A neighbour puts the inspection off until the view is clear.
        if clearing.field_is_due() and clear not in inspected_when:
            clearing.inspect_field(clear)
            inspected_when.add(clear)
        elif clear:
            return place_px
        else:
            clearing.attend(seen)


@_blaming_the_light
def secure_bead(apparatus: Apparatus) -> None:
    """Make sure that the trap holds the bead, before its place is taken for the trap's.

    A bead seen some µm away is either free, or held by a trap whose map is rough. Gliding there and
    back catches the first, and does the second no harm.
    """
    _await_light(apparatus)
    home_um, view = apparatus.trap.position_um, apparatus.camera_region.view
    seen_um = view.to_um(locate_bead(apparatus).place_px)
    away_um = math.dist(seen_um, home_um)
    reachable = max(map(abs, seen_um)) < apparatus.settings.field_um and away_um < SEARCH_UM / 2
    if reachable and away_um > ESCAPED_DIAMETERS * apparatus.settings.nominal.diameter_um:
        apparatus.move_to(seen_um)
        if math.dist(view.to_um(locate_bead(apparatus).place_px), seen_um) < away_um / 2:
            apparatus.report_fault(
                f"the bead was free; the trap went {away_um:.1f} µm to recapture it."
            )
        apparatus.move_to(home_um)


@_blaming_the_light
def await_ready(
    apparatus: Apparatus, reported: bool = False, spoiled: Positions | None = None
) -> None:
    """Return once there are light, frames, one held bead, a settled temperature and no pause.

    Unless it has been `reported`, the reason for any wait is reported as a fault. `spoiled` are the
    frames of a take that has just failed.
    """
    patience, temperature = apparatus.settings.patience, apparatus.temperature
    seen_at_s = in_tolerance_at_s = apparatus.time_s()
    recaptures, clearing = 0, Clearing(apparatus)
    # A neighbour that hovers, or lies only in the protocol's way, gets all of its time to leave
    # before too many takes in a row are spoiled.
    clear_s = patience.second_bead_s / patience.rejected_in_a_row
    crowded_at_s = seen_at_s if spoiled and spoiled.crowded else -math.inf
    suspect = spoiled is not None and spoiled.count(*BLEMISHED) > 0
    if apparatus.acquisition.mode:
        apparatus.frame_trap()
    while True:
        if _await_light(apparatus, reported):
            seen_at_s = in_tolerance_at_s = apparatus.time_s()
        seen, now_s = apparatus.watch(LOOK_S), apparatus.time_s()
        arrived = len(seen) - seen.count(FrameStatus.MISSING, FrameStatus.REGION_MOVING)
        resting = TrapSequence.hold(apparatus.trap.position_um, 0.0)
        strays_um = np.hypot(*apparatus.strays_um(seen, resting, now_s))
        held = np.count_nonzero(
            strays_um < ESCAPED_DIAMETERS * apparatus.settings.nominal.diameter_um
        )
        unseen = seen.count(FrameStatus.NO_BEAD, FrameStatus.AT_EDGE) + len(strays_um) - held
        if unseen > arrived / 2:
            recaptures += 1
            _recapture(apparatus, give_up=recaptures > _RECAPTURES)
            continue

        crowded_at_s = now_s if seen.crowded else crowded_at_s
        blemished = seen.crowded or seen.count(*BLEMISHED) > arrived / 5
        if apparatus.control.paused:
            clearing.pause()
        elif blemished:
            clearing.attend(seen)
        elif suspect and held:
            clearing.inspect(clear=True)  # The dirt may lie elsewhere on the protocol's way.
            suspect = False
        watching = held > 0.8 * len(seen)
        if watching or seen.crowded or apparatus.control.paused:
            seen_at_s, recaptures = now_s, 0
        if temperature.settled(now_s) or apparatus.control.paused:
            in_tolerance_at_s = now_s
        if now_s - seen_at_s > patience.frames_s + LOOK_S:
            raise no_frames(patience.frames_s, seen)
        if temperature.bad_at_s - in_tolerance_at_s > patience.temperature_s:
            raise BenchError(
                f"The temperature did not settle in {patience.temperature_s:g} s: "
                f"{temperature.problem}. Check the heater and its cable; it cannot cool."
            )
        clear = watching and now_s - crowded_at_s >= clear_s
        if clear and temperature.settled(now_s) and not apparatus.control.paused:
            return
        if not reported and not temperature.settled(now_s):
            apparatus.report_fault(f"{temperature.problem}; waiting for it to settle.")
            reported = True
        elif not reported and arrived <= len(seen) / 2:
            apparatus.report_fault(WAITING_FOR_FRAMES)
            reported = True


def _await_light(apparatus: Apparatus, reported: bool = False) -> bool:
    def look() -> bool:
        apparatus.watch(LOOK_S)
        return apparatus.control.paused

    return apparatus.light.await_steady(look, apparatus.settings.patience.laser_s, reported)


def _recapture(apparatus: Apparatus, give_up: bool) -> None:
    """Jump the trap onto the nearest bead, before it sinks."""
    camera_region = apparatus.camera_region
    nearest_px = None if give_up else search(apparatus, around_trap(apparatus))
    if nearest_px is None:
        if not give_up:
            return
        raise BeadLostError(
            "The bead left the trap and could not be recaptured. Catch a bead (`tweezers gui`)."
        )
    field_um = apparatus.settings.field_um
    x_um, y_um = np.clip(
        camera_region.view.to_um(nearest_px) - camera_region.map_error_um, -field_um, field_um
    )
    away_um = math.dist((x_um, y_um), apparatus.trap.position_um)
    if away_um < ESCAPED_DIAMETERS * apparatus.settings.nominal.diameter_um:
        aim_at(apparatus, nearest_px)  # The trap has it, but the map is rough out here.
        return
    apparatus.recaptures += 1
    cause = apparatus.light.recent_outage()
    lost = f"the bead drifted off in the dark ({cause})" if cause else "the bead was lost"
    apparatus.report_fault(f"{lost}; the trap went {away_um:.1f} µm to recapture it.")
    start_s = apparatus.play(TrapSequence.hold((x_um, y_um), 0.0))
    apparatus.frame_trap()
    apparatus.wait_until(start_s + _CAPTURE_TAUS * apparatus.bead.slowest_s)
