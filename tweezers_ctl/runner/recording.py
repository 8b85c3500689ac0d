"""Writes what a sitting measures into the journal, on the clock of the run."""

import time
from typing import Any

import numpy as np

from protocols.sequence import Point
from tweezers_ctl.rig.rig import Rig
from tweezers_ctl.rig.takes import Take
from tweezers_ctl.storage.records import FRAME
from tweezers_ctl.storage.writer import RunWriter
from tweezers_ctl.trials import Trial

_NOTE_EVERY_S = 1.0


class Recorder:
    """The rig's clock and counters are made to go on from those of the journal."""

    def __init__(self, rig: Rig, writer: RunWriter) -> None:
        self.state = writer.state
        self._rig, self._writer = rig, writer
        self._faults: list[str] = []
        rig.laser.drain_powers()  # Those from before this sitting.
        before = writer.state.counters
        self._clock_offset_s: float = before["bench_time_s"] - rig.time_s()
        self._frames_offset = before["frames"] - rig.status.frames
        self._missing_offset = before["frames_missing"] - rig.status.frames_missing
        self._recorded_at = time.monotonic()

    def time_s(self) -> float:
        return self._rig.time_s() + self._clock_offset_s

    def note_fault(self, rig_time_s: float, message: str) -> None:
        self._faults.append(f"At {rig_time_s + self._clock_offset_s:.1f} s: {message}")

    def record(self, kind: str, data: bytes = b"", **fields: Any) -> None:
        self._writer.append(self._fields(kind, **fields), data)
        self._recorded_at = time.monotonic()

    def keep_current(self) -> None:
        """For a long spell without trials."""
        if time.monotonic() - self._recorded_at > _NOTE_EVERY_S:
            self.record("note")

    def end(self, status: str, reason: str) -> None:
        self._writer.end(self._fields("end", status=status, reason=reason))

    def store(
        self, take: Take, slot: tuple[int, int, str], centre_um: Point, delay_s: float
    ) -> Trial:
        """`slot` is the number of the sweep point, the repetition and the direction."""
        number = self.state.trials
        x_um, y_um = self._rig.to_um(take.seen)
        frames = np.empty(len(take.seen), FRAME)
        frames["time_s"] = take.seen.time_s + self._clock_offset_s
        frames["x_um"], frames["y_um"] = x_um - centre_um[0], y_um - centre_um[1]
        frames["status"] = take.seen.status
        facts: dict[str, Any] = {
            **dict(zip(("setting", "repetition", "direction"), slot, strict=True)),
            "rejected": take.spoiled,
            "start_s": take.start_s + self._clock_offset_s,
        }
        if take.seen.raw:
            view, status = self._rig.view, self._rig.status
            self._writer.save_raw(
                number,
                take.seen.raw,
                self._clock_offset_s,
                zero_s=facts["start_s"] + delay_s,
                origin_px=view.to_px(centre_um),
                pixel_size_um=view.pixel_size_um,
                row_time_s=status.sensor.row_time_s,
                diameter_px=status.bead_diameter_px,
                dark_centre=status.dark_centre,
                flat_field=status.flat_field.to_text().encode() if status.flat_field else b"",
            )
        self.record("trial", frames.tobytes(), **facts)
        return Trial(
            number,
            t_s=take.seen.time_s - (take.start_s + delay_s),
            x_um=frames["x_um"].astype(np.float64),
            y_um=frames["y_um"].astype(np.float64),
            status=take.seen.status,
            **facts,
        )

    def _fields(self, kind: str, **fields: Any) -> dict[str, Any]:
        rig, offset_s = self._rig, self._clock_offset_s
        faults, self._faults = self._faults, []
        return {
            "type": kind,
            "counters": {
                "bench_time_s": self.time_s(),
                "frames": rig.status.frames + self._frames_offset,
                "frames_missing": rig.status.frames_missing + self._missing_offset,
            },
            "temperatures": [[at_s + offset_s, *row] for at_s, row in rig.drain_temperatures()],
            "laser": [[at_s + offset_s, *row] for at_s, *row in rig.laser.drain_powers()],
            "faults": faults,
            **fields,
        }
