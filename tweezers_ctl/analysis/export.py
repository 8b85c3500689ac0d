"""The good trials of a run as CSV."""

import csv
from itertools import chain
from pathlib import Path

import numpy as np

from tweezers_ctl.errors import InputError
from tweezers_ctl.experiments.loading import stored_experiment
from tweezers_ctl.files import may_replace, replacing
from tweezers_ctl.storage.run import load_run


def export_csv(folder: Path | str, out: Path | str) -> int:
    """Write the frames of the good trials as CSV, and return the number of rows.

    It replaces an earlier export, and refuses any other file.
    """
    out, rows = Path(out), 0
    with load_run(folder) as run:
        experiment = stored_experiment(run.experiment, run.versions, run.folder)
        blocks = experiment.export(run) if run.calibrated else iter(())
        if (first := next(blocks, None)) is None:
            raise InputError(f"{folder}: the run has no good trial yet. Try `tweezers resume`.")
        if not may_replace(out, ",".join([*first][:2]).encode()):
            raise InputError(f"{out}: this is not an earlier export. Give --out a new name.")
        with replacing(out) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow([*first, "notes"] if experiment.notes else first)
            for block in chain([first], blocks):
                columns = [*np.broadcast_arrays(*block.values())]
                if experiment.notes:
                    columns.append(np.full(len(columns[0]), "", object))
                    columns[-1][:1] = "" if rows else _text_cell(experiment.notes)
                rounded = (c.round(7) if c.dtype.kind == "f" else c for c in columns)
                writer.writerows(zip(*(column.tolist() for column in rounded), strict=True))
                rows += len(columns[0])
    return rows


def _text_cell(text: str) -> str:
    """One line that a spreadsheet shows, and does not take for a formula."""
    line = " ".join(text.split())
    return f"'{line}" if line.startswith(("=", "+", "-", "@")) else line
