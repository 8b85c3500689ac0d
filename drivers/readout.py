"""How long a rolling-shutter camera needs for a frame, and so what it can do at a frame rate."""

import math
from bisect import bisect_right
from dataclasses import dataclass


@dataclass(frozen=True)
class Readout:
    """As measured on an open camera, or as a rig file has it.

    Attributes:
        overhead_s: The time of a frame beyond its rows.
        step_px: Heights are multiples of this, up to `height_px`.
        link_px_per_s: What the cable carries.
        exposure_gap_s: The least time between two exposures.
        triggered_slowdown: None for a camera that runs free.
        trigger_delay_s: From a trigger to the exposure: a fixed part, and one for each row.
    """

    row_time_s: float
    overhead_s: float
    height_px: int
    step_px: int
    link_px_per_s: float = math.inf
    exposure_gap_s: float = 0.0
    triggered_slowdown: float | None = None
    trigger_delay_s: tuple[float, float] = (0.0, 0.0)

    def rows_s(self, height_px: int) -> float:
        return self.overhead_s + height_px * self.row_time_s

    def period_s(self, exposure_s: float, width_px: int, height_px: int) -> float:
        """The shortest frame period."""
        sensor_s = self.rows_s(height_px)
        if self.triggered_slowdown:  # A trigger is ignored until the last frame has been read out.
            delay_s = self.trigger_delay_s[0] + height_px * self.trigger_delay_s[1]
            sensor_s = max(self.triggered_slowdown * sensor_s, delay_s + exposure_s + sensor_s)
        link_s = width_px * height_px / self.link_px_per_s
        return max(sensor_s, link_s, exposure_s + self.exposure_gap_s)

    def max_height_px(self, frame_rate_hz: float, exposure_s: float, width_px: int = 0) -> int:
        """The tallest region of this width that reaches the rate; 0 if none does."""
        heights_px = range(self.step_px, self.height_px + 1, self.step_px)
        return self.step_px * bisect_right(
            heights_px,
            1 / frame_rate_hz + 1e-12,
            key=lambda height_px: self.period_s(exposure_s, width_px, height_px),
        )
