"""`tweezers doctor`."""

import sys
from typing import Annotated

import typer
from rich.text import Text

from tweezers_ctl.cli.output import JsonOption, RigOption, terminal
from tweezers_ctl.files import to_json


def doctor(
    rig: RigOption = "sim",
    duration_s: Annotated[float, typer.Option(help="How long to stream and grab.")] = 5.0,
    frame_rate_hz: Annotated[float, typer.Option(help="The frame rate to try.")] = 250.0,
    exposure_s: Annotated[float, typer.Option(help="The exposure to try.")] = 0.0005,
    as_json: JsonOption = False,
) -> None:
    """Check each device, and measure the frame rate, the lost frames and the sync.

    It leaves a parked trap where it is, and never lights a dark one.
    """
    from tweezers_ctl.doctor import examine_rig

    findings = examine_rig(rig, duration_s, frame_rate_hz, exposure_s)
    console = terminal(stderr=as_json)
    for device, finding in findings.items():
        verdict = ("ok", "bold green") if finding.ok else ("PROBLEM", "bold red")
        console.print(Text.assemble((f"{device}: ", "bold"), verdict))
        for lines, style in ((finding.problems, "red"), (finding.facts, "")):
            for line in lines:
                console.print("  " + "\n    ".join(line.splitlines()), style=style, soft_wrap=True)
    if as_json:
        sys.stdout.write(to_json({name: one.summary() for name, one in findings.items()}) + "\n")
    if not all(finding.ok for finding in findings.values()):
        raise typer.Exit(1)
