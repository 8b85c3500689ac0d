"""Telling dirt from a second bead, and taking it out of the images with a flat field."""

import math
from enum import Enum, auto

import numpy as np

from calibration.errors import BeadLostError
from drivers.camera import Region
from protocols.sequence import Floats, Point
from tweezers_ctl.rig.apparatus import Apparatus
from tweezers_ctl.rig.positions import BLEMISHED
from tweezers_ctl.rig.searching import LOOK_S, around_trap, locate_bead
from tweezers_ctl.tracking.shadows import REACH_DIAMETERS, Picture, flat_field_from, shows_dirt
from tweezers_ctl.trials import FrameStatus

_FRAMES = 8
_APART_S = 2.0  # With no bead to carry, the two pictures are this far apart.
_HELD_DIAMETERS = 0.6
_NEIGHBOUR_DIAMETERS = 1.45
_ASIDE_DIAMETERS = 2.1 * REACH_DIAMETERS
_ROUGH_MAP = 1.25  # The field may be this much wider on the sensor than the rig file implies.
_HOP_LAGS = 2.2  # Of the lag limit: a trap still pulls that far, though no longer harmonically.
_MOST_LOOKS = 20


class Finding(Enum):
    NOTHING = auto()
    NEIGHBOUR = auto()
    DIRT = auto()
    """Shadows that the present flat field, if there is one, does not explain."""


def inspect(apparatus: Apparatus, clear: bool, whole_field: bool) -> Finding | None:
    """What else one image shows near the bead, or in the whole field. None if no image comes.

    While the tracker's view is `clear`, no other bead counts as a neighbour.
    """
    picture = _picture(apparatus, (_field if whole_field else around_trap)(apparatus), 1)
    if picture is None:
        return None
    near = _beads_within(_NEIGHBOUR_DIAMETERS, picture, apparatus.aim_px)
    if len(near) > 1 and not clear:
        return Finding.NEIGHBOUR
    dirty = shows_dirt(picture, apparatus.sight.tracker.flat_field, apparatus.aim_px)
    return Finding.DIRT if dirty else Finding.NOTHING


def take_flat_field(apparatus: Apparatus) -> bool:
    """From two pictures, between which a trapped bead is carried aside. It is brought back.

    Returns False if the bead did not follow, or frames did not come.
    """
    if not apparatus.sight.knows_bead:
        apparatus.beads_px()
    field, home_um = _field(apparatus), apparatus.trap.position_um
    held = _holds_bead(apparatus)
    if (first := _picture(apparatus, field, _FRAMES, held)) is None:
        return False
    if held:
        map_error_um = apparatus.camera_region.map_error_um.copy()
        aside_px = _ASIDE_DIAMETERS * first.diameter_px
        carried = _carry(apparatus, _clearest_way_um(apparatus, first), aside_px)
        second = _picture(apparatus, field, _FRAMES, held) if carried else None
        _carry(apparatus, home_um)
        apparatus.move_to(home_um)
        apparatus.camera_region.map_error_um = map_error_um
        apparatus.frame_trap()
    else:
        apparatus.watch(_APART_S)
        second = _picture(apparatus, field, _FRAMES)
    if second:
        apparatus.sight.use_flat_field(flat_field_from([first, second]))
    return second is not None


def _holds_bead(apparatus: Apparatus) -> bool:
    if not apparatus.trap.strength or "deflector" in apparatus.devices.missing:
        return False
    return apparatus.watch(LOOK_S).count(FrameStatus.OK, *BLEMISHED) > 0


def _picture(
    apparatus: Apparatus, region: Region, frames: int, held: bool = False
) -> Picture | None:
    """A bead that is `held` counts as there even if dirt hides it."""
    tracker, raw = apparatus.sight.tracker, apparatus.snapshots(region, frames)
    if not raw:
        return None
    picture = Picture.of(raw, tracker.diameter_px, tracker.dark_centre)
    if held and not _beads_within(_HELD_DIAMETERS, picture, apparatus.aim_px):
        picture.beads_px.append(apparatus.aim_px)
    return picture


def _beads_within(diameters: float, picture: Picture, of_px: Point) -> list[Point]:
    reach_px = diameters * picture.diameter_px
    return [bead_px for bead_px in picture.beads_px if math.dist(bead_px, of_px) < reach_px]


def _field(apparatus: Apparatus) -> Region:
    """All that a bead within the trap's reach can cover."""
    region = apparatus.camera_region
    half_px = _ROUGH_MAP * apparatus.settings.field_um / region.view.pixel_size_um
    side_px = 2 * (half_px + apparatus.sight.tracker.diameter_px)
    sensor = apparatus.devices.camera.sensor
    return sensor.region_around(*region.aim_px((0.0, 0.0)), side_px, side_px)


def _clearest_way_um(apparatus: Apparatus, picture: Picture) -> Point:
    """The far end of a way with room, and with no other bead. Along y if it can be.

    Runs move along x, and the flat field is best where both pictures are free of the bead.
    """
    region, field_um = apparatus.camera_region, apparatus.settings.field_um
    aside_px, home_um = _ASIDE_DIAMETERS * picture.diameter_px, apparatus.trap.position_um
    visible_um = np.subtract(region.visible_um(apparatus.bead), region.map_error_um)
    bead_px = apparatus.aim_px
    others_px = set(picture.beads_px) - set(_beads_within(_HELD_DIAMETERS, picture, bead_px))

    def end_um(way: Floats) -> Point:
        far_um = home_um + 2 * field_um * way
        x_um, y_um = np.where(
            way, np.clip(far_um, *np.clip(visible_um, -field_um, field_um)), home_um
        )
        return float(x_um), float(y_um)

    def merit(way: Floats) -> tuple[float, float]:
        room_px = math.dist(end_um(way), home_um) / region.view.pixel_size_um
        clear_px = [math.dist(other, bead_px + aside_px * way) for other in others_px]
        return min(room_px, 1.3 * aside_px), min([aside_px, *clear_px])

    return end_um(max(np.array([[0.0, 1], [0, -1], [1, 0], [-1, 0]]), key=merit))


def _carry(apparatus: Apparatus, to_um: Point, enough_px: float = math.inf) -> bool:
    """Move in hops, each watched to its end, since the bead's pace and the map are still rough.

    Stops once the bead has gone `enough_px`. Returns False, and stops, if it stays behind.
    """
    from_um, pixel_size_um = apparatus.trap.position_um, apparatus.camera_region.view.pixel_size_um
    distance_um = math.dist(from_um, to_um)
    hops = max(math.ceil(distance_um / (_HOP_LAGS * apparatus.settings.max_lag_um)), 1)
    hop_px = distance_um / hops / pixel_size_um
    from_px = seen_px = apparatus.aim_px
    for x_um, y_um in np.linspace(from_um, to_um, hops + 1)[1:].tolist():
        apparatus.move_to((x_um, y_um))
        left_px = seen_px
        for look in range(_MOST_LOOKS):
            before_px, seen_px = seen_px, _seen_or_expected_px(apparatus)
            rests = look and math.dist(seen_px, before_px) < 0.1 * hop_px
            if rests or math.dist(seen_px, left_px) > 0.85 * hop_px:
                break
        if math.dist(seen_px, left_px) < 0.3 * hop_px:
            return False
        if math.dist(seen_px, from_px) >= enough_px:
            break
    return True


def _seen_or_expected_px(apparatus: Apparatus) -> Point:
    """Deep dust may hide the bead on its way."""
    try:
        return locate_bead(apparatus, only_nearby=True).place_px
    except BeadLostError:
        return apparatus.aim_px
