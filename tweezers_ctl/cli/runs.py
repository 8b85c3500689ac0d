"""The commands that plan, make and read runs."""

import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tweezers_ctl.cli.notifying import NotifyOption, notifying
from tweezers_ctl.cli.output import JsonOption, RigOption, SeedOption, progress_bar, show
from tweezers_ctl.errors import InputError
from tweezers_ctl.report.page import Section, Table

if TYPE_CHECKING:
    from tweezers_ctl.analysis.run_report import Result

ExperimentArgument = Annotated[
    str, typer.Argument(help="An experiment file, or the name of a shipped one, such as demo.")
]
CalibrationOption = Annotated[Path | None, typer.Option(help="A file from `tweezers calibrate`.")]
FolderArgument = Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run.")]


def plan(
    experiment: ExperimentArgument,
    rig: RigOption = "sim",
    plot: Annotated[
        Path | None,
        typer.Option(help="Draw the protocols into this PNG or PDF file."),
    ] = None,
    calibration: CalibrationOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show the protocols, the predicted work and the bench time."""
    from tweezers_ctl.report.plots import drawing_of
    from tweezers_ctl.runner.planning import plan_experiment

    planned = plan_experiment(experiment, rig, calibration=calibration)
    summary, bead = planned.summary, planned.bead
    memory = f" The bath's memory makes that {bead.steady_friction_pn_s_per_um:g} in a steady drag."
    parts: list[str | Table] = [
        f"For the rig's nominal bead, κ = {bead.stiffness_pn_per_um:g} pN/µm and "
        f"γ = {bead.friction_pn_s_per_um:g} pN·s/µm.{memory * bool(bead.memory)} "
        "A run measures its own.",
        *(f"{key} = {_cell(value, key)}" for key, value in summary.items() if _is_scalar(value)),
    ]
    for rows in summary.values():
        if isinstance(rows, list) and rows and isinstance(rows[0], dict):
            parts += _tabulated(rows)
    trials = sum(setting.trials for setting in planned.settings)
    parts.append(f"{trials} trials, in about {planned.bench_time_s / 60:.1f} min of bench time.")
    if plot:
        drawing_of(plot.stem, planned.experiment.preview(bead, planned.settings)).write(plot)
        parts.append(f"Protocols: {plot}")
    show(summary, [Section("", list(parts))], summary.get("warnings", []), as_json)


def run(
    experiment: ExperimentArgument,
    rig: RigOption = "sim",
    calibration: CalibrationOption = None,
    seed: SeedOption = None,
    out: Annotated[
        Path | None, typer.Option(help="A new folder for the run. Default: one under runs/.")
    ] = None,
    notify: NotifyOption = None,
    as_json: JsonOption = False,
) -> None:
    """Calibrate the bead, play an experiment and report on it."""
    from tweezers_ctl.rig.opening import open_rig
    from tweezers_ctl.runner.launching import run_experiment
    from tweezers_ctl.runner.planning import plan_experiment
    from tweezers_ctl.storage.folder import check_unused, fresh_folder

    # Bad input is refused before any device is opened.
    planned = plan_experiment(experiment, rig, calibration=calibration, check_camera=False)
    out = out or fresh_folder(Path(experiment).stem)
    check_unused(out)
    show({}, [], planned.summary.get("warnings", []), as_json=False)
    with notifying(notify, out) as ended:
        with open_rig(rig, calibration=calibration, seed=seed) as opened, progress_bar() as update:
            result = run_experiment(
                opened, experiment, out, progress=lambda now: update(now.message, now.fraction)
            )
        ended(result.summary["status"], result.summary["reason"], result.folder)
    _conclude(result, as_json)


def resume(
    folder: FolderArgument,
    rig: Annotated[
        str | None, typer.Option(help="Another file for the same rig, if a port has changed.")
    ] = None,
    notify: NotifyOption = None,
    as_json: JsonOption = False,
) -> None:
    """Finish a run that ended early."""
    from tweezers_ctl.runner.launching import resume_run

    with notifying(notify, folder) as ended, progress_bar() as update:
        result = resume_run(folder, rig, progress=lambda now: update(now.message, now.fraction))
        ended(result.summary["status"], result.summary["reason"], result.folder)
    _conclude(result, as_json)


def analyze(
    folder: FolderArgument,
    changes: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a key of the analysis."),
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Write the report into this folder.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Rebuild the summary and the report of a run."""
    from tweezers_ctl.analysis import run_report

    _show(run_report.analyze(folder, dict(map(_change, changes or [])), out), as_json)


def export(
    folder: FolderArgument,
    out: Annotated[Path, typer.Option(help="The CSV file to write.")],
    as_json: JsonOption = False,
) -> None:
    """Write the good trials of a run as CSV."""
    from tweezers_ctl.analysis.export import export_csv

    rows = export_csv(folder, out)
    show({"file": out, "rows": rows}, [Section("", [f"{rows:,} rows: {out}"])], [], as_json)


def _show(result: "Result", as_json: bool) -> None:
    lines = list(result.summary["faults_seen"])
    if result.summary["simulated"]:
        lines.append("These data are simulated.")
    if result.summary["status"] != "complete":
        lines.append(f"The run is {result.summary['status']}. {result.summary['reason']}")
        lines.append(f'To finish it: tweezers resume "{result.folder}"')
    if result.report:
        lines.append(f"Report: {result.report}")
    sections = [section for section in result.sections if section.headline]
    warnings = [warning for warning in result.warnings if not warning.startswith("This run is ")]
    show(result.summary, sections, warnings, as_json, closing=lines)


def _conclude(result: "Result", as_json: bool) -> None:
    _show(result, as_json)
    if result.summary["status"] != "complete":
        raise typer.Exit(1)


def _change(text: str) -> tuple[str, Any]:
    key, _, value = text.partition("=")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except ValueError:
        raise InputError(f"--set {text}: write KEY=VALUE, such as --set v0_kt=20.") from None


def _is_scalar(value: Any) -> bool:
    return not isinstance(value, list | dict | tuple)


def _tabulated(rows: list[dict[str, Any]]) -> list[str | Table]:
    """What all rows share is said once, so that the rest fits a terminal."""
    keys = [key for key, value in rows[0].items() if _is_scalar(value)]
    cells = {key: [_cell(row[key], key, decimals=3) for row in rows] for key in keys}
    shared = {key: column[0] for key, column in cells.items() if len(set(column)) == 1}
    own = [key for key in keys if key not in shared]
    parts: list[str | Table] = [f"{key} = {cell}" for key, cell in shared.items()]
    if own:
        columns = zip(*(cells[key] for key in own), strict=True)
        header = [key.replace("_", " ").replace("repetitions", "repeats") for key in own]
        parts.append(Table(header, list(map(list, columns))))
    return parts


def _cell(value: Any, key: str, decimals: int = 5) -> str:
    if not isinstance(value, float):
        return "none" if value is None else str(value)
    digits = {"kt": 3, "um": decimals, "s": decimals * (abs(value) < 100)}.get(key.split("_")[-1])
    return f"{value:.5g}" if digits is None else f"{round(value, digits) + 0.0:.{digits}f}"
