"""Looking for the bead near the trap, and on the whole sensor."""

from typing import NamedTuple

import numpy as np

from calibration.errors import BeadLostError, BenchError
from drivers.camera import Region
from protocols.sequence import Point
from tweezers_ctl.rig.apparatus import Apparatus
from tweezers_ctl.rig.positions import BLEMISHED, Positions
from tweezers_ctl.trials import FrameStatus

LOOK_S = 0.5
SEARCH_UM = 16.0
WAITING_FOR_FRAMES = "the camera's frames are being dropped; waiting for them."

_SEARCHES = 3


class Sighting(NamedTuple):
    """The bead's place on the sensor; only rough unless most of the frames `seen` are trusted."""

    place_px: Point
    seen: Positions


def locate_bead(apparatus: Apparatus, only_nearby: bool = False) -> Sighting:
    """Search for the bead nearest the trap and frame it, even with dirt or a neighbour on it.

    A bead that was just here is looked for `only_nearby`, and must look as it did.
    """
    patience_s = apparatus.settings.patience.frames_s
    deadline_s, reported = apparatus.time_s() + patience_s, False
    most_searches = 1 if only_nearby else _SEARCHES
    for searches in range(most_searches + 1):
        while (seen := apparatus.watch(LOOK_S)).count(FrameStatus.MISSING) >= len(seen) / 2:
            if apparatus.time_s() > deadline_s:
                raise no_frames(patience_s, seen)
            if not reported and apparatus.time_s() > deadline_s - patience_s + 2 * LOOK_S:
                apparatus.report_fault(WAITING_FOR_FRAMES)
                reported = True
        if seen.count(FrameStatus.OK, *BLEMISHED) > len(seen) / 2:
            found_px = apparatus.acquisition.glimpsed_px
            if seen.ok.mean() > 0.5:
                found_px = float(np.nanmean(seen.x_px)), float(np.nanmean(seen.y_px))
            aim_at(apparatus, found_px)
            return Sighting(found_px, seen)
        region = None if searches else around_trap(apparatus)
        if searches < most_searches and (nearest_px := search(apparatus, region, not only_nearby)):
            aim_at(apparatus, nearest_px)
    raise BeadLostError(
        "The camera shows no bead that can be tracked. Catch one in the trap (`tweezers gui`), "
        "move it off any dirt, and check the lamp, the focus, and the rig's diameter_um, "
        "pixel_size_um and [tracking]."
    )


def around_trap(apparatus: Apparatus) -> Region:
    side_px = SEARCH_UM / apparatus.camera_region.view.pixel_size_um
    return apparatus.devices.camera.sensor.region_around(*apparatus.aim_px, side_px, side_px)


def search(apparatus: Apparatus, region: Region | None, any_kind: bool = False) -> Point | None:
    """The bead nearest the trap, within a region or on the whole sensor.

    In the middle of a run it must be like the one that was lost, or dirt could take its place.
    """
    beads_px = apparatus.beads_px(region, any_kind)
    if not len(beads_px):
        return None
    x_px, y_px = beads_px[np.hypot(*(beads_px - apparatus.aim_px).T).argmin()]
    return float(x_px), float(y_px)


def aim_at(apparatus: Apparatus, bead_px: Point) -> None:
    apparatus.camera_region.map_error_um = np.subtract(
        apparatus.camera_region.view.to_um(bead_px), apparatus.trap.position_um
    )
    apparatus.frame_trap()


def no_frames(waited_s: float, last: Positions) -> BenchError:
    dropped = last.count(FrameStatus.MISSING) >= np.count_nonzero(~last.ok) / 2
    suspects = "its USB cable and the sync wire" if dropped else "the lamp and the focus"
    return BenchError(
        f"The camera gave too few usable frames for {waited_s:g} s. Check {suspects}, and "
        "run `tweezers doctor`."
    )
