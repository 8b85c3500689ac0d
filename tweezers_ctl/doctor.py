"""Checks each device of a rig, and measures the frame rate, the drops and the sync.

It changes no set point, leaves a parked trap where it is, and never lights a dark one.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial

import numpy as np

from drivers.camera import Camera, CameraMode, Frames, Image
from drivers.deflector import Beam, Deflector, Floats
from drivers.errors import DeviceError
from drivers.hardware import Attempt, try_devices
from drivers.heater import Heater
from drivers.laser_exam import examine_laser
from drivers.make import Finding, Wiring
from drivers.registry import find_make
from drivers.slots import parked_amplitude
from protocols.sequence import TrapSequence
from tweezers_ctl.errors import InputError
from tweezers_ctl.rig.camera_limits import highest_rate_hz, start_within_reach
from tweezers_ctl.rig.camera_region import rows_needed
from tweezers_ctl.rig.temperature import in_tolerance, typed_temperature
from tweezers_ctl.settings.loading import Source, load_rig
from tweezers_ctl.settings.rig import RigSettings

_WANTED_DIAMETERS = 1.9  # The height of a region around a resting bead.
_LOST_FRACTION = 0.001
_RATE_TOLERANCE = 0.01
_STALLED_AFTER_S = 30.0
_MOVE_S, _MOVE_FRAMES = 2.0, 20  # How long a move of the region may take.

_Watch = Callable[[float], Iterator[Frames]]
"""The frames of so many seconds."""


class _DeflectorStoppedError(Exception):
    """No fault of the camera's: the deflector is asked again."""


def examine_rig(
    rig: Source | RigSettings = "sim",
    duration_s: float = 5.0,
    frame_rate_hz: float = 250.0,
    exposure_s: float = 0.0005,
) -> dict[str, Finding]:
    """Findings for "deflector", "camera", "heater" and any "laser". No failure is raised."""
    asked = {"duration_s": duration_s, "frame_rate_hz": frame_rate_hz, "exposure_s": exposure_s}
    for name, value in asked.items():
        if not 0 < value < math.inf:
            raise InputError(f"{name} = {value:g} cannot be measured. Use a value above 0.")
    if not 10 <= duration_s * frame_rate_hz <= 1e7:
        raise InputError(
            f"{duration_s:g} s at {frame_rate_hz:g} Hz are {duration_s * frame_rate_hz:.3g} "
            "frames. Choose a duration that gives from ten to ten million."
        )
    settings = load_rig(rig)
    exam = _Exam(settings, duration_s, frame_rate_hz, exposure_s)
    exam.run()
    return exam.findings


class _Exam:
    def __init__(
        self, settings: RigSettings, duration_s: float, frame_rate_hz: float, exposure_s: float
    ) -> None:
        self._settings, self._duration_s = settings, duration_s
        self._rate_hz, self._exposure_s = frame_rate_hz, exposure_s
        self.findings = {role: Finding() for role in ("deflector", "camera", "heater")}
        if settings.makes.laser or (settings.simulation and settings.simulation.laser):
            self.findings["laser"] = Finding()
        self.deflector, self.camera = self.findings["deflector"], self.findings["camera"]
        self.heater = self.findings["heater"]

    def run(self) -> None:
        try:
            attempt = self._open()
        except DeviceError as error:
            for finding in self.findings.values():
                finding.problems.append(str(error))
            return
        with self.deflector.noting_errors(), closing(attempt):
            for role, problem in attempt.problems.items():
                self.findings[role].problems += problem.splitlines()
            for role, device in attempt.opened.items():
                self.findings[role].facts.append(f"{device.identity}.")
            self._common_checks(attempt)
            for role, table in self._settings.makes.by_role.items():
                with (finding := self.findings[role]).noting_errors():
                    find_make(role, table.make).examine(table, attempt.opened.get(role), finding)

    def _open(self) -> Attempt:
        settings = self._settings
        wiring = Wiring(settings.timing, settings.drive_limits)
        if settings.hardware:
            return try_devices(settings.hardware, replace(wiring, sync=settings.hardware.sync))
        from sim_backend.devices import open_simulation

        assert settings.simulation
        world = open_simulation(settings.simulation, wiring.timing, wiring.limits, seed=0)
        return try_devices(settings.makes, wiring, simulated=world.devices)

    def _common_checks(self, attempt: Attempt) -> None:
        deflector, camera, heater = map(attempt.opened.get, ("deflector", "camera", "heater"))
        allow_until = attempt.simulated.allow_until if attempt.simulated else lambda time_s: None
        if deflector:
            with self.deflector.noting_errors():
                self._stream(deflector, camera, allow_until)
        if camera and self.camera.ok and not self.deflector.ok:
            self.camera.facts.append("Its frames cannot be timed until the deflector works.")
        if heater:
            self._temperatures(heater)
        if laser := attempt.opened.get("laser"):
            examine_laser(laser, self.findings["laser"])

    def _stream(
        self, deflector: Deflector, camera: Camera | None, allow_until: Callable[[float], None]
    ) -> None:
        limits, parked = self._settings.drive_limits, deflector.parked_beam()
        hold = parked or Beam(*limits.centre_mhz, 0.0)
        amplitude = hold.amplitude / parked_amplitude(1.0, deflector.timing)
        deflector.start(hold._replace(amplitude=min(amplitude, limits.max_amplitude)))
        began_s = deflector.time_s()
        if camera:
            with self.camera.noting_errors(), suppress(_DeflectorStoppedError):
                self._grab(camera, partial(self._watch, deflector, camera, allow_until))
            camera.stop()
        deflector.check()
        streamed_s, rate_hz = deflector.time_s() - began_s, deflector.timing.sample_rate_hz
        deflector.park()
        lasted = f" for {streamed_s:.1f} s without a gap" if streamed_s >= 0.1 else ""
        self.deflector.facts += [
            f"It streamed {rate_hz:g} samples a second{lasted}.",
            f"The trap is parked at {hold.fx_mhz:.2f} and {hold.fy_mhz:.2f} MHz."
            if hold.amplitude
            else "No parked trap was found, so the beam was kept dark.",
        ]
        self.deflector.figures = {"sample_rate_hz": rate_hz, "lit": hold.amplitude > 0}

    def _grab(self, camera: Camera, watch: _Watch) -> None:
        mode = camera.start(self._mode(camera))
        indices, times_s, image = [], [], None
        for frames in watch(self._duration_s):
            indices.append(frames.index)
            times_s.append(frames.time_s)
            image = frames.images[-1] if len(frames.images) else image
        self._frames(
            mode, np.concatenate(indices), np.concatenate(times_s), frames.complete_until_s
        )
        if image is not None:
            self._brightness(image)
        self._move(camera, mode, watch, frames.complete_until_s)
        self._whole_sensor(camera, watch)

    def _watch(
        self,
        deflector: Deflector,
        camera: Camera,
        allow_until: Callable[[float], None],
        duration_s: float,
    ) -> Iterator[Frames]:
        reached_s, progressed_at = deflector.time_s(), time.monotonic()
        allow_until(until_s := reached_s + duration_s)
        while reached_s < until_s:
            frames = camera.read(0.05)
            if frames.complete_until_s > reached_s:
                reached_s, progressed_at = frames.complete_until_s, time.monotonic()
            try:
                deflector.check()
            except DeviceError:
                raise _DeflectorStoppedError from None
            if time.monotonic() - progressed_at > _STALLED_AFTER_S:
                raise DeviceError("The card's clock stands still. Run its self-test in NI MAX.")
            if frames.fault:
                self.camera.problems.append(f"{frames.fault[0].upper()}{frames.fault[1:]}")
            yield frames

    def _mode(self, camera: Camera) -> CameraMode:
        settings, sensor = self._settings, camera.sensor
        diameter_um, pixel_size_um = settings.nominal.diameter_um, settings.camera.pixel_size_um
        resting = [TrapSequence.hold((0.0, 0.0), 0.0)]
        rows = rows_needed(resting, settings.nominal_bead, diameter_um, pixel_size_um)
        tallest = partial(camera.max_height_px, exposure_s=self._exposure_s)
        tallest_px, highest_hz = tallest(self._rate_hz), highest_rate_hz(rows, tallest, math.inf)
        self.camera.figures |= {"rows": tallest_px, "highest_frame_rate_hz": highest_hz}
        gives = f"At {self._rate_hz:g} Hz it gives {tallest_px} rows"
        if tallest_px >= rows:
            self.camera.facts.append(
                f"{gives}. A resting bead needs {rows}, which allows {highest_hz} Hz."
            )
        elif tallest_px and highest_hz:
            self.camera.problems.append(
                f"{gives}, but the bead needs {rows}. Use a frame_rate_hz of at most {highest_hz} "
                "in experiments, and try it here with --frame-rate-hz."
            )
        elif tallest_px:
            self.camera.problems.append(
                f"{gives}, but the bead needs {rows}, more than any rate gives. Check diameter_um "
                "and pixel_size_um."
            )
        side_px = _WANTED_DIAMETERS * diameter_um / pixel_size_um
        home_px = settings.camera.home_px or (sensor.width_px / 2, sensor.height_px / 2)
        region = sensor.region_around(*home_px, 2 * side_px, min(side_px, tallest_px or side_px))
        return CameraMode(self._rate_hz, self._exposure_s, region)

    def _move(self, camera: Camera, mode: CameraMode, watch: _Watch, asked_s: float) -> None:
        """Move the region towards the middle of the sensor, as a run does to follow the bead."""
        sensor, (left_px, top_px, width_px, height_px) = camera.sensor, mode.region
        to_x, to_y = (
            start + size / 2 + math.copysign(8 * sensor.step_px, whole - size - 2 * start)
            for start, size, whole in (
                (left_px, width_px, sensor.width_px),
                (top_px, height_px, sensor.height_px),
            )
        )
        to_px = sensor.region_around(to_x, to_y, width_px, height_px)[:2]
        camera.move_region(*to_px)
        for frames in watch(_MOVE_S + _MOVE_FRAMES / mode.frame_rate_hz):
            there_s = frames.time_s[frames.offset_certain & (frames.offset_px == to_px).all(axis=1)]
            if len(there_s):
                self.camera.figures["region_move_s"] = took_s = float(there_s[0] - asked_s)
                self.camera.facts.append(f"A move of its region took {1e3 * took_s:.0f} ms.")
                return
        raise DeviceError(
            "After a move of its region, no frame came from the new place. Set "
            "move_while_grabbing = false in [hardware.camera], or tell the driver's author."
        )

    def _whole_sensor(self, camera: Camera, watch: _Watch) -> None:
        """As for the overview, and the search for a bead."""
        sensor = camera.sensor
        whole = sensor.region_around(0, 0, sensor.width_px, sensor.height_px)
        camera.stop()
        mode = start_within_reach(
            camera.start, camera, CameraMode(self._rate_hz, self._exposure_s, whole)
        )
        if not any(len(frames.index) for frames in watch(3 / mode.frame_rate_hz)):
            raise DeviceError(
                "No image of the whole sensor came, so no bead can be searched for. Give the "
                "camera a USB 3 port of its own with a short cable."
            )
        self.camera.facts.append("It also gave an image of the whole sensor.")

    def _frames(self, mode: CameraMode, index: Floats, time_s: Floats, until_s: float) -> None:
        if len(index) < 3:
            raise DeviceError(
                f"Only {len(index)} timed frames came in {self._duration_s:g} s. Check the USB "
                "cable and the sync wire, and try a longer --duration-s."
            )
        period_s, first_s = np.polyfit(index, time_s, 1)
        jitter_s = float(np.std(time_s - first_s - period_s * index))
        # Two periods of grace, for the frames that were still on their way.
        expected = int(index[-1]) + 1 + max(math.floor((until_s - time_s[-1]) / period_s) - 2, 0)
        rate_hz, missing = float(1 / period_s), expected - len(index)
        ppm = 1e6 * (mode.frame_rate_hz / rate_hz - 1)
        self.camera.figures |= {
            "frame_rate_hz": rate_hz,
            "frames": expected,
            "frames_missing": missing,
            "sync_jitter_s": jitter_s,
            "clock_difference_ppm": ppm,
        }
        self.camera.facts += [
            f"It ran at {rate_hz:.3f} Hz with {mode.region.width_px} × {mode.region.height_px} "
            f"px, and lost {missing} of {expected} frames.",
            f"Frame times scatter by {1e6 * jitter_s:.0f} µs on the deflector's clock, and their "
            f"period is {round(ppm):+d} ppm from the one set.",
        ]
        if missing > _LOST_FRACTION * expected:
            self.camera.problems.append(
                "Frames are being lost. Give the camera a USB 3 port of its own with a short "
                "cable, check the sync wire, and close other programs."
            )
        if abs(rate_hz / self._rate_hz - 1) > _RATE_TOLERANCE or jitter_s > period_s / 20:
            self.camera.problems.append(
                f"The frames do not come evenly at {self._rate_hz:g} Hz. Use a lower "
                "frame_rate_hz, and check the sync wire for noise."
            )

    def _brightness(self, image: Image) -> None:
        white = 2 ** getattr(self._settings.makes.camera, "bit_depth", 8 * image.itemsize) - 1
        brightest, advice = int(image.max()), ""
        if brightest >= white:
            advice = " Dim the lamp before measuring."
        elif brightest < white / 5:
            advice = " Turn the lamp up before measuring."
        self.camera.facts.append(f"The brightest pixel is {brightest} of {white}.{advice}")

    def _temperatures(self, heater: Heater) -> None:
        wanted, readings = self._settings.temperature, heater.read()
        self.heater.figures = {"temperature_c": {r.zone: r.temperature_c for r in readings}}
        self.heater.facts += typed_temperature(readings, wanted)
        for zone, temperature_c, set_point_c, problem in readings:
            if problem:
                self.heater.problems.append(f"Zone {zone}: {problem}")
            if temperature_c is None:
                continue
            fact = f"The {zone} is at {temperature_c:.2f} °C, and set to {set_point_c:g} °C."
            if not in_tolerance(temperature_c, wanted):
                fact += f" A run waits for {wanted.set_point_c:g} ± {wanted.tolerance_c:g} °C."
            self.heater.facts.append(fact)
        if check := getattr(heater, "check", None):  # Refuses a set point without sending it.
            with self.heater.noting_errors():
                check(wanted.set_point_c)
