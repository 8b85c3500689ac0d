"""The rate function so far, for a run in progress."""

import numpy as np

from protocols.relaxation import Quench
from protocols.sequence import Floats
from tweezers_ctl.experiments.relaxation.diffusion import Diffusion
from tweezers_ctl.experiments.relaxation.releases import Cutter, Train, has_glitch
from tweezers_ctl.experiments.relaxation.result import FEWEST_RELEASES, XF_OVER_XM, Questions
from tweezers_ctl.experiments.relaxation.reweighting import RateFunction, Reweighted
from tweezers_ctl.experiments.relaxation.snippets import Snippets
from tweezers_ctl.experiments.relaxation.steadying import steadied
from tweezers_ctl.report.plots import Plot, Series
from tweezers_ctl.trials import SweepPoint, Trial

# The plot is redone after the releases have grown by this factor, so a long run stays cheap.
_GROWTH = 1.1


def rate_theory(quench: Quench, times: tuple[float, ...]) -> list[Series]:
    xf_um = np.linspace(-1, 1, 141) * XF_OVER_XM[-1] * quench.xm_um
    return [
        Series(f"t = {time:g} tc", xf_um, quench.rate_integral_kt(xf_um, time), group=group)
        for group, time in enumerate(times)
    ]


def rate_plot(series: list[Series]) -> Plot:
    return Plot("Rate function", "final position (µm)", "−ln P (kT)", series)


def both_sides(values: Floats, sign: int = 1) -> Floats:
    """Values at xf ≥ 0, continued to the negative side."""
    return np.concatenate([sign * values[:0:-1], values])


class RateTally:
    def __init__(
        self, questions: Questions, cutter: Cutter, exposure_s: float, settings: list[SweepPoint]
    ) -> None:
        self._questions, self._cutter, self._exposure_s = questions, cutter, exposure_s
        self._settings = settings
        self._cuts: list[Train] = []
        self._theory = rate_theory(questions.quench, questions.rate_t_over_tc)
        self._points: list[Series] = []
        self._plotted = 0

    def add(self, trial: Trial) -> None:
        releases = self._settings[trial.setting].parameters["releases"]
        self._cuts.append(self._cutter.cut(trial, releases))

    def plot(self) -> Plot:
        releases = sum(len(cut.paths) for cut in self._cuts)
        planned = sum(one.repetitions * one.parameters["releases"] for one in self._settings)
        if releases != self._plotted and releases >= min(_GROWTH * self._plotted, planned):
            self._plotted, self._points = releases, self._measure()
        return rate_plot([*self._theory, *self._points])

    def _measure(self) -> list[Series]:
        paths = steadied(self._cuts, self._cutter.frame_period_s)[0]
        paths = paths[~has_glitch(paths)]
        if len(paths) < FEWEST_RELEASES:
            return []
        snippets = Snippets.of(paths, self._cutter.frame_period_s)
        diffusion = Diffusion.of(snippets, self._exposure_s)
        if diffusion is None:
            return []
        quench = self._questions.quench
        well = Reweighted(snippets, diffusion.effective_s(snippets), quench)
        xf_um = XF_OVER_XM[::2] * quench.xm_um
        rates = [well.rate_function(time, xf_um) for time in self._questions.rate_t_over_tc]
        return [_points(rate, group) for group, rate in enumerate(rates) if rate is not None]


def _points(rate: RateFunction, group: int) -> Series:
    value, error = both_sides(rate.integral.value), both_sides(rate.integral.se)
    known = np.isfinite(value) & np.isfinite(error)
    xf_um, label = both_sides(rate.xf_um, -1), f"measured at {rate.t_over_tc:g} tc"
    return Series(label, xf_um[known], value[known], "points", error[known], group)
