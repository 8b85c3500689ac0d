"""Opening a rig, and parking it on every way out."""

import secrets
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from drivers.devices import Devices
from drivers.hardware import Given, open_hardware, try_devices
from drivers.make import Wiring
from sim_backend.devices import Simulation, open_simulation
from tweezers_ctl.errors import InputError
from tweezers_ctl.rig.interrupts import signals_interrupt
from tweezers_ctl.rig.rig import Rig
from tweezers_ctl.rig.trouble import watch_for_trouble
from tweezers_ctl.settings.loading import Source, load_rig
from tweezers_ctl.settings.rig import RigSettings
from tweezers_ctl.storage.calibration_file import load_calibration

if TYPE_CHECKING:
    from calibration.mapping.result import FieldCalibration

# With the usual 5 ms, one busy thread keeps the acquisition from following a 400 Hz camera.
_SWITCH_INTERVAL_S = 0.0002


@contextmanager
def open_rig(
    rig: Source | RigSettings = "sim",
    *,
    calibration: "str | Path | FieldCalibration | None" = None,
    seed: int | None = None,
    speed: float | None = None,
    origin_s: float = 0.0,
    devices: Devices | Given | None = None,
    partial: bool = False,
) -> Iterator[Rig]:
    """Open a rig for a `with` block. The trap holds the bead throughout, and is parked at the end.

    Ctrl-C aborts the run in hand. SIGTERM also saves it, and then raises `SystemExit`. Both need
    the rig to be opened on the main thread.

    Args:
        rig: The name of a shipped rig, a path, or the content of a rig file as a dict.
        calibration: A field calibration, or its file.
        seed: Of a simulated rig's noise; a fresh one by default.
        speed: Of a simulated rig's time: 1 is real time, None as fast as possible.
        origin_s: The bench time at which the clock starts.
        devices: Objects to use in place of the rig file's: all of them as `Devices`, or some by
            role, as in `{"camera": mine}`. A function there is called with the `Wiring` to make
            the device. They are closed with the rig.
        partial: Open with whichever devices answer. `rig.status.missing` names the others, and
            what needs one of them raises `InputError`. Nothing can be measured.
    """
    settings = load_rig(rig)
    seed = secrets.randbelow(2**31) if seed is None else seed
    if seed < 0 or not (speed is None or speed > 0):
        raise InputError(f"seed = {seed} and speed = {speed}: use a seed from 0, a speed above 0.")
    source = f"{calibration}: " if isinstance(calibration, str | Path) else ""
    if isinstance(calibration, str | Path):
        calibration = load_calibration(Path(calibration))

    with ExitStack() as stack:
        in_use, simulation = open_devices(settings, devices, seed, origin_s, speed, partial)
        opened: Rig | None = None
        stack.enter_context(signals_interrupt(lambda: opened.control if opened else None))
        stack.callback(in_use.close)
        stack.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(_SWITCH_INTERVAL_S)

        opened = Rig(in_use, settings, seed, simulation)
        try:
            opened.use_calibration(calibration)
        except InputError as error:
            raise InputError(f"{source}{error}") from None
        opened.apparatus.camera_region.map_error_um = np.zeros(2)
        if not settings.simulation or settings.simulation.camera == "pixels":
            opened.apparatus.acquisition.tracker.warm_up()
        in_use.heater.set_temperature(settings.temperature.set_point_c)
        stack.callback(opened.apparatus.camera_region.stop)
        if "deflector" in in_use.missing:
            opened.apparatus.trap.strength = 0.0
        watch_for_trouble(opened)
        opened.apparatus.trap.start()
        stack.callback(in_use.deflector.park)
        try:
            yield opened
        finally:
            opened.control.working = True  # A second Ctrl-C must not interrupt the parking.


def open_devices(
    settings: RigSettings,
    given: Devices | Given | None = None,
    seed: int = 0,
    origin_s: float = 0.0,
    speed: float | None = None,
    partial: bool = False,
) -> tuple[Devices, Simulation | None]:
    """The devices of a rig, none of them started, and the simulation behind them if any."""
    timing, limits = settings.timing, settings.drive_limits
    if isinstance(given, Devices):
        return given, None
    if settings.hardware:
        return open_hardware(settings.hardware, timing, limits, origin_s, given, partial), None
    assert settings.simulation
    simulation = open_simulation(settings.simulation, timing, limits, seed, origin_s, speed)
    wiring = Wiring(timing, limits, origin_s)
    return try_devices(
        settings.makes, wiring, given, simulation.devices, partial
    ).devices(), simulation
