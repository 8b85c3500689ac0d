"""The charts that follow the rig: the path, the thermal motion and the temperatures."""

import math

import numpy as np
import pyqtgraph as pg

from calibration.vibration.lines import Line
from drivers.heater import ZoneReading
from protocols.measured import with_error
from protocols.sequence import Floats
from tweezers_ctl.gui import theme
from tweezers_ctl.gui.plots import Chart, pen
from tweezers_ctl.session.running_stiffness import RunningStiffness
from tweezers_ctl.session.session import Session
from tweezers_ctl.settings.rig import TemperatureSettings

_SPAN_S = 10.0
_COLUMNS = 400
_LEAST_RANGE_UM = 0.8


class PathChart(Chart):
    """Its axes change rarely, since drawing their text costs more than the curves do."""

    def __init__(self, session: Session, axis: str = "x") -> None:
        super().__init__(f"Position along {axis}", "time from now (s)", f"{axis}, λ (µm)")
        self._session, self._bead, self._trap = session, f"{axis}_um", f"trap_{axis}_um"
        self.bead = pg.PlotCurveItem(pen=pen(theme.BEAD), connect="finite")
        self.trap = pg.PlotCurveItem(pen=pen(theme.TRAP), connect="finite")
        self._range_um = (0.0, 0.0)
        self._fit_range(0.0, 0.0)
        for curve in (self.bead, self.trap):
            self.axes.addItem(curve, ignoreBounds=True)
        self.set_key([("━", theme.BEAD, f"bead, {axis}(t)"), ("━", theme.TRAP, "trap, λ(t)")])

    def redraw(self) -> None:
        samples = self._session.recent(_SPAN_S)
        if len(samples) < 2:
            return
        # Bins are fixed in bench time, so that the curve slides without shimmering.
        time_s = samples["time_s"]
        starts = np.flatnonzero(np.diff(time_s // (_SPAN_S / _COLUMNS), prepend=-1))
        t_s = np.repeat(time_s[starts] - time_s[-1], 2)
        bead_um = _extremes(samples[self._bead], starts)
        trap_um = _extremes(np.where(samples["strength"] > 0, samples[self._trap], np.nan), starts)
        self.bead.setData(t_s, bead_um, connect="finite")
        self.trap.setData(t_s, trap_um, connect="finite")
        shown_um = np.concatenate([bead_um, trap_um, samples[self._trap][-1:]])
        self._fit_range(float(np.nanmin(shown_um)), float(np.nanmax(shown_um)))

    def _fit_range(self, low_um: float, high_um: float) -> None:
        wanted_um = max(1.4 * (high_um - low_um), _LEAST_RANGE_UM)
        low, high = self._range_um
        if low_um < low or high_um > high or not 0 < high - low < 1.7 * wanted_um:
            middle_um = (low_um + high_um) / 2
            self._range_um = (middle_um - wanted_um / 2, middle_um + wanted_um / 2)
            self.set_range((-1.02 * _SPAN_S, 0.02 * _SPAN_S), self._range_um)


def _extremes(values: Floats, starts: np.ndarray) -> Floats:
    """The least and the greatest of each bin, in the order that follows the trend."""
    low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    falling = values[starts] > (low + high) / 2
    return np.column_stack([np.where(falling, high, low), np.where(falling, low, high)]).ravel()


def stiffness_text(resting: RunningStiffness | None, symbol: str = "κ") -> str:
    if resting is None:
        return ""
    fit = resting.fit
    return (
        f"{symbol} = {with_error(fit.bead.stiffness_pn_per_um, fit.stiffness_se_pn_per_um)} pN/µm"
    )


class HistogramChart(Chart):
    def __init__(self) -> None:
        super().__init__("Histogram at rest", "x − mean (nm)", "density (1/µm)")
        self.bars = pg.PlotCurveItem(pen=pen(theme.BEAD), brush=f"{theme.BEAD}50", fillLevel=0)
        self._fit = pg.PlotCurveItem(pen=pen(theme.TEXT, dashed=True), antialias=True)
        self.axes.addItem(self.bars)
        self.axes.addItem(self._fit)
        self.set_range((-400, 400), (0, 6))
        self.set_key([("━", theme.BEAD, "measured"), ("╍", theme.TEXT, "fit")])

    def show_rest(self, resting: RunningStiffness | None) -> None:
        self.bars.setVisible(resting is not None)
        self._fit.setVisible(resting is not None)
        if resting:
            edges_nm, density = resting.edges_nm, 1e3 * resting.density_per_nm
            self.bars.setData(edges_nm, density, stepMode="center")
            x_nm = np.linspace(edges_nm[0], edges_nm[-1], 120)
            fitted = 1e3 * resting.fitted_density_per_nm(x_nm)
            self._fit.setData(x_nm, fitted)
            top = 1.1 * max(density.max(), fitted.max())
            self.set_range((edges_nm[0], edges_nm[-1]), (0, top))


class SpectrumChart(Chart):
    def __init__(self) -> None:
        super().__init__("Power spectrum", "frequency (Hz)", "power (nm²/Hz)")
        self.points = pg.ScatterPlotItem(size=5, brush=theme.BEAD, pen=None)
        self._fit = pg.PlotCurveItem(pen=pen(theme.TEXT, dashed=True), antialias=True)
        self._marks = pg.PlotCurveItem(pen=pen(theme.CAUTION, dashed=True))
        self.lines: list[Line] = []
        self.axes.addItem(self._marks, ignoreBounds=True)
        self.axes.addItem(self.points)
        self.axes.addItem(self._fit)
        self._set_decades(np.array([-1.0, 2.0]), np.array([0.0, 4.0]))
        self.stiffness_text = ""
        self.show_rest(None)

    def show_rest(self, resting: RunningStiffness | None) -> None:
        self.points.setVisible(resting is not None)
        self._fit.setVisible(resting is not None)
        self.stiffness_text = "κ: waiting for a bead at rest"
        if resting:
            fit, log_hz = resting.fit, np.log10(resting.frequency_hz)
            log_power = np.log10(1e6 * resting.power_um2_per_hz)
            log_fitted = np.log10(1e6 * resting.fitted_power_um2_per_hz)
            self.points.setData(log_hz, log_power)
            self._fit.setData(log_hz, log_fitted)
            self._set_decades(log_hz, log_fitted)
            self.stiffness_text = f"{stiffness_text(resting)} from {fit.duration_s:.0f} s"
        self.lines = resting.fit.vibration.found if resting else []
        self._marks.setData(
            np.log10(np.repeat([line.hz for line in self.lines], 2)),
            np.tile([-9.0, 9.0], len(self.lines)),
            connect="pairs",
        )
        named = ", ".join(f"{line.hz:.1f} Hz ({line.rms_nm:.0f} nm)" for line in self.lines[:3])
        vibration = [("┆", theme.CAUTION, f"vibration: {named}")] if named else []
        self.set_key([("╍", theme.TEXT, self.stiffness_text), *vibration])

    def _set_decades(self, log_x: Floats, log_y: Floats) -> None:
        """The data are logarithms; the axes show the plain numbers."""
        x_range = (log_x.min() - 0.2, log_x.max() + 0.2)
        y_range = (math.floor(log_y.min()) - 0.3, math.ceil(log_y.max()) + 0.5)
        self.set_range(x_range, y_range)
        for side in ("bottom", "left"):
            ticks = [(power, f"{10.0**power:g}") for power in range(-4, 6)]
            self.axes.getAxis(side).setTicks([ticks])


class TemperatureChart(Chart):
    def __init__(self, wanted: TemperatureSettings) -> None:
        super().__init__("Temperature", "time from now (min)", "T (°C)")
        self.zones: dict[str, pg.PlotCurveItem] = {}
        self._band = pg.LinearRegionItem((0, 1), "horizontal", "#ffffff14", pen(theme.FAINT))
        self._band.setMovable(False)
        self._set_point = pg.InfiniteLine(0, 0, pen(theme.MUTED, dashed=True))
        self.axes.addItem(self._band)
        self.axes.addItem(self._set_point)
        self.show_wanted(wanted)

    def show_wanted(self, wanted: TemperatureSettings) -> None:
        self._band.setRegion([wanted.set_point_c + sign * wanted.tolerance_c for sign in (-1, 1)])
        self._set_point.setValue(wanted.set_point_c)
        self.title.setText(f"Temperature, {wanted.set_point_c:g} ± {wanted.tolerance_c:g} °C")
        while self.zones:
            self.axes.removeItem(self.zones.popitem()[1])
        self.show_readings([])

    def show_readings(self, history: list[tuple[float, tuple[ZoneReading, ...]]]) -> None:
        zones = len(history[-1][1]) if history else 0  # Another rig may have had other zones.
        history = [(time_s, row) for time_s, row in history if row and len(row) == zones]
        minutes = np.array([(time_s - history[-1][0]) / 60 for time_s, _ in history])
        shown_c, key = list(self._band.getRegion()), []
        for number, last in enumerate(history[-1][1] if history else ()):
            colour = theme.CYCLE[number % len(theme.CYCLE)]
            if last.zone not in self.zones:
                self.zones[last.zone] = pg.PlotCurveItem(pen=pen(colour))
                self.axes.addItem(self.zones[last.zone])
            values_c = np.array([row[number].temperature_c for _, row in history], dtype=float)
            self.zones[last.zone].setData(minutes, values_c, connect="finite")
            shown_c += values_c[np.isfinite(values_c)].tolist()
            now = "silent" if last.temperature_c is None else f"{last.temperature_c:.2f}"
            key.append(("━", colour, f"{last.zone} {now}"))
        self.set_key(key)
        span_min, margin_c = math.ceil(-minutes.min(initial=-1)), np.ptp(shown_c) / 4
        self.set_range(
            (-1.03 * span_min, 0.03 * span_min), (min(shown_c) - margin_c, max(shown_c) + margin_c)
        )
