"""The command that calibrates the whole field."""

import math
import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer

from calibration.errors import BeadLostError
from tweezers_ctl.cli.notifying import NotifyOption, notifying
from tweezers_ctl.cli.output import JsonOption, RigOption, SeedOption, progress_bar, show, terminal
from tweezers_ctl.errors import InputError, exit_status_of

if TYPE_CHECKING:
    from calibration.mapping.record import Method, PixelSize
    from tweezers_ctl.field.on_rig import FieldWizard
    from tweezers_ctl.field.pixel_size import Micrometer
    from tweezers_ctl.settings.rig import RigSettings


def calibrate(
    rig: RigOption = "sim",
    minutes: Annotated[
        float | None, typer.Option(help="Bench time for all the steps. Default: 30.")
    ] = None,
    method: Annotated[
        str | None,
        typer.Option(
            metavar="active|passive",
            help="active, the default, steps the trap. passive only watches, as the paper does.",
        ),
    ] = None,
    seed: SeedOption = None,
    out: Annotated[
        Path | None, typer.Option(help="A new file for the result. Default: under calibrations/.")
    ] = None,
    micrometer: Annotated[
        Path | None, typer.Option(help="This camera's image of a stage micrometer.")
    ] = None,
    pitch_um: Annotated[
        float | None, typer.Option(help="The distance between the micrometer's closest lines.")
    ] = None,
    pitch_se_um: Annotated[float, typer.Option(help="The maker's uncertainty of that.")] = 0.0,
    pixel_size_from: Annotated[
        Path | None, typer.Option(help="Take the pixel size from this earlier calibration.")
    ] = None,
    resume: Annotated[
        Path | None, typer.Option(help="Go on with this unfinished or finished calibration.")
    ] = None,
    redo: Annotated[
        list[str] | None,
        typer.Option(
            metavar="STEP",
            help="With --resume, do a step again: prepare, scale, amplitude, grid, fit or verify.",
        ),
    ] = None,
    plan: Annotated[
        bool, typer.Option("--plan", help="Only show the time of each step and the likely spread.")
    ] = False,
    notify: NotifyOption = None,
    as_json: JsonOption = False,
) -> None:
    """Map the field: the right position, and the same stiffness everywhere."""
    from tweezers_ctl.field import on_rig, paths, report
    from tweezers_ctl.rig.opening import open_rig
    from tweezers_ctl.settings.loading import load_rig
    from tweezers_ctl.storage.calibration_file import load_measurements

    # Bad input is refused before any device is opened.
    settings = load_rig(rig)
    if resume and (minutes is not None or method or plan):
        raise InputError("--resume keeps its own plan. Leave out --minutes, --method and --plan.")
    if redo and not resume:
        raise InputError("--redo needs a calibration to work on. Name it with --resume FILE.")
    steps = on_rig.checked_steps(redo or [])
    asked = 30.0 if minutes is None else minutes, cast("Method", method or "active")
    if not resume:
        planned = on_rig.plan_field(settings, *asked)
        if plan:
            return show(asdict(planned), [report.plan_section(planned)], [], as_json)
    pixel_size = _pixel_size(settings, micrometer, pitch_um, pitch_se_um, pixel_size_from)
    # A later sitting goes on with the bench's clock, so that a simulated rig has fresh noise.
    origin_s = math.ceil(load_measurements(resume).record.bench_time_s + 1) if resume else 0.0
    out = out or (resume and paths.finished_path(resume)) or paths.fresh_path()
    paths.check_out(out, resume)

    with (
        notifying(notify, out.parent) as ended,
        open_rig(settings, seed=seed, origin_s=origin_s) as opened,
    ):
        wizard = on_rig.FieldWizard(opened, *asked, out, pixel_size=pixel_size, resume=resume)
        wizard.forget(steps)
        _run(wizard, rig)
        ended("complete", "", out.parent)
    calibration, truth = wizard.calibration, wizard.truth()
    assert calibration is not None
    summary = report.summary_of(calibration, truth)
    show(
        {**summary, "file": wizard.path, "report": wizard.report_path},
        report.headline_sections(calibration, truth),
        summary["warnings"],
        as_json,
        closing=[
            f"It took {summary['bench_time_s'] / 60:.1f} minutes of bench time.",
            *["These data are simulated."] * calibration.simulated,
            f"Report: {wizard.report_path}",
            f'To use it: tweezers run EXPERIMENT --rig "{rig}" --calibration "{wizard.path}"',
        ],
    )


def _pixel_size(
    rig: "RigSettings",
    image: Path | None,
    pitch_um: float | None,
    pitch_se_um: float,
    earlier: Path | None,
) -> "Micrometer | PixelSize | None":
    from tweezers_ctl.field.pixel_size import Micrometer, stored_pixel_size

    if (image is None) != (pitch_um is None):
        raise InputError("--micrometer and --pitch-um go together. Give both.")
    if pitch_se_um and not image:
        raise InputError("--pitch-se-um belongs to a micrometer. Give --micrometer and --pitch-um.")
    if image and earlier:
        raise InputError("--micrometer and --pixel-size-from both give the pixel size. Choose one.")
    if image and pitch_um is not None:
        return Micrometer(image, pitch_um, pitch_se_um).pixel_size(rig)
    return stored_pixel_size(earlier, rig) if earlier else None


def _run(wizard: "FieldWizard", rig: str) -> None:
    """Run to the end. At a terminal, a lost bead is a pause; elsewhere it ends the command."""
    from calibration.mapping.shortfall import revised_promise
    from tweezers_ctl.field.report import promise_of

    console, promised = terminal(stderr=True), wizard.plan
    console.print(promise_of(promised), soft_wrap=True)

    def tell(message: str, done: float) -> None:
        nonlocal promised
        if not 0.75 < wizard.plan.predicted_spread / promised.predicted_spread < 1.33:
            promised = wizard.plan
            revised = f"With this bead as measured, {promise_of(promised)}"
            console.print(revised_promise(promised) or revised, soft_wrap=True)
        update(message, done)

    wizard.rig.status.on_fault(lambda _, fault: console.print(f"Note: {fault}"))
    while wizard.next_step:
        try:
            with progress_bar() as update:
                wizard.run(tell)
        except Exception as error:
            if isinstance(error, BeadLostError) and _bead_replaced(error):
                continue
            kept = wizard.unfinished_path
            if exit_status_of(error) and kept and kept.exists():
                raise type(error)(
                    f"{error} The points so far are kept. To go on: "
                    f'tweezers calibrate --rig "{rig}" --resume "{kept}"'
                ) from None
            raise


def _bead_replaced(error: BeadLostError) -> bool:
    if not (sys.stdin and sys.stdin.isatty()):
        return False
    advice = "Move the stage to catch a bead now, or answer no and resume later."
    terminal(stderr=True).print(f"Paused. {error} {advice}", style="yellow", soft_wrap=True)
    try:
        return typer.confirm("Is a single bead in the trap?", default=True, err=True)
    except typer.Abort:
        return False
