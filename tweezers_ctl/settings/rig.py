"""The rig file. configs/rigs/sim.toml explains each key."""

from typing import Literal, Self

from pydantic import Field, model_validator

from calibration.steering import LinearSteering
from drivers.deflector import DriveLimits, SlotTiming
from drivers.registry import DeviceTables, HardwareSettings
from protocols.bead import Bead, Mode
from sim_backend.settings import SimulationSettings
from tweezers_ctl.settings.model import Settings

_SOUND_TRANSIT_S = 11.5e-6


class NominalMode(Settings):
    """A Maxwell mode of the bath."""

    friction_pn_s_per_um: float = Field(ge=1e-4, le=1e3)
    stiffness_pn_per_um: float = Field(ge=1e-4, le=1e4)


class NominalBead(Settings):
    """Rough figures, for planning and for the first moves. Every run measures its own."""

    stiffness_pn_per_um: float = Field(0.62, ge=1e-3, le=1e4)
    friction_pn_s_per_um: float = Field(0.11, ge=1e-4, le=1e3)
    diameter_um: float = Field(2.73, ge=0.1, le=20)
    memory: tuple[NominalMode, ...] = Field((), max_length=8)


class DeflectorSettings(Settings):
    centre_mhz: tuple[float, float] = (82.0, 82.0)
    band_mhz: float = Field(50, gt=0)
    um_per_mhz: tuple[float, float] = (0.8, 0.8)
    rotation_deg: float = 0.0
    amplitude: float = Field(0.5, gt=0, le=1)
    max_amplitude: float = Field(0.8, gt=0, le=1)
    lit_s: float = Field(50e-6, ge=10e-6, le=1e-3)
    dark_s: float = Field(50e-6, gt=_SOUND_TRANSIT_S, le=1e-3)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.amplitude > self.max_amplitude:
            raise ValueError(
                f"amplitude = {self.amplitude:g} is above max_amplitude = {self.max_amplitude:g}. "
                "Lower the amplitude."
            )
        if min(map(abs, self.um_per_mhz)) < 1e-3:
            raise ValueError(
                f"um_per_mhz = {list(self.um_per_mhz)} would not move the trap. "
                "Give the rough scale of each axis, such as [0.8, 0.8]."
            )
        ratio = max(self.lit_s, self.dark_s) / min(self.lit_s, self.dark_s)
        if abs(ratio - round(ratio)) > 1e-6:
            raise ValueError(
                f"lit_s = {self.lit_s:g} and dark_s = {self.dark_s:g} share no sample clock. "
                "Make the longer one a whole multiple of the shorter."
            )
        return self


class CameraSettings(Settings):
    pixel_size_um: float = Field(0.02, ge=0.002, le=1)
    pixel_size_se_um: float = Field(0, ge=0)
    pixel_size_source: str = "assumed"
    home_px: tuple[float, float] | None = None


class TrackingSettings(Settings):
    bead_image: Literal["auto", "bright_centre", "dark_centre"] = "auto"
    ring_diameter_um: float | None = Field(None, ge=0.1, le=50)
    flat_field: bool = True


class TemperatureSettings(Settings):
    set_point_c: float = Field(25, ge=0, le=100)
    tolerance_c: float = Field(0.05, gt=0)
    settled_s: float = Field(10, ge=0)


class PatienceSettings(Settings):
    """How long faults may last, and how often they may come, before a run gives up."""

    frames_s: float = Field(60, gt=0)
    temperature_s: float = Field(600, gt=0)
    laser_s: float = Field(60, gt=0)
    second_bead_s: float = Field(120, ge=0)
    underflows_in_ten_minutes: int = Field(3, ge=0)
    rejected_in_a_row: int = Field(20, ge=1)


class RigSettings(Settings):
    name: str = "rig"
    field_um: float = Field(19, gt=0, le=1000)
    max_lag_um: float = Field(0.6, ge=0.01, le=100)
    calibration_max_age_days: float = Field(30, gt=0)
    nominal: NominalBead = NominalBead()
    deflector: DeflectorSettings = DeflectorSettings()
    camera: CameraSettings = CameraSettings()
    tracking: TrackingSettings = TrackingSettings()
    temperature: TemperatureSettings = TemperatureSettings()
    patience: PatienceSettings = PatienceSettings()
    simulation: SimulationSettings | None = None
    hardware: HardwareSettings | None = None

    @model_validator(mode="after")
    def _one_backend(self) -> Self:
        if (self.simulation is None) == (self.hardware is None):
            raise ValueError(
                "A rig needs either a [simulation] table or a [hardware] table, and not both. "
                'Start the file with extends = "sim" or extends = "bench".'
            )
        return self

    @property
    def makes(self) -> DeviceTables:
        """The tables of the devices that are not the simulator's."""
        tables = self.simulation.devices if self.simulation else self.hardware
        assert tables
        return tables

    @property
    def timing(self) -> SlotTiming:
        lit_s, dark_s = self.deflector.lit_s, self.deflector.dark_s
        sample_s = min(lit_s, dark_s)
        return SlotTiming(round(1 / sample_s, 6), round(lit_s / sample_s), round(dark_s / sample_s))

    @property
    def drive_limits(self) -> DriveLimits:
        deflector = self.deflector
        return DriveLimits(deflector.centre_mhz, deflector.band_mhz, deflector.max_amplitude)

    @property
    def rough_steering(self) -> LinearSteering:
        deflector = self.deflector
        return LinearSteering.rough(
            deflector.centre_mhz, deflector.um_per_mhz, deflector.rotation_deg, deflector.amplitude
        )

    @property
    def ring_diameter_um(self) -> float:
        """What to expect of the bead's image, before one has been seen."""
        return self.tracking.ring_diameter_um or self.nominal.diameter_um

    @property
    def nominal_bead(self) -> Bead:
        return Bead(
            self.nominal.stiffness_pn_per_um,
            self.nominal.friction_pn_s_per_um,
            self.temperature.set_point_c,
            memory=tuple(Mode(**mode.model_dump()) for mode in self.nominal.memory),
        )
