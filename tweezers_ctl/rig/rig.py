"""An open rig, as experiments, calibration and the console use it."""

import math
from collections.abc import Iterable
from copy import copy
from dataclasses import replace
from datetime import UTC, datetime
from typing import TYPE_CHECKING

import numpy as np

from calibration.bench import BenchLimits, Steering, Trace, View
from calibration.errors import BenchError
from drivers.camera import AdjustableGain, Image
from drivers.devices import Devices
from drivers.errors import DeviceSettingError
from protocols.bead import Bead
from protocols.sequence import Floats, Point, TrapSequence
from tweezers_ctl.errors import InputError
from tweezers_ctl.rig import dirt, recovery
from tweezers_ctl.rig.apparatus import Apparatus
from tweezers_ctl.rig.laser import LaserControl
from tweezers_ctl.rig.limits import check_sequence, check_strength
from tweezers_ctl.rig.positions import Positions
from tweezers_ctl.rig.status import RigStatus
from tweezers_ctl.rig.takes import Take, play_take
from tweezers_ctl.rig.temperature import typed_temperature
from tweezers_ctl.rig.timing import travel_s
from tweezers_ctl.settings.rig import RigSettings

if TYPE_CHECKING:
    from calibration.mapping.result import FieldCalibration
    from sim_backend.devices import Simulation
    from sim_backend.truth import Truth

_CALIBRATION_GAP_S = 0.25
_CALIBRATION_HOLD_S = 0.5
_STALE_ORIGIN_UM = 0.3


class Rig:
    """One bead in one trap. `open_rig` makes one; `calibration.bench.Bench` documents the methods.

    One thread at a time works with it. `status`, `control`, `laser` and `emergency_stop` are for
    any thread. `apparatus` is for the modules of this package alone.
    """

    def __init__(
        self,
        devices: Devices,
        settings: RigSettings,
        seed: int,
        simulation: "Simulation | None" = None,
    ) -> None:
        self.settings, self.seed, self.simulation = settings, seed, simulation
        self.calibration: FieldCalibration | None = None
        self.identity = {
            "name": settings.name,
            "deflector": devices.deflector.identity,
            "camera": devices.camera.identity,
        }
        self.apparatus = Apparatus(devices, settings, *self._uncalibrated(devices))
        self.control, self.status = self.apparatus.control, RigStatus(self.apparatus)
        self.laser = LaserControl(devices, self.apparatus.light)
        self._spoiled_in_a_row = 0

    @property
    def simulated(self) -> bool:
        return self.settings.simulation is not None or self.apparatus.devices.simulated

    @property
    def truth(self) -> "Truth | None":
        """For judging a calibration, never for making one."""
        return self.simulation.world.truth if self.simulation else None

    @property
    def steering(self) -> Steering:
        return self.apparatus.trap.steering

    @steering.setter
    def steering(self, steering: Steering) -> None:
        self._remap(steering, self.view)

    @property
    def view(self) -> View:
        return self.apparatus.camera_region.view

    @view.setter
    def view(self, view: View) -> None:
        self._remap(self.steering, view)

    @property
    def bead(self) -> Bead:
        return self.apparatus.bead

    @bead.setter
    def bead(self, bead: Bead) -> None:
        self.apparatus.bead = bead

    @property
    def position_um(self) -> Point:
        return self.apparatus.trap.position_um

    @property
    def limits(self) -> BenchLimits:
        settings, deflector = self.settings, self.settings.deflector
        return BenchLimits(
            field_um=settings.field_um,
            max_lag_um=settings.max_lag_um,
            working_amplitude=deflector.amplitude,
            max_amplitude=deflector.max_amplitude,
            centre_mhz=deflector.centre_mhz,
            band_mhz=deflector.band_mhz,
            bead_diameter_um=settings.nominal.diameter_um,
        )

    def require(self, *roles: str) -> None:
        """Raise `InputError` if one of these devices did not answer; by default, if any did not."""
        for role, problem in self.status.missing.items():
            if role in roles or not roles:
                raise InputError(f"That needs the {role}, which is not connected. {problem}")

    def use_calibration(self, calibration: "FieldCalibration | None") -> None:
        """Steer by a field calibration, or with None by the rig file. Drops any local map.

        Raises:
            InputError: It was measured on another rig.
        """
        missing = self.status.missing
        if calibration is None:
            self._remap(*self._uncalibrated(self.apparatus.devices))
        else:
            for part, ours in self.identity.items():
                if (theirs := calibration.identity.get(part)) != ours and part not in missing:
                    raise InputError(
                        f'This calibration is from another rig: its {part} is "{theirs}", but '
                        f'here it is "{ours}". Run `tweezers calibrate` on this rig.'
                    )
            self._remap(calibration.steering, calibration.view)
            if calibration.flat_field and calibration is not self.calibration:
                self.apparatus.sight.use_flat_field(calibration.flat_field)
        self.calibration = calibration

    def calibration_age_days(self) -> float | None:
        if self.calibration is None:
            return None
        return (datetime.now(UTC) - self.calibration.created).total_seconds() / 86_400

    def warnings(self) -> list[str]:
        """What casts doubt on any measurement made now."""
        found, age_days = [], self.calibration_age_days()
        source = (self.calibration or self.settings.camera).pixel_size_source
        if source == "assumed":
            found.append(
                f"The pixel size of {1e3 * self.view.pixel_size_um:g} nm is assumed, not measured. "
                "If it is 10 % off, κ and γ are 20 % off while the work still agrees with theory. "
                "Measure it with `tweezers calibrate`."
            )
        if age_days is not None and age_days > self.settings.calibration_max_age_days:
            found.append(
                f"The field calibration is {age_days:.0f} days old. Run `tweezers calibrate` again."
            )
        if "heater" not in self.status.missing:
            found += typed_temperature(self.status.zones, self.settings.temperature)
        found += self.laser.doubts(self.calibration)
        return found + (self.calibration.doubts(self.limits) if self.calibration else [])

    def check_camera_region(
        self, legs: dict[str, list[TrapSequence]], frame_rate_hz: float, exposure_s: float
    ) -> None:
        """Refuse, by its label, a group of sequences that the camera cannot follow."""
        camera_region = copy(self.apparatus.camera_region)
        camera_region.frame_rate_hz, camera_region.exposure_s = frame_rate_hz, exposure_s
        for label, sequences in legs.items():
            camera_region.choose(sequences, self.bead, label)

    def set_camera(self, frame_rate_hz: float, exposure_s: float) -> None:
        """Raises `DeviceSettingError`, and changes nothing, if the camera cannot do it."""
        camera_region = self.apparatus.camera_region
        before = camera_region.frame_rate_hz, camera_region.exposure_s
        camera_region.frame_rate_hz, camera_region.exposure_s = frame_rate_hz, exposure_s
        try:
            self.apparatus.frame_trap()
        except Exception:
            camera_region.frame_rate_hz, camera_region.exposure_s = before
            raise

    def set_gain(self, gain_db: float) -> None:
        """Raises `DeviceSettingError`, and changes nothing, if the camera cannot do it."""
        self.require("camera")
        camera = self.apparatus.devices.camera
        if not isinstance(camera, AdjustableGain):
            raise DeviceSettingError("This camera's gain cannot be set. Use the exposure instead.")
        low_db, high_db = camera.gain_range_db
        if not low_db <= gain_db <= high_db:
            raise DeviceSettingError(
                f"A gain of {gain_db:g} dB is beyond the camera. Use {low_db:g} to {high_db:g} dB."
            )
        camera.set_gain(gain_db)

    def aim_camera(self, sequences: Iterable[TrapSequence]) -> None:
        """Show one region that covers them all, so that it need not move between them."""
        self.apparatus.camera_region.cover(sequences, self.bead)

    def keep_images(self, keep: bool) -> None:
        """Whether positions come with their raw frames, until the next take or overview."""
        self.apparatus.acquisition.keep_images = keep

    def set_strength(self, strength: float) -> None:
        """The stiffness at rest over the working stiffness; 0 switches the trap off."""
        self.require("deflector")
        self.apparatus.play(TrapSequence.hold(self.position_um, 0.0, strength))

    def emergency_stop(self, *, shutter: bool = True) -> None:
        """Blank the deflector, then close any laser's `shutter`. Raises if either fails."""
        try:
            self.apparatus.devices.deflector.go_dark()
        finally:
            if shutter:
                self.laser.go_dark()

    def time_s(self) -> float:
        return self.apparatus.time_s()

    def visible_um(self) -> tuple[Point, Point]:
        return self.apparatus.camera_region.visible_um(self.bead)

    def watch(self, duration_s: float) -> Positions:
        """Let bench time pass, and return its frames."""
        return self.apparatus.watch(duration_s)

    def drain_temperatures(self) -> list[tuple[float, list[float | None]]]:
        """Bench times with each zone's temperature (None if silent), since the last call."""
        return self.apparatus.temperature.drain()

    def await_temperature(self) -> float:
        self.await_ready()
        return self.apparatus.temperature.mean_c

    def await_ready(self) -> None:
        """Wait out faults and pauses."""
        self.require()
        recovery.await_ready(self.apparatus)

    def find_bead(self) -> Point:
        self.require("camera")
        return recovery.find_bead(self.apparatus)

    def secure_bead(self) -> None:
        """Make sure that the trap holds the bead, and fetch it if it is free nearby."""
        recovery.secure_bead(self.apparatus)

    def take_flat_field(self) -> None:
        """Take the shadows of dust out of the images. A trapped bead is carried aside and back."""
        self.require("camera")
        if not self.settings.tracking.flat_field:
            raise InputError(
                "The rig file has flat_field = false under [tracking]. Set it to true."
            )
        if not dirt.take_flat_field(self.apparatus):
            raise BenchError(
                "No flat field was taken: the camera gave no image, or the bead did not follow the "
                "trap. Catch a bead that is not stuck, or switch the trap off."
            )

    def anchor(self, patient: bool = True) -> None:
        """Find the bead, and shift the view so that it is where the steering says.

        Unless `patient`, a second bead is not waited for.
        """
        recovery.find_bead(self.apparatus, patient)
        map_error_um = self.apparatus.camera_region.map_error_um
        if self.calibration is None or np.hypot(*map_error_um) > _STALE_ORIGIN_UM:
            self.view = replace(
                self.view, origin_px=self.apparatus.camera_region.aim_px((0.0, 0.0))
            )

    def micrometer_image(self) -> tuple[Image, float] | None:
        if self.apparatus.devices.micrometer is None:
            return None
        with self.apparatus.devices.micrometer() as pitch_um:
            image = self.apparatus.snapshot()
        return None if image is None else (image, pitch_um)

    def travel_s(self, distance_um: float) -> float:
        return travel_s(distance_um, self.bead, self.settings.max_lag_um, self.status.lead_s)

    def move_to(self, to_um: Point) -> None:
        self.require("deflector")
        self.apparatus.move_to(to_um)

    def take(
        self,
        sequence: TrapSequence,
        hold_s: float,
        max_gap_s: float | None = None,
        keep_images: bool = False,
    ) -> Take:
        """Go to the start, hold, play, and judge. After a spoiled take, call `recover`."""
        self.require()
        check_sequence(sequence, self.bead, self.settings, "The sequence")
        check_strength(sequence, self.steering, self.settings, "The sequence")
        if self.control.paused:
            self.await_ready()
            self.apparatus.trap.rests_from_s = self.time_s()
        if (
            self.apparatus.trap.strength != 1
            and math.dist(self.position_um, sequence.start_um) > 1e-6
        ):
            self.set_strength(1.0)  # The last sequence may have left the trap weak, or off.
        self.move_to(sequence.start_um)
        take = play_take(self.apparatus, sequence, hold_s, max_gap_s, keep_images)
        self._spoiled_in_a_row = self._spoiled_in_a_row + 1 if take.spoiled else 0
        return take

    def recover(self, take: Take) -> None:
        """Get ready to measure again after a spoiled take, or raise `BenchError`."""
        if take.spoiled != "underflow":  # The restart has reported that.
            self.apparatus.report_fault(f"{take.spoiled}; the measurement is repeated.")
        if self._spoiled_in_a_row >= self.settings.patience.rejected_in_a_row:
            spoiled, self._spoiled_in_a_row = self._spoiled_in_a_row, 0
            raise BenchError(
                f"{spoiled} measurements in a row were spoiled, the last because of this: "
                f"{take.spoiled}. Run `tweezers doctor`."
            )
        if self.apparatus.trap.strength == 0:
            self.set_strength(1.0)
        recovery.await_ready(self.apparatus, reported=True, spoiled=take.seen)
        self.apparatus.trap.rests_from_s = self.time_s()

    def measure(self, sequence: TrapSequence) -> Trace:
        hold_s = max(_CALIBRATION_HOLD_S, self.status.lead_s)
        while (take := self.take(sequence, hold_s, _CALIBRATION_GAP_S)).spoiled:
            self.recover(take)
        seen = take.seen.split_at(take.start_s)[1]
        seen = Positions(seen.rows[seen.ok])
        return Trace(
            sequence,
            np.array(seen.rows["frame"]),
            seen.time_s - take.start_s,
            *self.to_um(seen),
            *self.frame_timing_s(),
            self.apparatus.temperature.mean_c,
        )

    def frame_timing_s(self) -> tuple[float, float]:
        """The frame period and the exposure, as the camera took them."""
        mode = self.apparatus.acquisition.mode or self.apparatus.camera_region
        return 1 / mode.frame_rate_hz, mode.exposure_s

    def to_um(self, seen: Positions) -> tuple[Floats, Floats]:
        return self.view.to_um((seen.x_px, seen.y_px))

    # Released names.
    check_framing = check_camera_region

    @property
    def stage(self) -> Apparatus:
        return self.apparatus

    def _remap(self, steering: Steering, view: View) -> None:
        """Change coordinates. Neither the beam nor the bead moves."""
        apparatus, pixel_size_um = self.apparatus, self.view.pixel_size_um
        bead_px = apparatus.camera_region.aim_px(self.position_um)
        apparatus.trap.steering, apparatus.camera_region.view = steering, view
        apparatus.camera_region.map_error_um = np.subtract(view.to_um(bead_px), self.position_um)
        if view.pixel_size_um != pixel_size_um:
            apparatus.sight.rescale(view.pixel_size_um)

    def _uncalibrated(self, devices: Devices) -> tuple[Steering, View]:
        camera = self.settings.camera
        sensor = devices.camera.sensor
        home_px = camera.home_px or (sensor.width_px / 2, sensor.height_px / 2)
        return self.settings.rough_steering, View(camera.pixel_size_um, home_px)
