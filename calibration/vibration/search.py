"""Find the lines in a record of positions. Every estimate of κ, γ, D or the noise starts here."""

import math
from collections.abc import Iterable

import numpy as np
from scipy.special import chdtri

from calibration.vibration.fit import DAMPING, FREQUENCY, VARIANCES, WIDEST, LineFit
from calibration.vibration.floor import BeadFloor, SplineFloor
from calibration.vibration.lines import Line, Vibration
from calibration.vibration.peaks import clearest_peak
from calibration.vibration.periodogram import Frames, Periodogram
from protocols.sequence import Floats

_MOST_LINES, _MOST_SUSPECTS = 10, 3
_FALSE_ALARM = 1e-3
# The false suspects to expect if the whole spectrum were searched so, up to each frequency. The
# lowest band is searched most keenly, since a line missed there moves D by several errors.
_FALSE_SUSPECTS = {0.08 * math.pi: 8.0, 0.3 * math.pi: 0.5}
_LOWEST_SUSPECT_BIN = 16
_HIDDEN_SIGMAS = 4.0
_NARROWEST_NOTCH_BINS = 0.15
_TONE_SHARPNESS = 0.05  # Whittle's likelihood takes a tone for noise, and so overstates its error.
_ORDINARY_WIDTH_HZ, _ORDINARY_WIDTH_SHARE = 1.0, 0.004
_WANDER_HZ = 0.2


def find_vibration(
    series: Iterable[Frames], frame_period_s: float, known: Vibration | None = None
) -> Vibration:
    """Add lines, the clearest first, until no peak stands out from the fit.

    Args:
        series: Positions of a trapped or a free bead, less its mean response to the trap.
        known: Lines found earlier. At the same frame rate they are kept, however short this
            record is, and fitted again near their old values.
    """
    known = (known or Vibration()).seen_at(frame_period_s)
    data = Periodogram.of(series, frame_period_s)
    if data is None:
        return known
    spline, bins = SplineFloor(data), data.frequency.size
    fit = LineFit.of(data, spline)
    for line in known.found:
        fit = fit.with_line(*_remembered(line, frame_period_s))
    widths = [1, *(2**k + 1 for k in range(1, 14) if 2**k * data.bin < 4 * WIDEST)]
    fit, complete = _grown(fit, np.full(bins, _FALSE_ALARM), widths, _MOST_LINES)
    if not complete:
        return _result(fit, frame_period_s, len(fit.lines), complete)

    # D rests on the low frequencies, where a broad line does harm long before it is beyond doubt.
    # So look again on the stiffer floor of a plain bead, and then for mere suspects there.
    above = (np.arange(bins) >= _LOWEST_SUSPECT_BIN).astype(np.float64)
    broad = [width for width in widths if 1 < width * data.bin / _ordinary(frame_period_s) < 9]
    most = len(fit.lines) + _MOST_SUSPECTS
    closer = _grown(fit.on(BeadFloor(data)), _FALSE_ALARM * above, broad, most)[0]
    sure = len(closer.lines)
    bands = [data.frequency < top for top in _FALSE_SUSPECTS]
    closer = _grown(closer, above * np.select(bands, [*_FALSE_SUSPECTS.values()]), broad, most)[0]
    freed = closer.on(spline).improved() if len(closer.lines) > len(fit.lines) else fit
    plain = 2 * (closer.cost - freed.cost) < chdtri(freed.knots.size - closer.knots.size, 1e-3)
    return _result(closer if plain else fit, frame_period_s, sure, complete)


def _ordinary(frame_period_s: float) -> float:
    """The damping of the broadest line that an ordinary bench has, which is the best at hiding."""
    return math.pi * min(_ORDINARY_WIDTH_HZ * frame_period_s, _ORDINARY_WIDTH_SHARE)


def _grown(fit: LineFit, false_alarm: Floats, widths: list[int], most: int) -> tuple[LineFit, bool]:
    """With a line for each peak, and whether `most` lines were enough."""
    while True:
        fit = fit.improved()
        peak = clearest_peak(fit, false_alarm, widths)
        if peak is None or len(fit.lines) >= most:
            return fit, peak is None
        width = 2 * max(peak[DAMPING], fit.data.bin)
        sizes = np.full(len(fit.knots), 100 * peak[VARIANCES].max())
        fit = fit.with_line(peak, np.r_[width, width, sizes])


def _remembered(line: Line, frame_period_s: float) -> tuple[Floats, Floats]:
    """Its values, and how far they may have moved since."""
    per_hz = np.array([2 * math.pi, math.pi]) * frame_period_s
    values = np.r_[per_hz * [line.hz, line.width_hz], line.variances_um2]
    wander = per_hz * (_WANDER_HZ + line.width_hz / 2)
    return values, np.r_[wander, np.full(len(line.variances_um2), (line.rms_nm / 1e3) ** 2 / 2)]


def _line(fit: LineFit, number: int, frame_period_s: float, sure: bool) -> Line:
    data, row = fit.data, fit.lines[number]
    own = slice(number * row.size, (number + 1) * row.size)
    covariance = fit.line_covariance[own, own]
    variance_um2 = float(row[VARIANCES].mean())
    se_um2 = math.sqrt(covariance[VARIANCES, VARIANCES].mean())
    # A tone taken as pure would slip out of the filter's notch, by the error of its frequency.
    # This width of the notch balances that against what it cuts out of the bead's motion.
    floor_um2 = float(np.interp(row[FREQUENCY], data.frequency, fit.floor_um2))
    slip = _TONE_SHARPNESS * covariance[FREQUENCY, FREQUENCY] * variance_um2 / floor_um2
    notch = max(_NARROWEST_NOTCH_BINS * data.bin, slip ** (1 / 3))
    least = min(notch**2 * floor_um2 / variance_um2, _NARROWEST_NOTCH_BINS * data.bin)
    return Line(
        float(row[FREQUENCY]) / (2 * math.pi * frame_period_s),
        float(max(row[DAMPING], least)) / (math.pi * frame_period_s),
        tuple(map(float, row[VARIANCES])),
        1e3 * (math.sqrt(variance_um2 + se_um2) - math.sqrt(variance_um2)),
        sure,
    )


def _result(fit: LineFit, frame_period_s: float, sure: int, complete: bool) -> Vibration:
    """The first `sure` lines are beyond doubt."""
    data = fit.data
    present = np.flatnonzero(fit.lines[:, VARIANCES].any(axis=1))
    lines = [_line(fit, number, frame_period_s, number < sure) for number in present.tolist()]
    taken_as_known, honest = _variances(fit)
    # A hidden line shifts the results by up to this many squared errors. Any less is as likely.
    hidden = 2 * _HIDDEN_SIGMAS**2 * _ordinary(frame_period_s)
    widening = np.sqrt(np.maximum(honest / taken_as_known, 1) + hidden / 3)
    hidden_um2 = math.sqrt(hidden / (data.weight * data.power.size)) * np.median(fit.floor_um2)
    return Vibration(
        frame_period_s,
        tuple(sorted(lines, key=lambda line: -line.rms_nm)),
        float(widening[0]),
        float(widening[1]),
        1e3 * math.sqrt(hidden_um2),
        math.sqrt(hidden * taken_as_known[0]),
        complete,
    )


def _variances(fit: LineFit) -> tuple[Floats, Floats]:
    """Of ln D and the noise: as a fit states them that scales the lines with D, and as they are."""
    noise = (fit.data.of_white_noise * fit.floor.mean() / fit.model).ravel()

    def covariance(slopes: Floats) -> Floats:
        return np.asarray(np.linalg.pinv(fit.data.weight * slopes @ slopes.T, hermitian=True))

    stated = covariance(np.array([np.ones(noise.size), noise]))
    slopes = np.array([(fit.floor / fit.model).ravel(), noise])
    honest = covariance(slopes)
    by_lines = honest @ (fit.data.weight * slopes @ fit.slopes[fit.knots.size :].T)
    return np.diag(stated), np.diag(honest + by_lines @ fit.line_covariance @ by_lines.T)
