"""The `[simulation]` table of a rig file: the hidden truth, and the faults to inject."""

from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from drivers.laser import DEFAULT_MAX_POWER_W
from drivers.registry import DeviceTables

FaultKind = Literal[
    "drop_frames",
    "heater_silent",
    "temperature_step",
    "underflow",
    "bead_lost",
    "second_bead",
    "passing_bead",
    "camera_unplugged",
    "laser_fault",
    "laser_standby",
    "shutter_closed",
    "laser_silent",
]


class Fault(BaseModel):
    """`at_s` is bench time. An underflow, a lost bead and a second bead ignore the duration."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    kind: FaultKind
    at_s: float = Field(ge=0, le=1e9)
    duration_s: float = Field(1.0, ge=0, le=1e9)

    @property
    def until_s(self) -> float:
        return self.at_s + self.duration_s


class VibrationLine(BaseModel):
    """`rms_nm` is along each axis. `width_hz` is the full width at half height, or 0."""

    model_config = Fault.model_config

    hz: float = Field(gt=0, le=5000)
    rms_nm: float = Field(ge=0, le=500)
    width_hz: float = Field(0, ge=0, le=100)


class MemoryMode(BaseModel):
    """A Maxwell mode: a hidden particle with this friction, tied to the bead by this spring."""

    model_config = Fault.model_config

    friction_pn_s_per_um: float = Field(ge=0.001, le=1000)
    stiffness_pn_per_um: float = Field(gt=0, le=20)


class LaserSettings(BaseModel):
    """The laser as it is found. The trap's stiffness is given at 0.1 W, and goes with the power."""

    model_config = Fault.model_config

    power_w: float = Field(0.1, gt=0, le=2)
    max_power_w: float = Field(DEFAULT_MAX_POWER_W, gt=0, le=2)
    shutter_open: bool = True
    drift_per_hour: float = Field(0, ge=-5, le=5)


class SimulationSettings(BaseModel):
    """configs/rigs/sim.toml explains each key."""

    model_config = Fault.model_config

    camera: Literal["pixels", "positions"] = "pixels"
    stiffness_pn_per_um: float = Field(0.62, ge=0.01, le=20)
    friction_pn_s_per_um: float = Field(0.11, ge=0.01, le=20)
    position_noise_nm: float = Field(10, ge=0, le=200)
    camera_delay_s: float = Field(0.0006, ge=0, le=0.03)
    camera_clock_ppm: float = Field(30, ge=-1000, le=1000)
    pixel_size_um: float = Field(0.02, ge=0.005, le=0.2)
    dust_depth: float = Field(0, ge=0, le=0.9)
    bead_image: Literal["bright_centre", "dark_centre"] = "bright_centre"
    ring_diameter_um: float = Field(2.73, ge=0.5, le=10)
    aod_seed: int = Field(0, ge=0)
    stiffness_spread: float = Field(0.20, ge=0, le=0.5)
    amplitude_exponent: float = Field(2, ge=0.5, le=6)
    start_temperature_c: float = Field(25, ge=10, le=60)
    room_temperature_c: float = Field(22, ge=10, le=60)
    centre_drift_nm_per_min: float = Field(0, ge=-1000, le=1000)
    stiffness_drift_per_hour: float = Field(0, ge=-5, le=5)
    centre_walk_nm_per_sqrt_min: float = Field(0, ge=0, le=1000)
    friction_drift_per_hour: float = Field(0, ge=-5, le=5)
    flow_um_per_s: float = Field(0, ge=-50, le=50)
    stiffening: float = Field(0, ge=-0.5, le=2)
    wiggle_nm: float = Field(0, ge=0, le=200)
    ripple: float = Field(0, ge=0, le=0.4)
    wiggle_period_um: float = Field(0.5, ge=0.05, le=50)
    vibration: tuple[VibrationLine, ...] = ()
    memory: tuple[MemoryMode, ...] = ()
    output_buffer_s: float = Field(0.4, ge=0.01, le=10)
    camera_buffer_frames: int = Field(1000, ge=1)
    faults: tuple[Fault, ...] = ()
    laser: LaserSettings | None = None
    devices: DeviceTables = DeviceTables()

    @model_validator(mode="after")
    def _has_the_laser_that_fails(self) -> Self:
        for fault in self.faults:
            if fault.kind.startswith(("laser", "shutter")) and self.laser is None:
                raise ValueError(
                    f"The fault {fault.kind} needs a laser. Add the table [simulation.laser]."
                )
        return self

    def faults_of(self, kind: FaultKind, from_s: float) -> list[Fault]:
        """In order of time. Those up to `from_s` belong to an earlier part of the run."""
        due = (f for f in self.faults if f.kind == kind and (f.at_s > from_s or not from_s))
        return sorted(due, key=lambda fault: fault.at_s)
