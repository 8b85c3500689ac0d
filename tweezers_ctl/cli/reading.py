"""The options that tell `stiffness` and `work` how to read a file."""

from typing import Annotated

import typer

ColumnsOption = Annotated[
    str | None,
    typer.Option(
        metavar="NAMES",
        help="The file's columns in order, from x, y, trap, t, frame and bead; - skips one. "
        "Needless if the header names them.",
    ),
]
UnitOption = Annotated[
    str | None,
    typer.Option(metavar="m|mm|um|nm", help="The unit of length, if the header has none."),
]
TimeUnitOption = Annotated[
    str | None,
    typer.Option(
        metavar="s|ms|us|min|day", help="The unit of time, if the header has none. Default: s."
    ),
]
PixelSizeOption = Annotated[
    float | None, typer.Option(help="The size of a pixel in the sample, for a file in pixels.")
]
BeadOption = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help="The bead's or channel's number or name, if there are several."
    ),
]
AxisOption = Annotated[str, typer.Option(metavar="x|y", help="The coordinate to use.")]
VoltScaleOption = Annotated[
    float | None, typer.Option(help="The scale of a detector, for a file in volts.")
]
ArrayOption = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help="One of a .mat, .npz or HDF5 file's arrays, or several: x,t."
    ),
]
SheetOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="One of a workbook's sheets.")
]
