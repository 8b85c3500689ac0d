"""Whether the camera gives the rows that a bead needs, asked of the camera or of the rig file."""

from bisect import bisect_left
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from drivers.camera import Camera, CameraMode, tallest_px
from drivers.errors import DeviceSettingError
from drivers.readout import Readout
from drivers.settings import SyncSettings
from sim_backend.camera import READOUT as SIMULATED_READOUT
from tweezers_ctl.settings.rig import RigSettings

Tallest = Callable[[float], int]
"""The most rows at a frame rate."""


def planned_readout(rig: RigSettings) -> Readout | None:
    """What the rig file says of its camera; None if that make says nothing."""
    if rig.makes.camera is None:
        return SIMULATED_READOUT
    return rig.makes.camera.planned_readout(rig.hardware.sync if rig.hardware else SyncSettings())


def highest_rate_hz(rows: int, tallest: Tallest, below_hz: float) -> int:
    """The highest whole frame rate that gives these rows; 0 if none does."""
    rates_hz = range(1, int(min(below_hz, 1e6)) + 1)
    return bisect_left(rates_hz, True, key=lambda rate_hz: tallest(rate_hz) < rows)


def check_rows(
    what: str, rows: int, tallest: Tallest, frame_rate_hz: float, exposure_s: float
) -> None:
    """Raises `DeviceSettingError`, with the highest rate that works."""
    if rows <= (most_px := tallest(frame_rate_hz)):
        return
    rate_hz = highest_rate_hz(rows, tallest, frame_rate_hz)
    slower = f"a lower frame_rate_hz ({rate_hz} is the highest that works), " if rate_hz else ""
    raise DeviceSettingError(
        f"{what} needs a region {rows} px high, but at frame_rate_hz = {frame_rate_hz:g} and "
        f"exposure_s = {exposure_s:g} the camera gives at most {most_px} px. Use {slower}a "
        "shorter exposure_s, less travel along y, or a stronger trap."
    )


def start_within_reach(
    start: Callable[[CameraMode], object], camera: Camera, mode: CameraMode
) -> CameraMode:
    """Start at the mode's rate, or as much slower as its region needs. Returns the mode used."""
    while mode.frame_rate_hz > 1:
        most_px = tallest_px(camera, mode.frame_rate_hz, mode.exposure_s, mode.region.width_px)
        if mode.region.height_px <= most_px:
            with suppress(DeviceSettingError):  # A camera may know its link's limit only now.
                start(mode)
                return mode
        mode = replace(mode, frame_rate_hz=0.8 * mode.frame_rate_hz)
    start(mode)
    return mode
