"""The work of each trial, gathered for one setting as the trials stream by."""

import math
from array import array
from enum import IntEnum

import numpy as np

from protocols.line import LineProtocol
from protocols.measured import Measured
from protocols.sequence import Floats
from protocols.work import paper_sum_pn_um, position_um, work_pn_um
from tweezers_ctl.experiments.work.theory import Theory
from tweezers_ctl.trials import SweepPoint, Trial

DIRECTIONS = ("forward", "backward")
_EXAMPLES = 2
_PATH_STEP_S = 0.004
_PATH_STEPS = (40, 1000)
_LONGEST_MARGIN_S = 0.05  # Every trial runs on at least this long after its leg.


class Quantity(IntEnum):
    """What is kept of each trial."""

    WORK_KT = 0
    DRAGGING_KT = 1
    PAPER_SUM_KT = 2
    END_UM = 3
    ASYMMETRY_UM = 4


def protocol_of(setting: SweepPoint) -> LineProtocol:
    return LineProtocol.along(setting.legs["forward"], setting.parameters.get("angle_deg", 0.0))


def forward_frame(trial: Trial, protocol: LineProtocol) -> tuple[Floats, Floats, Floats]:
    """Time, x and y of the trusted frames, with a backward trial mirrored onto the forward one."""
    ok = trial.ok
    t_s, x_um, y_um = trial.t_s[ok], trial.x_um[ok], trial.y_um[ok]
    if trial.direction == "backward":
        cos, sin = protocol.direction
        ends_um = protocol.start_um + protocol.end_um
        return t_s, cos * ends_um - x_um, sin * ends_um - y_um
    return t_s, x_um, y_um


class Measurement:
    """The trials of one setting. It keeps a few numbers for each, and the mean paths."""

    def __init__(
        self, setting: SweepPoint, theory: Theory, at_least_expected: bool = False
    ) -> None:
        """`at_least_expected` keeps the error of the work from falling below theory's."""
        self._at_least_expected = at_least_expected
        self.setting = setting
        self.theory = theory
        tf_s = theory.protocol.duration_s
        margin_s = np.linspace(0, min(0.1 * tf_s, _LONGEST_MARGIN_S), 6)[1:]
        steps = int(np.clip(tf_s / _PATH_STEP_S, *_PATH_STEPS))
        during_s = np.linspace(0, tf_s, steps + 1)
        self.path_t_s = np.concatenate([-margin_s[::-1], during_s, tf_s + margin_s])
        self.during = slice(margin_s.size, margin_s.size + steps + 1)
        self._rows = {direction: array("d") for direction in DIRECTIONS}
        self._path_sums = {direction: np.zeros_like(self.path_t_s) for direction in DIRECTIONS}
        self.example_paths_um: list[Floats] = []

    def add(self, trial: Trial) -> None:
        protocol, problem = self.theory.protocol, self.theory.problem
        bead, mean_um = trial.bead or problem.bead, self.theory.response.mean_um
        t_s, *position = forward_frame(trial.centred(), protocol)
        near = _spanning(t_s, self.path_t_s[0], self.path_t_s[-1])
        t_s, seen_um = t_s[near], np.array(position)[:, near]
        knots_um = np.outer(protocol.direction, protocol.lambda_um)
        dragging = work_pn_um(protocol.t_s, knots_um, t_s, seen_um, bead.force_pn, mean_um)
        leg = _spanning(t_s, 0, protocol.duration_s)
        trap_um = np.outer(protocol.direction, protocol.at(t_s[leg]))
        paper_sum = paper_sum_pn_um(trap_um, seen_um[:, leg], bead.force_pn)
        dragging, paper_sum = dragging / bead.kt_pn_um, paper_sum / bead.kt_pn_um
        path_um = protocol.direction @ position_um(self.path_t_s, t_s, seen_um, mean_um)
        end_um, asymmetry_um = path_um[self.during][-1], protocol.asymmetry_um(path_um[self.during])
        penalty = float(problem.penalty(np.asarray(end_um)))
        self._path_sums[trial.direction] += path_um
        self._rows[trial.direction].extend(
            (dragging + penalty, dragging, paper_sum + penalty, end_um, asymmetry_um)
        )
        if len(self.example_paths_um) < _EXAMPLES:
            self.example_paths_um.append(path_um)

    @property
    def counts(self) -> list[int]:
        return [len(self._rows[direction]) // len(Quantity) for direction in DIRECTIONS]

    @property
    def trials(self) -> int:
        return sum(self.counts)

    def samples(self, quantity: Quantity) -> list[Floats]:
        """The value in each forward trial, and in each backward one."""
        return [np.array(self._rows[way][quantity :: len(Quantity)]) for way in DIRECTIONS]

    def mean(self, quantity: Quantity = Quantity.WORK_KT) -> Measured[float]:
        """Both directions weigh the same whatever their counts, so that offsets cancel."""
        forward, backward = map(_mean_of, self.samples(quantity))
        se = math.hypot(forward.se, backward.se) / 2
        if self._at_least_expected and quantity == Quantity.WORK_KT:
            se = float(np.maximum(se, self.expected_se_kt))
        return Measured((forward.value + backward.value) / 2, se)

    @property
    def expected_se_kt(self) -> float:
        """The standard error of the mean work that theory expects for these counts."""
        shares = sum(1 / count if count else math.nan for count in self.counts)
        return math.sqrt(self.theory.work_variance_kt2 * shares) / 2

    def forward_minus_backward(self) -> Measured[float]:
        forward, backward = map(_mean_of, self.samples(Quantity.WORK_KT))
        return Measured(forward.value - backward.value, math.hypot(forward.se, backward.se))

    def mean_path_um(self, direction: str | None = None) -> Floats:
        """At `path_t_s`, in the forward frame: of one direction, or of both alike."""
        if direction is None:
            return (self.mean_path_um("forward") + self.mean_path_um("backward")) / 2
        count = self.counts[DIRECTIONS.index(direction)]
        return self._path_sums[direction] / (count or math.nan)


def _spanning(t_s: Floats, start_s: float, stop_s: float) -> slice:
    """From the last frame before `start_s` to the first one after `stop_s`."""
    first, last = np.searchsorted(t_s, (start_s, stop_s))
    return slice(max(first - 1, 0), last + 1)


def _mean_of(values: Floats) -> Measured[float]:
    count = values.size
    se = float(values.std(ddof=1)) / math.sqrt(count) if count > 1 else math.nan
    return Measured(float(values.mean()) if count else math.nan, se)
