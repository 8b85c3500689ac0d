"""What `tweezers stiffness` prints."""

import math

from calibration.stiffness.cross_checks import CrossChecks
from calibration.stiffness.fit import StaticFit
from calibration.stiffness.readings import Reading
from protocols.bead import Bead
from protocols.measured import significant, trimmed, with_error
from tweezers_ctl.report.page import Section, Table
from tweezers_ctl.traces.resting import Resting


def stiffness_section(
    source: Resting, fit: StaticFit, checks: CrossChecks, open_readings: list[Reading]
) -> Section:
    low, high = map(significant, fit.interval_pn_per_um)
    lines = [
        source.reading,
        f"{fit.samples:,} frames at {trimmed(1 / fit.process.frame_period_s, 5)} Hz, exposed for "
        f"{trimmed(1e3 * fit.process.exposure_s, 3)} ms, at "
        f"{trimmed(fit.bead.temperature_c)} °C.\n",
    ]
    plain = "Equipartition, plain", checks.equipartition_pn_per_um
    if open_readings:
        lines.append(f"Stiffness   not settled (95 %: {low} to {high} pN/µm)")
        header = ["Reading", "κ (pN/µm)", "γ (pN·s/µm)", "Noise (nm)"]
        rows = [
            [f"If {one.meaning}", _stiffness(one.fit), _friction(one.fit), _noise(one.fit)]
            for one in open_readings
        ]
        stiffnesses = [plain]
    else:
        lines += [f"Stiffness   {_stiffness(fit)} pN/µm (95 %: {low} to {high})", *_details(fit)]
        header = ["Method", "κ (pN/µm)", "γ (pN·s/µm)"]
        stiffnesses = [
            ("Equipartition, corrected", checks.equipartition_corrected_pn_per_um),
            plain,
        ]
        rows = []
        if fit.bead.memory:  # The classic fits know only one decay.
            rows.append(_row("Likelihood (the result)", fit.bead))
        elif fit.is_resolved:
            rows += [
                _row("Likelihood (the result)", fit.bead),
                _row("Power spectrum", checks.from_spectrum),
                _row("Autocorrelation", checks.from_autocorrelation),
            ]
        else:
            stiffnesses.insert(0, ("Likelihood (the result)", fit.bead.stiffness_pn_per_um))
    if fit.vibration.found:
        lines.append(f"Vibration   {fit.vibration.check().message}")
    if fit.memory and (check := fit.checks[-1]).status != "failed":  # Or else it is a warning.
        lines.append(f"Bath        {check.message}")
    if calibrated := source.calibrated_pn_per_um:
        stiffnesses.append(("The run's own calibration", calibrated[0]))
    rows += [
        [name, significant(value, 4), *[""] * (len(header) - 2)] for name, value in stiffnesses
    ]
    return Section("", [*lines, Table(header, rows)])


def _details(fit: StaticFit) -> list[str]:
    lines = [f"Noise       {_noise(fit)} nm"]
    if fit.memory and fit.bead.memory:
        steady = f"at once, and {fit.memory.steady_friction} in a steady drag"
        lines.insert(0, f"Friction    {_friction(fit)} pN·s/µm {steady}")
        times = ", ".join(significant(time_s) for time_s in fit.bead.decays.times_s)
        lines.append(f"Relaxation  {times} s")
    elif fit.is_resolved:
        lines.insert(0, f"Friction    {_friction(fit)} pN·s/µm")
        lines.append(
            f"Relaxation  {significant(1e3 * fit.bead.relaxation_s, 4)} ms (corner at "
            f"{significant(fit.corner_hz)} Hz)"
        )
    else:
        lines.append("Relaxation  well within a frame, so the friction is not measured")
    if fit.wobble:
        time_s = 1 / (math.pi * fit.wobble.width_hz)
        lines.append(
            f"Wobble      {significant(fit.wobble.rms_nm, 2)} nm RMS over about "
            f"{significant(time_s, 1)} s. It is taken for the stage's, and kept out of the results."
        )
    return lines


def _stiffness(fit: StaticFit) -> str:
    return with_error(fit.bead.stiffness_pn_per_um, fit.stiffness_se_pn_per_um)


def _friction(fit: StaticFit) -> str:
    friction = fit.bead.friction_pn_s_per_um if fit.is_resolved else None
    return with_error(friction, fit.friction_se_pn_s_per_um)


def _noise(fit: StaticFit) -> str:
    return with_error(fit.noise_nm, fit.noise_se_nm)


def _row(method: str, bead: Bead) -> list[str]:
    values = bead.stiffness_pn_per_um, bead.friction_pn_s_per_um
    return [method, *(significant(value, 4) for value in values)]
