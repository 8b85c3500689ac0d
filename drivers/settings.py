"""The tables of the built-in devices in a rig file: how they are wired and scaled."""

import math
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from drivers.readout import Readout

CARD_RANGE_VOLTS = 10.0
SAMPLE_CLOCK = "ao/SampleClock"
_ACE2_ROWS, _ACE2_STEP_PX, _ACE2_LINK_BYTES_PER_S = 2160, 4, 360e6

Volts = Annotated[float, Field(ge=-CARD_RANGE_VOLTS, le=CARD_RANGE_VOLTS)]
Output = Annotated[str, Field(pattern=r"^ao\d+$")]
Counter = Annotated[str, Field(pattern=r"^ctr\d+$")]
Terminal = Annotated[str, Field(pattern=r"^PFI\d+$")]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class DeviceSettings(Table):
    """A device's table in a rig file. A make subclasses it to add its own keys."""

    make: str

    @property
    def lock_name(self) -> str:
        """Of a deflector: no two programs may open rigs that give the same name."""
        return self.make

    def planned_readout(self, sync: "SyncSettings") -> Readout | None:
        """Of a camera: what `plan` may count on without opening it. With None it checks nothing."""
        return None


class FrequencyScale(Table):
    """Points of an RF driver's tuning curve, joined by straight lines."""

    mhz: tuple[float, ...] = (57.0, 107.0)
    volts: tuple[Volts, ...] = (0.0, 10.0)

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        rising = all(a < b for row in (self.mhz, self.volts) for a, b in pairwise(row))
        if len(self.mhz) != len(self.volts) or len(self.mhz) < 2 or not rising:
            raise ValueError("mhz and volts must be rising lists of the same length, two or more")
        return self


class CardSettings(DeviceSettings):
    """The NI card, and the amplitude input of the RF driver behind it."""

    card: str = Field("Dev1", pattern=r"^[\w-]+$", description="The card's name in NI MAX.")
    amplitude_output: Output = "ao2"
    second_amplitude_output: Output | None = Field(
        None, description="A copy of the amplitude, for a driver with one input for each axis."
    )
    dark_volts: Volts = Field(0.0, description="The amplitude input that blanks the beam.")
    full_scale_volts: Volts = Field(5.0, description="The amplitude input for amplitude 1.")
    buffer_s: float = Field(
        0.4, ge=0.1, le=5.0, description="How far ahead of the output samples are written."
    )

    @property
    def lock_name(self) -> str:
        return self.card

    @property
    def amplitude_outputs(self) -> tuple[str, ...]:
        second = self.second_amplitude_output
        return (self.amplitude_output, second) if second else (self.amplitude_output,)

    @property
    def outputs(self) -> tuple[str, ...]:
        return self.amplitude_outputs

    @property
    def digital_lines(self) -> tuple[str, ...]:
        return ()

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if len(set(self.outputs)) < len(self.outputs):
            raise ValueError(f"each signal needs its own output, but they are {self.outputs}")
        if self.dark_volts == self.full_scale_volts:
            raise ValueError("dark_volts and full_scale_volts must differ")
        return self


class DeflectorSettings(CardSettings):
    """An analog RF driver, whose frequencies follow two voltages."""

    make: str = "ni"
    x_output: Output = "ao0"
    y_output: Output = "ao1"
    x_scale: FrequencyScale = FrequencyScale()
    y_scale: FrequencyScale = FrequencyScale()

    @property
    def outputs(self) -> tuple[str, ...]:
        return (self.x_output, self.y_output, *self.amplitude_outputs)


class SyncSettings(Table):
    """How frames get their times on the deflector's clock."""

    mode: Literal["free_running", "triggered"] = "free_running"
    stamp_counter: Counter = Field("ctr0", description="Stamps each pulse, in both modes.")
    counted_terminal: str = Field(
        SAMPLE_CLOCK,
        pattern=r"^(ao/SampleClock|PFI\d+)$",
        description="Where the counter finds the sample clock. To a PFI terminal it is sent out.",
    )
    pulse_terminal: Terminal = Field("PFI0", description="Where the camera's pulses come in.")
    pulse_edge: Literal["rising", "falling"] = "rising"
    pulse_filter_s: float = Field(
        5.12e-6, ge=0, le=50e-6, description="Shorter pulses are ignored; 0 is no filter."
    )
    pulse_line: Literal["Line2", "Line3"] = Field("Line2", description="The camera's output.")
    pulse_source: str = Field(
        "Timer1Active", description="The camera's LineSource. The timer fires at each exposure."
    )
    trigger_counter: Counter = "ctr1"
    trigger_terminal: Terminal = Field("PFI13", description="Where the triggers go out.")
    trigger_line: Literal["Line1", "Line2", "Line3"] = "Line1"
    tolerance_s: float = Field(
        0.0003, gt=0, le=0.005, description="How far a pulse may lie from its frame's timestamp."
    )

    @property
    def filter_s(self) -> float:
        """The filter in force, which delays each stamp by as much. Triggers need none."""
        return 0.0 if self.mode == "triggered" else self.pulse_filter_s

    @model_validator(mode="after")
    def _shares_nothing(self) -> Self:
        wired = self.trigger_terminal if self.mode == "triggered" else self.pulse_terminal
        if self.counted_terminal == wired:
            raise ValueError(f"counted_terminal needs a free terminal, but the camera has {wired}")
        if self.mode == "triggered" and self.stamp_counter == self.trigger_counter:
            raise ValueError("stamp_counter and trigger_counter must differ")
        return self


class CameraSettings(DeviceSettings):
    """The Basler camera."""

    make: str = "basler"
    serial: str = Field("", description="Needed only if several cameras are plugged in.")
    bit_depth: Literal[8, 12] = 8
    gain_db: float = Field(0.0, ge=0)
    row_time_s: float = Field(9.12e-6, ge=0, le=1e-3, description="The rolling shutter's pace.")
    frame_overhead_s: float = Field(
        0.82e-3, ge=0, le=0.1, description="The time of a frame beyond its rows."
    )
    triggered_slowdown: float = Field(
        3.0, ge=1, le=10, description="How many times slower the camera is when triggered."
    )
    buffers: int = Field(1000, ge=10, description="Frames that can wait on the host.")
    buffer_memory_mb: float = Field(500.0, ge=32, description="Large frames get fewer buffers.")
    region_settle_frames: int = Field(
        6, ge=1, description="Frames after a move of the region whose place is not trusted."
    )
    move_while_grabbing: bool = Field(
        True, description="If not, or if the camera refuses, each move stops and starts it."
    )

    def planned_readout(self, sync: SyncSettings) -> Readout:
        return Readout(
            self.row_time_s,
            self.frame_overhead_s,
            _ACE2_ROWS,
            _ACE2_STEP_PX,
            _ACE2_LINK_BYTES_PER_S / math.ceil(self.bit_depth / 8),
            triggered_slowdown=self.triggered_slowdown if sync.mode == "triggered" else None,
        )


class ZoneSettings(Table):
    """One heated part and the serial port of its controller."""

    name: str = Field(min_length=1)
    port: str = Field(min_length=1, description="Such as COM3 or /dev/ttyUSB0.")


class HeaterSettings(DeviceSettings):
    """The Okolab controllers, one for each zone."""

    make: str = "okolab"
    zones: tuple[ZoneSettings, ...] = Field(
        (ZoneSettings(name="stage", port="COM3"), ZoneSettings(name="objective", port="COM4")),
        description="With none, the rig has no heater, and its set point is the temperature.",
    )
    product: str = Field("Penny", min_length=1, description="Must be part of the product name.")
    baud_rate: int = Field(115_200, gt=0)
    reply_timeout_s: float = Field(0.5, gt=0, le=10)
    poll_s: float = Field(1.0, gt=0, le=60)

    @model_validator(mode="after")
    def _zones_differ(self) -> Self:
        names, ports = {zone.name for zone in self.zones}, {zone.port for zone in self.zones}
        if min(len(names), len(ports)) < len(self.zones):
            raise ValueError("each zone needs its own name and its own port")
        return self
