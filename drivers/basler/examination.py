"""What `doctor` asks of a Basler camera: whether the rig file tells the truth about it."""

from typing import TYPE_CHECKING

from drivers.make import Finding
from drivers.readout import Readout
from drivers.settings import CameraSettings
from drivers.usb_memory import usb_memory_problem

if TYPE_CHECKING:
    from drivers.basler.camera import BaslerCamera

_TOLERANCE = 0.02
_OVERHEAD_TOLERANCE_S = 20e-6  # Two rows.


def examine(settings: CameraSettings, camera: "BaslerCamera | None", finding: Finding) -> None:
    if camera:
        _readout(settings, camera.readout, finding)
        if "region_move_s" in finding.figures:
            finding.figures["moves_while_grabbing"] = camera.moves_live
        if not camera.moves_live:
            finding.facts.append(
                "It does not move its region while grabbing, so each move stops and starts it."
            )
    memory = usb_memory_problem(settings.buffer_memory_mb)
    if memory and not any(memory in problem for problem in finding.problems):
        finding.problems.append(memory)


def _readout(settings: CameraSettings, readout: Readout, finding: Finding) -> None:
    row_s, overhead_s = readout.row_time_s, readout.overhead_s
    finding.figures |= {"row_time_s": row_s, "frame_overhead_s": overhead_s}
    measured = f"A frame takes {1e6 * row_s:.2f} µs a row and {1e3 * overhead_s:.2f} ms more"
    lines = f"row_time_s = {1e6 * row_s:.3f}e-6\nframe_overhead_s = {1e3 * overhead_s:.4f}e-3\n"
    if (
        abs(settings.row_time_s / row_s - 1) > _TOLERANCE
        or abs(settings.frame_overhead_s - overhead_s) > _OVERHEAD_TOLERANCE_S
    ):
        finding.problems.append(
            f"{measured}, but the rig file says {1e6 * settings.row_time_s:g} µs and "
            f"{1e3 * settings.frame_overhead_s:g} ms. Put these under [hardware.camera]:\n{lines}"
        )
    else:
        finding.facts.append(f"{measured}, as the rig file says:\n{lines}")
    if readout.triggered_slowdown and any(readout.trigger_delay_s):
        fixed_s, per_row_s = readout.trigger_delay_s
        finding.facts.append(
            f"An exposure starts {1e3 * fixed_s:.2f} ms and {1e6 * per_row_s:.2f} µs a row after "
            "its trigger. The frame times allow for that."
        )
