"""The report of a relaxation run."""

import math
from functools import partial

import numpy as np

from protocols.measured import Measured, with_error
from protocols.sequence import Floats
from tweezers_ctl.experiments.relaxation.figures import draw_checks, draw_figure3
from tweezers_ctl.experiments.relaxation.result import Result
from tweezers_ctl.report.page import Drawing, Section, Table

_TABLED_XF_OVER_XM = (0, 0.25, 0.5)


def _text(estimate: Measured[Floats], scale: float = 1.0) -> str:
    return with_error(scale * float(estimate.value), scale * float(estimate.se))


def sections(result: Result, trap_diffusion: Measured[Floats]) -> list[Section]:
    quench = result.questions.quench
    about = (
        f"{len(result.paths):,} releases gave {result.snippets:,} snippets, reweighted with "
        f"V0 = {quench.v0_kt:g} kT and xm = {quench.xm_um:g} µm. "
        "Errors are standard errors, from resampling whole releases."
    )
    checks = Drawing(
        "diffusion",
        partial(draw_checks, result),
        "(a) Displacements at three lags, beside Gaussians of the same variance. (b) The inverse "
        "curvature of each histogram at 0. The transition is where it reaches xm²·kT/V0. Camera "
        "noise widens every histogram, so the plain lag puts the transition too early.",
        (7.0, 2.7),
    )
    tables = [_main_table(result, trap_diffusion), _peak_table(result)]
    found = [Section("Relaxation", [about, *tables], headline=True)]
    if math.isfinite(result.tc_s.value):
        found.append(Section("The transition", [figure3(result), _rate_table(result)]))
    return [*found, Section("Free diffusion", [checks])]


def figure3(result: Result) -> Drawing:
    quench = result.questions.quench
    caption = (
        f"Relaxation from the well with V0 = {quench.v0_kt:g} kT and xm = {quench.xm_um:g} µm, "
        f"from {len(result.paths):,} releases. Markers and heat maps are measured, lines are "
        "theory, and times are corrected for camera noise. (a) The rate function, with its zero at "
        "xm: the minimum over starts (filled, solid), which has a kink above tc, and the full "
        "integral (open, dashed). The data are symmetrised. (b) The density of the start |x0| of "
        "paths that end at 0, with the likeliest start (solid) and the mean (markers, dashed). "
        "(c) The density of those paths, with the optimal paths (solid) and the mean of those that "
        "start above 0 (markers, dashed). Heat maps are scaled to 1 at each time. (d) The "
        "susceptibility χ = (V0/kT)·Var(|x0|)/xm², and its collapse against δt = (tf − tc)/tf. "
        "Points that the tails of the histograms cannot support are left out."
    )
    return Drawing("figure3", partial(draw_figure3, result), caption, (7.0, 5.8))


def _main_table(result: Result, trap_diffusion: Measured[Floats]) -> Table:
    tc_ms = 1e3 * result.questions.quench.critical_time_s(float(trap_diffusion.value))
    trap_tc = with_error(tc_ms, tc_ms * float(trap_diffusion.se / trap_diffusion.value))
    return Table(
        ["", "measured", "from γ in the trap"],
        [
            ["critical time (ms)", _text(result.tc_s, 1e3), trap_tc],
            ["  without the noise correction", _text(result.tc_uncorrected_s, 1e3), ""],
            ["D (µm²/s)", _text(result.diffusion_um2_per_s), _text(trap_diffusion)],
            ["camera noise (nm)", _text(result.noise_nm), ""],
        ],
    )


def _peak_table(result: Result) -> Table:
    rows = []
    for curve in result.susceptibilities:
        place, height = (
            "none" if math.isnan(value) else f"{value:.3f}"
            for value in curve.quench.susceptibility_peak()
        )
        doubt = "" if curve.reliable or math.isnan(curve.peak.value) else " (too few data)"
        measured = _text(curve.peak_t_over_tc), _text(curve.peak)
        rows.append([f"{curve.quench.v0_kt:g}{doubt}", measured[0], place, measured[1], height])
    return Table(["V0 (kT)", "peak of χ at t/tc", "theory", "height", "theory"], rows)


def _rate_table(result: Result) -> Table:
    quench, rows = result.questions.quench, []
    for rate in result.rate_functions:
        minimum = quench.rate_minimum_kt(rate.xf_um, rate.t_over_tc)
        integral = quench.rate_integral_kt(rate.xf_um, rate.t_over_tc)
        for at in np.flatnonzero(np.isin((rate.xf_um / quench.xm_um).round(6), _TABLED_XF_OVER_XM)):
            row = [f"{rate.t_over_tc:g}", f"{rate.xf_um[at]:.3g}"]
            for form, theory in ((rate.minimum, minimum), (rate.integral, integral)):
                text = f"{form.value[at]:.3f} ± {form.se[at]:.3f}"
                row += [text if math.isfinite(form.se[at]) else "–", f"{theory[at]:.3f}"]
            rows.append(row)
    return Table(["t/tc", "xf (µm)", "minimum (kT)", "theory", "integral (kT)", "theory"], rows)
