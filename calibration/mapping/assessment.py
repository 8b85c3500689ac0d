"""How flat and how true the field is after the correction, with the noise allowed for.

Single points are too noisy for their own highest and lowest to mean anything. So fields are drawn
that agree with all the measurements, the verification too, and each is put under the correction.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy.special import chdtrc, softmax

from calibration.mapping.fit import FieldFit
from calibration.mapping.force_law import felt_doubt
from calibration.mapping.planning import spread_of
from calibration.mapping.position_fit import frequencies_of
from calibration.mapping.record import Box, Measurement, Record
from calibration.mapping.steering import drive_at, mesh
from calibration.mapping.surface import regress
from protocols.sequence import Floats

MAP_SIDE = 21
_DRAWS = 1000
_RIPPLE_DEGREE = 7
# The RMS of what no cubic follows: probably some tenths of a per cent, unless the data insist.
_RIPPLES = np.geomspace(5e-4, 0.2, 10)
_RIPPLE_LOG_PRIOR = -((np.log(_RIPPLES / 0.002) / 1.2) ** 2) / 2


@dataclass(frozen=True)
class Verification:
    """New points off the grid, against what the fit predicted for them.

    Attributes:
        stiffness_rms, position_rms_nm: The scatter as measured, noise and all.
        stiffness_noise, position_noise_nm: The scatter that noise and the fit's errors explain.
        stiffness_p, position_p: The chance of at least that much scatter.
    """

    points: int
    stiffness_rms: float
    stiffness_noise: float
    stiffness_p: float
    position_rms_nm: float
    position_noise_nm: float
    position_p: float

    @property
    def passed(self) -> bool:
        return min(self.stiffness_p, self.position_p) > 5e-4


@dataclass(frozen=True)
class Quality:
    """Spreads are (max − min) / (2 · mean) over the field. The position error is an RMS.

    The stiffness is the mean along x under the correction, as felt at the probes' lag. It and the
    friction are those of the bead with which the calibration began, with the laser as it was
    halfway through.
    """

    spread_before: float
    spread_before_se: float
    spread_after: float
    spread_after_se: float
    position_error_nm: float
    stiffness_pn_per_um: float
    stiffness_se_pn_per_um: float
    friction_pn_s_per_um: float
    verification: Verification | None


@dataclass(frozen=True, eq=False)
class Assessment:
    """`before` and `after` are κx in pN/µm on the covered field, with a row for each y.

    `after_se` is the relative error of `after` against its mean: what noise may hide there.
    """

    quality: Quality
    before: Floats
    after: Floats
    after_se: Floats


def assess(fit: FieldFit) -> Assessment:
    record, model = fit.record, fit.stiffness
    good = [i for i, flaw in enumerate(fit.flaws) if not flaw]
    points = [record.points[i] for i in good]
    measured, se, fitted, slopes = model.compare(points, fit.rates_per_s[good])
    places_um = fit.steering.positions.places_um(frequencies_of(points))
    design = np.column_stack([slopes, fitted[:, None] * _ripples(places_um, fit.covered_um)])
    mean = model.prior[0]
    data = measured - fitted + slopes @ (model.values - mean)
    extra = design.shape[1] - mean.size
    priors = itertools.product(model.uneven_priors, _RIPPLES)
    models = [regress(design, data, se, np.append(own, [rms] * extra)) for own, rms in priors]
    evidence = np.reshape([one.log_evidence for one in models], (-1, _RIPPLES.size))
    chances = softmax(evidence + _RIPPLE_LOG_PRIOR).ravel()
    rng = np.random.default_rng(0)
    drawn = [
        rng.multivariate_normal(one.weights, one.covariance, count, check_valid="ignore")
        for one, count in zip(models, rng.multinomial(_DRAWS, chances), strict=True)
        if count
    ]
    fitted_weights = np.append(model.values - mean, np.zeros(extra))
    changes = np.vstack(drawn) - fitted_weights
    best = chances @ [one.weights for one in models] - fitted_weights

    field_um = mesh(fit.covered_um, MAP_SIDE)
    ripples = _ripples(field_um, fit.covered_um)
    maps, spreads = [], []
    for steering in (fit.constant(record.limits.working_amplitude), fit.steering):
        c, field_slopes = model.at(drive_at(steering, field_um))
        field_design = np.column_stack([field_slopes, c[:, None] * ripples])
        maps.append(c + field_design @ best)
        fields = c + changes @ field_design.T
        spreads.append(spread_of(fields))

    friction = fit.friction_pn_s_per_um(record.home.sitting)
    before_map, after_map = np.reshape(maps, (2, MAP_SIDE, -1)) * model.unit_per_s[0] * friction
    verification = _verification(fit)
    quality = Quality(
        float(np.median(spreads[0])),
        float(spreads[0].std()),
        float(np.median(spreads[1])),
        float(spreads[1].std()),
        _position_error_nm(fit, field_um, verification),
        float(after_map.mean()),
        float(after_map.mean())
        * math.hypot(_relative_se(record, points, fields.mean(axis=1)), felt_doubt(record)),
        friction,
        verification,
    )
    after_se = np.std(fields / fields.mean(axis=1, keepdims=True), axis=0)
    return Assessment(quality, before_map, after_map, after_se.reshape(after_map.shape))


def _relative_se(record: Record, points: list[Measurement], drawn_means: Floats) -> float:
    """Of the mean stiffness: from the rates, the friction and the pixel size."""
    assert record.pixel is not None
    friction_information = sum(
        (point.diffusion_px2_per_s / point.diffusion_se_px2_per_s) ** 2
        for point in points
        if point.sitting == record.home.sitting
    )
    return math.hypot(
        drawn_means.std() / drawn_means.mean(),
        max(friction_information, 1.0) ** -0.5,
        record.vibration.hidden_share / math.sqrt(3),  # All the points would share such a line.
        2 * record.pixel.se_um / record.pixel.size_um,
    )


def _ripples(places_um: Floats, box: Box) -> Floats:
    """Shapes beyond the cubic, whose sum with unit weights has an RMS of 1 over the box."""
    u, v = (2 * (places_um.T - box[0]) / np.subtract(box[1], box[0]) - 1).T
    order = np.arange(_RIPPLE_DEGREE + 1)
    degree = np.add.outer(order, order).ravel()
    kept = (degree > 3) & (degree <= _RIPPLE_DEGREE)
    sizes = 0.6 ** degree[kept]
    norms = np.sqrt(np.outer(2 * order + 1, 2 * order + 1)).ravel()[kept]
    shapes = legendre.legvander2d(u, v, [_RIPPLE_DEGREE] * 2)[:, kept]
    return np.asarray(shapes * norms * sizes / np.linalg.norm(sizes))


def _verification(fit: FieldFit) -> Verification | None:
    record = fit.record
    # A flaw that rests on disagreeing with the fit never applies to these points.
    chosen = [i for i, p in enumerate(record.points) if p.stage == "verify" and not fit.flaws[i]]
    if len(chosen) < 2:
        return None
    points = [record.points[i] for i in chosen]
    measured, se, fitted, slopes = fit.stiffness.compare(points, fit.rates_per_s[chosen])
    covariance = slopes @ fit.stiffness.covariance @ slopes.T + np.diag(se**2)
    off = measured - fitted

    # Every run finds its own origin, so a shift that all points share is no error.
    variance_um2 = (np.array([p.position_se_px for p in points]) * record.pixel_size_um) ** 2
    variance_um2 += fit.position.variance_um2(frequencies_of(points))[:, None] / 2
    off_um = fit.position.residuals_um(points)
    off_um -= np.average(off_um, axis=0, weights=1 / variance_um2)
    free = len(points) - 1
    return Verification(
        len(points),
        math.sqrt(np.mean((off / fitted) ** 2)),
        math.sqrt(np.mean(np.diag(covariance) / fitted**2)),
        float(chdtrc(len(points), off @ np.linalg.solve(covariance, off))),
        1e3 * math.sqrt(np.sum(off_um**2) / free),
        1e3 * math.sqrt(variance_um2.sum() / len(points)),
        float(chdtrc(2 * free, np.sum(off_um**2 / variance_um2))),
    )


def _position_error_nm(fit: FieldFit, field_um: Floats, check: Verification | None) -> float:
    """The error of the fit and of the pixel size, plus any excess that the verification shows."""
    pixel = fit.record.pixel
    assert pixel is not None
    variance_um2 = fit.position.variance_um2(fit.steering.positions.frequencies_mhz(field_um))
    variance_um2 += np.sum(field_um**2, axis=0) * (pixel.se_um / pixel.size_um) ** 2
    variance_nm2 = 1e6 * float(variance_um2.mean())
    if check is not None and check.position_p < 0.01:
        variance_nm2 += max(check.position_rms_nm**2 - check.position_noise_nm**2, 0.0)
    return math.sqrt(variance_nm2)
