"""What a protocol should give, and how errors of the calibration change that."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from protocols.averaging import AveragedPenalty
from protocols.line import LineProtocol
from protocols.optimal import ControlProblem
from protocols.response import Response
from protocols.sequence import Floats, TrapSequence
from protocols.uncertainty import Error, gradient, no_errors, true_bead

_SPREADS = np.linspace(-6, 6, 601)
_SHARES_OF_TF = np.linspace(0, 1, 101)


@dataclass(frozen=True)
class Prediction:
    dragging_kt: float
    penalty_kt: float
    uf_um: float
    asymmetry_um: float

    @property
    def work_kt(self) -> float:
        return self.dragging_kt + self.penalty_kt


@dataclass(frozen=True, eq=False)
class Theory:
    """One protocol played on one bead."""

    protocol: LineProtocol
    problem: ControlProblem

    @cached_property
    def response(self) -> Response:
        """In the forward direction."""
        return Response.of(self.problem.bead, self.protocol.sequence())

    @cached_property
    def prediction(self) -> Prediction:
        return self._expected(self.response, no_errors(self.problem.bead))

    @cached_property
    def work_variance_kt2(self) -> float:
        """Of one trial's total work. The dragging work and the end covary by uf − λ(tf)."""
        expected, averaged = self.prediction, self._averaged
        penalty_kt = self.problem.penalty(expected.uf_um + averaged.spread_um * _SPREADS)
        own = np.average(
            (penalty_kt - expected.penalty_kt) ** 2, weights=np.exp(-(_SPREADS**2) / 2)
        )
        shared = (expected.uf_um - self.protocol.end_um) * averaged(expected.uf_um, derivative=1)
        return max(float(2 * expected.dragging_kt + own + 2 * shared), 0.0)

    @property
    def asymmetry_variance_um2(self) -> float:
        """Of one trial, from thermal motion."""
        bead = self.problem.bead
        a = self.protocol.duration_s / bead.decays.times_s
        gone = -np.expm1(-a)
        left = 2 * (a - gone) / a**2 - 2 * gone / a + 1 - gone / 2
        return bead.variance_um2 * max(float(bead.decays.weights @ left), 0.0)

    def mean_path_um(self, t_s: Floats) -> Floats:
        """Along the protocol's line."""
        return np.asarray(self.protocol.direction @ self.response.mean_um(t_s))

    def reported_gradient(self) -> Floats:
        """How the reported work moves as the truth leaves the calibration, by each `Error`."""
        return self._gradients[:, 0]

    def actual_gradient(self) -> Floats:
        """The same for the work that is really done."""
        return self._gradients[:, 1]

    def asymmetry_gradient(self) -> Floats:
        return self._gradients[:, 2]

    @cached_property
    def _gradients(self) -> Floats:
        bead, knots = self.problem.bead, self.protocol.sequence()

        def quantities(errors: Floats) -> Floats:
            x_um, y_um = self._stretched(np.array([knots.x_um, knots.y_um]), 1 + errors[Error.GAIN])
            true = Response.of(true_bead(bead, errors), TrapSequence.of(knots.t_s, x_um, y_um))
            reported, actual = self._expected(true, errors), self._expected(true, None)
            return np.array([reported.work_kt, actual.work_kt, reported.asymmetry_um])

        return gradient(quantities, bead)

    @cached_property
    def _averaged(self) -> AveragedPenalty:
        cos, sin = self.protocol.direction
        if not sin:
            return self.problem.averaged
        x, y = self.problem.bead.axes
        return AveragedPenalty(
            self.problem.penalty, cos**2 * x.variance_um2 + sin**2 * y.variance_um2
        )

    def _stretched(self, places_um: Floats, gain: float) -> Floats:
        """Between the two directions, a wrong gain stretches the path about its middle."""
        protocol = self.protocol
        middle_um = np.c_[list(protocol.direction)] * (protocol.start_um + protocol.end_um) / 2
        return np.asarray(places_um + (gain - 1) * (places_um - middle_um))

    def _expected(self, true: Response, errors: Floats | None) -> Prediction:
        """What is reported if the calibration has these errors; with None, what really happens."""
        late_s, direction = 0.0, np.array(self.protocol.direction)
        if errors is None:
            dragging_kt = true.work_kt()
        else:
            late_s = errors[Error.DELAY]
            trap_um = self._stretched(true.trap_um, 1 / (1 + errors[Error.GAIN]))
            dragging_kt = true.work_kt(self.problem.bead, trap_um, late_s)
        end_s = self.protocol.duration_s - late_s
        path_um = direction @ true.mean_um(_SHARES_OF_TF * self.protocol.duration_s - late_s)
        uf_um = float(path_um[-1])
        # The spread at the end is nearly that at rest.
        wider_um2 = direction**2 @ true.variance_at_um2(end_s) - self._averaged.spread_um**2
        penalty_kt = self._averaged(uf_um) + self._averaged(uf_um, derivative=2) * wider_um2 / 2
        return Prediction(
            dragging_kt, float(penalty_kt), uf_um, self.protocol.asymmetry_um(path_um)
        )
