"""The `[hardware.laser]` table for a Verdi."""

from typing import Literal

from pydantic import Field

from drivers.laser import DEFAULT_MAX_POWER_W
from drivers.settings import DeviceSettings


class VerdiSettings(DeviceSettings):
    make: str = "verdi"
    port: str = Field(min_length=1, description="Such as COM5 or /dev/ttyUSB2.")
    max_power_w: float = Field(
        DEFAULT_MAX_POWER_W, gt=0, le=6, description="No more is set, or let out of the shutter."
    )
    baud_rate: Literal[1200, 2400, 4800, 9600, 19200, 38400, 57600] = 19200
    reply_timeout_s: float = Field(0.5, gt=0, le=10)
    poll_s: float = Field(0.25, gt=0, le=60, description="The rest between two readings.")
