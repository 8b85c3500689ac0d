"""The steps that visit a list of stops: the amplitudes, the grid and the verification."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from calibration.bench import Bench, Progress
from calibration.errors import BeadLostError, CalibrationError
from calibration.local_map import as_point
from calibration.mapping.fine_structure import REACH_UM, ZIGZAG, fine_structure_of, uneven
from calibration.mapping.fit import FieldFit
from calibration.mapping.measuring import measurement_of, probe_near
from calibration.mapping.planning import SHORTEST_DWELL_S, overhead_s
from calibration.mapping.record import Plan, Record, Skipped, StepName
from calibration.mapping.route import Stop, stops_of
from calibration.mapping.steering import FieldSteering, drive_at
from calibration.probes import REST_S
from protocols.sequence import Point

# Relative stiffnesses. Each amplitude comes from the curve so far, so the steps widen gradually.
_CURVE_TARGETS = (0.8, 1.3, 0.6, 1.6, 0.4, 2.2, 0.7, 1.45)
_FAULT_S = 2.0  # A stop that takes this much longer than expected was paused or repeated.


class Surveyor(Protocol):
    """What a walk needs of the wizard: the measurements so far, and a way to add to them."""

    bench: Bench
    lost_at: list[tuple[str, int]]

    @property
    def record(self) -> Record: ...
    @property
    def plan(self) -> Plan: ...
    @property
    def fit(self) -> FieldFit: ...
    def update(self, **changes: Any) -> None: ...
    def forget(self, names: Iterable[StepName]) -> None: ...


class Walk:
    """Shares the time left among the stops left, so that the step ends when it should."""

    def __init__(self, wizard: Surveyor, step: StepName, progress: Progress) -> None:
        self.wizard, self.bench, self.step, self.progress = wizard, wizard.bench, step, progress
        self.allowed_s = wizard.plan.step_s[step]
        self.scan_s = wizard.plan.scan_s if step == "verify" else 0.0

    def run(self) -> None:
        record = self.wizard.record
        if self.step == "amplitude":
            count = len(_CURVE_TARGETS)
            stops = [Stop("amplitude", number, (0.0, 0.0), 1 / count) for number in range(count)]
        else:
            stops = stops_of(record.plan, verify=self.step == "verify")
        visited = {(point.stage, point.number) for point in record.points}
        visited |= {(stop.stage, stop.number) for stop in record.skipped}
        left = [stop for stop in stops if (stop.stage, stop.number) not in visited]
        for index, stop in enumerate(left):
            if self.wizard.lost_at.count((stop.stage, stop.number)) >= 2:
                self._skip(stop, "the bead was lost there twice")
                continue
            try:
                self._visit(stop, left[index:])
            except BeadLostError:
                self.wizard.lost_at.append((stop.stage, stop.number))
                raise
        if self.step == "amplitude":
            self._check_curve()
        elif self.step == "verify":
            self.bench.move_to((0.0, 0.0))
            if self.scan_s:
                self._scan()

    def _scan(self) -> None:
        """At the highest amplitude, where thermal motion hides least."""
        wizard, bench = self.wizard, self.bench
        curve, home_um = wizard.fit.steering.curve, (0.0, 0.0)
        bench.steering = wizard.fit.constant(float(curve.amplitude(np.array([curve.highest]))[0]))
        bench.bead = wizard.fit.bead(drive_at(bench.steering, np.array(home_um)))
        probe, count = probe_near(
            bench,
            home_um,
            wizard.fit.covered_um,
            self.scan_s - REST_S,
            True,
            0.1,
            (ZIGZAG, REACH_UM),
        )
        takes = []
        for left in reversed(range(count)):
            takes.append(bench.measure(uneven(probe, left)))
            self.progress(1 - self.scan_s * left / count / self.allowed_s)
        found = fine_structure_of(takes, wizard.record.delay_s, bench.view.pixel_size_um)
        wizard.update(fine_structure=found)
        bench.steering = wizard.fit.steering
        bench.move_to(home_um)

    def _visit(self, stop: Stop, ahead: list[Stop]) -> None:
        wizard, bench = self.wizard, self.bench
        started_s, used_s = bench.time_s(), wizard.record.used_s.get(self.step, 0.0)
        bench.steering, bench.view = self._steering(stop), wizard.fit.view
        place_um = self._place_um(stop)
        corrected = stop.stage == "verify" or (stop.stage == "grid" and wizard.plan.survey)
        uncertainty = float(
            np.clip(wizard.fit.doubt(drive_at(bench.steering, np.array(place_um))), 0.08, 0.25)
        )

        # Travel at the pace of the weaker end, and slower still into the unknown.
        here, there = (
            wizard.fit.bead(drive_at(bench.steering, np.array(at_um)))
            for at_um in (bench.position_um, place_um)
        )
        weakest = min(here.stiffness_pn_per_um, there.stiffness_pn_per_um)
        route_um = [bench.position_um, *(self._place_um(later) for later in ahead)]
        bench.bead = self.wizard.fit.bead(drive_at(wizard.fit.steering, np.zeros(2)))
        way_home_um = [(0.0, 0.0)] * (self.step == "verify")
        measuring_s = self.allowed_s - self.scan_s - used_s
        measuring_s -= overhead_s(bench.travel_s, route_um + way_home_um)
        dwell_s = max(measuring_s * stop.share / sum(s.share for s in ahead), SHORTEST_DWELL_S)
        bench.bead = there
        stepped = wizard.plan.method == "active" or stop.stage not in ("survey", "grid")
        probe, count = probe_near(
            bench, place_um, wizard.fit.covered_um, dwell_s, stepped, uncertainty
        )
        bench.bead = replace(there, stiffness_pn_per_um=weakest * (1.0 if corrected else 0.9))
        expected_s = overhead_s(bench.travel_s, [bench.position_um, probe.start_um]) + dwell_s
        bench.move_to(probe.start_um)
        bench.bead = there

        takes = []
        for number in range(count):
            takes.append(bench.measure(probe))
            self.progress(min((used_s + expected_s * (number + 1) / count) / self.allowed_s, 1.0))
        used_s += min(bench.time_s() - started_s, expected_s + _FAULT_S)
        wizard.update(used_s={**wizard.record.used_s, self.step: used_s})
        try:
            point = measurement_of(bench, wizard.record, stop.stage, stop.number, takes)
        except CalibrationError:
            self._skip(stop, "its motion was not that of a trapped bead")
        else:
            wizard.update(points=(*wizard.record.points, point))

    def _skip(self, stop: Stop, reason: str) -> None:
        skipped = Skipped(stop.stage, stop.number, self._place_um(stop), reason)
        self.wizard.update(skipped=(*self.wizard.record.skipped, skipped))

    def _place_um(self, stop: Stop) -> Point:
        if stop.stage in ("amplitude", "reference"):
            return 0.0, 0.0
        low_um, high_um = np.array(self.wizard.fit.covered_um)
        return as_point(low_um + (high_um - low_um) * (np.array(stop.place) + 1) / 2)

    def _steering(self, stop: Stop) -> FieldSteering:
        fit = self.wizard.fit
        curve = fit.steering.curve
        if stop.stage == "amplitude":
            target = min(_CURVE_TARGETS[stop.number], curve.highest)
            return fit.constant(float(curve.amplitude(np.array([target]))[0]))
        if stop.stage == "verify" or (stop.stage == "grid" and self.wizard.plan.survey):
            return fit.steering
        return fit.constant(curve.working_amplitude)

    def _check_curve(self) -> None:
        curve = self.wizard.fit.steering.curve
        halved = float(curve.stiffness(np.array([curve.working_amplitude / 2]))[0])
        if halved > 0.88:
            self.wizard.forget(["amplitude"])
            raise CalibrationError(
                f"At half the amplitude the trap keeps {halved:.0%} of its stiffness, so the "
                "amplitude cannot even out the field. Check the amplitude input of the RF driver, "
                "or lower `amplitude` in the rig file if the deflector is saturated."
            )
