"""`tweezers work`."""

from pathlib import Path
from typing import Annotated

import typer

from tweezers_ctl.cli import reading
from tweezers_ctl.cli.output import JsonOption, show


def work(
    file: Annotated[Path, typer.Argument(help="A table of the trap's and the bead's positions.")],
    stiffness_pn_per_um: Annotated[float, typer.Option(help="The trap's stiffness.")],
    temperature_c: Annotated[float, typer.Option(help="The sample's temperature.")],
    columns: reading.ColumnsOption = None,
    unit: reading.UnitOption = None,
    time_unit: reading.TimeUnitOption = None,
    pixel_size_um: reading.PixelSizeOption = None,
    bead: reading.BeadOption = None,
    axis: reading.AxisOption = "x",
    um_per_volt: reading.VoltScaleOption = None,
    array: reading.ArrayOption = None,
    sheet: reading.SheetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Sum the work that a moving trap did on the bead in a trajectory file."""
    from tweezers_ctl.traces.options import ReadOptions
    from tweezers_ctl.traces.work import measure_work

    options = ReadOptions(
        columns, unit, time_unit, pixel_size_um, None, bead, axis.lower(), um_per_volt, array, sheet
    )
    result = measure_work(
        file, options, stiffness_pn_per_um=stiffness_pn_per_um, temperature_c=temperature_c
    )
    show(result.summary, [result.section()], result.warnings, as_json)
