"""A kind of experiment from outside tweezers-ctl: the work of a step in stiffness."""

from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from tweezers_ctl import (
    Analysis,
    Bead,
    Experiment,
    Run,
    Section,
    SweepPoint,
    Table,
    TrapSequence,
    Trial,
)


class StiffnessStep(Experiment):
    """Steps the stiffness from κ to ratio·κ and back, and measures the work along x."""

    drift_allowance: ClassVar[str] = "Each step is measured with the trap of its own time."

    kind: str = "stiffness_step"
    ratio: float = Field(1.5, ge=0.05, le=20, description="The new stiffness over the old.")
    repetitions: int = Field(100, ge=2, description="Each is one step there and one back.")

    def design(self, bead: Bead, max_lag_um: float) -> list[SweepPoint]:
        legs = {
            direction: TrapSequence.of([0, 0, bead.relaxation_s], 0.0, strength=[old, new, new])
            for direction, (old, new) in self._steps().items()
        }
        hold_s = 5 * bead.slowest_s / min(self.ratio, 1)  # The variance is then right to e⁻¹⁰.
        return [SweepPoint(f"ratio = {self.ratio:g}", legs, self.repetitions, hold_s)]

    def predict(self, bead: Bead, settings: list[SweepPoint]) -> dict[str, Any]:
        return {"work_theory_kt": (self.ratio - 1) / 2}

    def analyse(self, run: Run) -> Analysis:
        summary, rows, warnings = self.predict(run.bead, run.settings), [], []
        for direction, (old, new) in self._steps().items():
            # The bead is in equilibrium until the step, so the last frame before it will do.
            before = [
                (trial.x_um[trial.ok & (trial.t_s < -run.exposure_s)][-1], trial.bead or run.bead)
                for trial in map(Trial.centred, run.trials())
                if trial.direction == direction
            ]
            key = "work" if direction == "forward" else "work_backward"
            summary |= {f"{key}_kt": None, f"{key}_se_kt": None}
            if len(before) < 2:
                continue
            trap = run.mean_trap()
            half_step = (new - old) / 2  # W = Δκ·x²/2, in kT.
            seen_kt = np.mean([half_step * x_um**2 / bead.variance_um2 for x_um, bead in before])
            work_kt = seen_kt - half_step * (1e-3 * trap.noise_nm) ** 2 / trap.bead.variance_um2
            # x is Gaussian, so x² scatters by √2 times its mean. κ has an error of its own.
            scatter = np.sqrt(2 / len(before))
            kappa = trap.stiffness_se_pn_per_um / trap.bead.stiffness_pn_per_um
            se_kt = np.hypot(seen_kt * scatter, work_kt * kappa)
            theory_kt = (new / old - 1) / 2
            summary |= {f"{key}_kt": float(work_kt), f"{key}_se_kt": float(se_kt)}
            rows.append([direction, f"{work_kt:.3f} ± {se_kt:.3f}", f"{theory_kt:.3f}"])
            if abs(work_kt - theory_kt) > 4 * abs(theory_kt) * np.hypot(scatter, kappa):
                warnings.append(f"The {direction} work is far from theory. Calibrate the field.")
        table = Table(["Step", "Work (kT)", "Theory (kT)"], rows)
        return Analysis(summary, [Section("Work", [table], headline=True)], warnings)

    def _steps(self) -> dict[str, tuple[float, float]]:
        return {"forward": (1.0, self.ratio), "backward": (self.ratio, 1.0)}
