"""Runs on the simulator, beside the work that its trap really did."""

from dataclasses import dataclass

import numpy as np

from tweezers_ctl import load_experiment, load_run, open_rig, run_experiment

_CLEAR_S = 0.003  # The trap rests this long before and after a leg, beyond any rounding.


@dataclass(frozen=True)
class TrueWork:
    """Means over the very trials that the run counted, both directions weighing the same."""

    dragging_kt: float
    work_kt: float
    uf_um: float


def run_with_truth(simulation, experiment, seed, folder, rig="sim", calibration=None, **tables):
    """The result of a work experiment, and the `TrueWork` of each sweep point.

    The thermal scatter is common to both, so their difference shows the bias and the error of
    the calibration. Compare it with `work_scale_se_kt`, not with `work_se_kt`.
    """
    settings = {"extends": rig, "simulation": {"camera": "positions", **simulation}, **tables}
    with open_rig(settings, seed=seed, calibration=calibration) as opened:
        log, opened_s = opened.simulation.world.log_work(), opened.time_s()
        result = run_experiment(opened, experiment, folder, report=False)
    with load_run(result.folder) as run:
        return result, true_work(run, log, opened_s) if run.calibrated else []


def true_work(run, log, opened_s=0.0):
    """The penalty is taken from where the trap's centre really was as each trial began."""
    penalty = load_experiment(run.experiment).problem(run.bead).penalty
    rows = [{"forward": [], "backward": []} for _ in run.settings]
    for trial in run.trials():
        point, start_s = run.settings[trial.setting], trial.start_s + opened_s
        leg, angle = point.legs["forward"], np.radians(point.parameters.get("angle_deg", 0.0))
        along = np.array([np.cos(angle), np.sin(angle)])
        end_s = start_s + leg.duration_s
        before, after = log.at(start_s - _CLEAR_S), log.at(end_s + _CLEAR_S)
        moved_um = (log.at(end_s).bead_um - before.trap_um) @ along
        end_um = leg.start_um @ along + (moved_um if trial.direction == "forward" else -moved_um)
        dragging_kt = after.work_kt - before.work_kt
        total_kt = dragging_kt + float(penalty(np.asarray(end_um)))
        rows[trial.setting][trial.direction].append((dragging_kt, total_kt, end_um))
    none = [[np.nan] * 3]
    means = [[np.mean(way or none, axis=0) for way in row.values()] for row in rows]
    return [TrueWork(*np.mean(both, axis=0).tolist()) for both in means]
