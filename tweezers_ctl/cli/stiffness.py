"""`tweezers stiffness`."""

from pathlib import Path
from typing import Annotated

import typer

from tweezers_ctl.cli import reading
from tweezers_ctl.cli.output import JsonOption, show
from tweezers_ctl.errors import StorageError
from tweezers_ctl.files import require_plot_name
from tweezers_ctl.report.page import Section


def stiffness(
    file: Annotated[Path, typer.Argument(help="A file of positions, a recording or a run folder.")],
    exposure_s: Annotated[
        float | None,
        typer.Option(help="The exposure of a frame. A run or recording knows its own."),
    ] = None,
    temperature_c: Annotated[
        float | None,
        typer.Option(help="The sample's temperature. A run or recording knows its own."),
    ] = None,
    columns: reading.ColumnsOption = None,
    unit: reading.UnitOption = None,
    time_unit: reading.TimeUnitOption = None,
    pixel_size_um: reading.PixelSizeOption = None,
    frame_rate_hz: Annotated[
        float | None, typer.Option(help="For a file without times, or with wrong ones.")
    ] = None,
    bead: reading.BeadOption = None,
    axis: reading.AxisOption = "x",
    um_per_volt: reading.VoltScaleOption = None,
    array: reading.ArrayOption = None,
    sheet: reading.SheetOption = None,
    detrend: Annotated[bool, typer.Option("--detrend", help="Fit a steady drift as well.")] = False,
    noise_nm: Annotated[
        float | None, typer.Option(help="The camera's noise, RMS, as from a stuck bead.")
    ] = None,
    bead_diameter_um: Annotated[
        float | None, typer.Option(help="With the viscosity, it gives the friction to expect.")
    ] = None,
    viscosity_mpa_s: Annotated[
        float | None, typer.Option(help="Of the fluid. Default: that of water.")
    ] = None,
    bath: Annotated[
        str,
        typer.Option(help="viscous, or maxwell to fit the fluid's memory and draw G′ and G″."),
    ] = "viscous",
    plot: Annotated[
        Path | None,
        typer.Option(help="A .png, .pdf or .svg file. Default: NAME-stiffness.png in this folder."),
    ] = None,
    no_plot: Annotated[bool, typer.Option("--no-plot", help="Draw no plot.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Measure stiffness and friction from a bead's motion in a resting trap."""
    from tweezers_ctl.traces.options import ReadOptions
    from tweezers_ctl.traces.stiffness import measure_stiffness

    if plot:
        require_plot_name(plot)
    options = ReadOptions(
        columns,
        unit,
        time_unit,
        pixel_size_um,
        frame_rate_hz,
        bead,
        axis.lower(),
        um_per_volt,
        array,
        sheet,
    )
    result = measure_stiffness(
        file,
        options,
        exposure_s=exposure_s,
        temperature_c=temperature_c,
        detrend=detrend,
        noise_nm=noise_nm,
        bead_diameter_um=bead_diameter_um,
        viscosity_mpa_s=viscosity_mpa_s,
        bath=bath.lower(),
    )
    sections, warnings, saved = [result.section()], list(result.warnings), None
    if not no_plot:
        name = file.resolve().name
        target = plot or Path(f"{name if file.is_dir() else file.stem}-stiffness.png")
        try:
            result.save_plot(target, name)
        except StorageError as error:  # The numbers are still worth having.
            warnings.append(f"No plot. {error}")
        else:
            saved = target
            sections.append(Section("", [f"Plot: {target}"]))
    show({**result.summary, "warnings": warnings, "plot": saved}, sections, warnings, as_json)
