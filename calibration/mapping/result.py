"""A finished field calibration, and the form in which it is stored."""

import json
import zlib
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, ClassVar, Self

from pydantic import AwareDatetime, ConfigDict, TypeAdapter

from calibration.bench import BenchLimits, View
from calibration.checks import Check
from calibration.flat_field import StoredFlatField
from calibration.mapping.assessment import Quality
from calibration.mapping.fit import fit_field
from calibration.mapping.record import Box, Record
from calibration.mapping.snapshot import Snapshot
from calibration.mapping.steering import FieldSteering
from calibration.mapping.warnings import checks_of

FORMAT = "tweezers-ctl field calibration"
FORMAT_VERSION = 2  # Each key that version 1 lacks has a default.


@dataclass(frozen=True)
class FieldCalibration:
    """The maps that steer a rig, how good they are, and the measurements behind them.

    Attributes:
        identity: The rig's name, deflector and camera. No other rig accepts it.
        covered_um: The lowest and the highest (x, y) that were calibrated.
        record: All that was measured, which is enough to fit the maps again.
        flat_field: The shadows of dust on the camera, if it had any.
    """

    __pydantic_config__: ClassVar[ConfigDict] = ConfigDict(allow_inf_nan=False)

    created: AwareDatetime
    identity: dict[str, str]
    simulated: bool
    quality: Quality
    warnings: tuple[str, ...]
    covered_um: Box
    view: View
    steering: FieldSteering
    record: Record
    checks: tuple[Check, ...] = ()
    flat_field: StoredFlatField | None = None

    @classmethod
    def of(
        cls, snapshot: Snapshot, created: datetime, identity: dict[str, str], simulated: bool
    ) -> Self:
        fit, assessment = snapshot.fit, snapshot.assessment
        assert fit is not None and assessment is not None
        return cls(
            created,
            identity,
            simulated,
            assessment.quality,
            tuple(snapshot.warnings),
            fit.covered_um,
            fit.view,
            fit.steering,
            replace(snapshot.record, done=tuple(snapshot.record.plan.step_s)),
            tuple(checks_of(fit, assessment.quality)),
        )

    @property
    def pixel_size_source(self) -> str:
        assert self.record.pixel is not None
        return self.record.pixel.source

    def snapshot(self) -> Snapshot:
        """The points, fits and maps, as this version of the program makes them of the record."""
        return Snapshot(self.record, fit_field(self.record))

    def refitted(self) -> Self:
        """The same measurements, fitted afresh."""
        fresh = self.of(self.snapshot(), self.created, self.identity, self.simulated)
        return replace(fresh, flat_field=self.flat_field)

    def doubts(self, limits: BenchLimits) -> list[str]:
        """What a run under this calibration should be warned of."""
        doubts, check = [], self.quality.verification
        if check and not check.passed:
            doubts.append(
                "The field calibration failed its own verification. Run `tweezers calibrate` again."
            )
        if (measured := self.record.limits.working_amplitude) != limits.working_amplitude:
            doubts.append(
                f"The rig file's amplitude of {limits.working_amplitude:g} has no effect: the "
                f"field calibration was made for {measured:g}. Run `tweezers calibrate` again."
            )
        return doubts

    def to_dict(self) -> dict[str, Any]:
        return sealed(_FINISHED.dump_python(self, mode="json"))

    @staticmethod
    def from_dict(stored: dict[str, Any]) -> "FieldCalibration":
        """Raises `ValueError` if a value is missing, impossible or altered."""
        calibration = _FINISHED.validate_python(stored)
        check_seal(stored)
        return calibration


_FINISHED = TypeAdapter(FieldCalibration)


def sealed(content: dict[str, Any]) -> dict[str, Any]:
    """With the format and a checksum, since one changed digit would be a plausible wrong map."""
    head = {"format": FORMAT, "format_version": FORMAT_VERSION, "checksum": _checksum(content)}
    return {**head, **content}


def check_seal(stored: dict[str, Any]) -> None:
    if stored.get("checksum") != _checksum(stored):
        raise ValueError("its numbers do not match their checksum")


def _checksum(stored: dict[str, Any]) -> str:
    measured = [stored.get(key) for key in ("quality", "covered_um", "view", "steering", "record")]
    measured = json.loads(json.dumps(measured), parse_int=float)  # Some tools write 2.0 as 2.
    return f"{zlib.crc32(json.dumps(measured, sort_keys=True).encode()):08x}"
