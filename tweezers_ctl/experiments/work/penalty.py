"""The `[penalty]` table of an experiment file."""

from abc import abstractmethod
from functools import lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, model_validator
from pydantic.json_schema import SkipJsonSchema

from protocols.bead import Bead
from protocols.errors import ProtocolError
from protocols.optimal import ControlProblem
from protocols.penalties import DoubleWell, GaussianObstacle, Penalty, Tabulated
from tweezers_ctl.experiments.work.sources import Curve, Function, function_knots, rows_field
from tweezers_ctl.settings.model import Settings, beside_settings
from tweezers_ctl.tables.units import LengthUnit

_MARGIN_SPREADS = 4  # A table must reach this far past a mean end: 3 trials in 100,000 go further.


class _Penalty(Settings):
    @abstractmethod
    def build(self, bead: Bead) -> Penalty:
        """V(x) for this bead."""

    def depth_kt(self, bead: Bead) -> float | None:
        """V0, if this kind has one."""
        return None

    def usable_um(self, bead: Bead) -> tuple[float, float]:
        """The range in which a protocol may leave the bead."""
        return -np.inf, np.inf

    def require_usable(self, bead: Bead, end_um: float, label: str) -> None:
        low, high = self.usable_um(bead)
        if not low <= end_um <= high:
            raise ProtocolError(
                f"{label} leaves the bead at {end_um:.2f} µm, but with its thermal spread the "
                f"penalty covers only ends from {low:.2f} to {high:.2f} µm. Give the penalty over "
                "a wider range (more rows, or a larger range_um)."
            )


class DoubleWellPenalty(_Penalty):
    """The paper's (V0/4)(x²/xm² − 1)², with an optional tilt."""

    kind: Literal["double_well"] = "double_well"
    xm_um: float = Field(1.0, ge=0.001, le=100, description="The wells lie at ±xm.")
    v0_kt: float | None = Field(
        None, gt=0, le=1e9, description="Four times the barrier. Left out, it is κ·xm² as measured."
    )
    tilt_kt_per_um: float = Field(
        0, ge=-1e9, le=1e9, description="A slope added to V; above 0 it favours the left well."
    )

    def depth_kt(self, bead: Bead) -> float:
        return self.v0_kt or bead.stiffness_pn_per_um * self.xm_um**2 / bead.kt_pn_um

    def build(self, bead: Bead) -> Penalty:
        return DoubleWell(self.depth_kt(bead), self.xm_um, self.tilt_kt_per_um)


class GaussianPenalty(_Penalty):
    """An obstacle, V0·exp(−(x − centre)²/(2·width²))."""

    kind: Literal["gaussian"] = "gaussian"
    v0_kt: float = Field(30, ge=-1e9, le=1e9, description="Its height; below 0 it is a well.")
    width_um: float = Field(0.3, ge=0.001, le=100, description="Its standard deviation.")
    centre_um: float = Field(0, ge=-100, le=100, description="Where its top lies.")

    def depth_kt(self, bead: Bead) -> float:
        return self.v0_kt

    def build(self, bead: Bead) -> Penalty:
        return GaussianObstacle(self.v0_kt, self.width_um, self.centre_um)


class _Rows(_Penalty, Curve):
    x_um: tuple[float, ...] = rows_field("Places, in rising order. A repeated one makes a step.")
    v_kt: tuple[float, ...] = rows_field("The penalty at each place.")

    def build(self, bead: Bead) -> Penalty:
        return Tabulated(np.array(self.x_um), np.array(self.v_kt))

    def usable_um(self, bead: Bead) -> tuple[float, float]:
        margin_um = _MARGIN_SPREADS * bead.variance_um2**0.5
        return self.x_um[0] + margin_um, self.x_um[-1] - margin_um

    def _checked(self, key: str) -> Self:
        if len(self.x_um) < 2 or len(self.x_um) != len(self.v_kt):
            raise ValueError(
                f"the penalty has {len(self.x_um)} values of x_um and {len(self.v_kt)} of v_kt. "
                f"Give `{key}`, or two lists of equal length with at least two values."
            )
        if (np.diff(self.x_um) < 0).any():
            raise ValueError("the penalty's x_um goes back on itself. Sort it in rising order.")
        return self


class TablePenalty(_Rows):
    """Rows of x and V, joined by straight lines."""

    kind: Literal["table"] = "table"
    file: str | None = Field(None, description="A text file with columns x and V (in kT).")
    unit: LengthUnit | None = Field(None, description="Of x, if the file's header does not say.")

    @model_validator(mode="after")
    def _read(self, info: ValidationInfo) -> Self:
        if self.file:
            from tweezers_ctl.tables.curves import read_penalty

            x_um, v_kt = read_penalty(beside_settings(self.file, info), self.unit)
            self._replace(
                source=self.file, file=None, x_um=tuple(x_um.tolist()), v_kt=tuple(v_kt.tolist())
            )
        return self._checked("file")


class PythonPenalty(_Rows):
    """A function from x in µm to V in kT."""

    kind: Literal["python"] = "python"
    function: str | SkipJsonSchema[Function] | None = Field(
        None, description='As "file.py:name". It takes x in µm and returns V in kT.'
    )
    range_um: tuple[float, float] = Field(
        (-4.0, 4.0), description="Where the function is sampled when it is read."
    )

    @model_validator(mode="after")
    def _read(self, info: ValidationInfo) -> Self:
        low, high = self.range_um
        if not -100 <= low < high <= 100:
            raise ValueError(f"range_um = [{low:g}, {high:g}] must rise, within ±100 µm.")
        if self.function:
            steps = int((high - low) / 0.004) + 1
            name, x_um, v_kt = function_knots(self.function, info, (low, high), steps, 0.005)
            self._replace(
                source=name, function=None, x_um=tuple(x_um.tolist()), v_kt=tuple(v_kt.tolist())
            )
        self._checked("function")
        if (self.x_um[0], self.x_um[-1]) != (low, high):
            raise ValueError(
                f"range_um = [{low:g}, {high:g}], but the function was sampled from "
                f"{self.x_um[0]:g} to {self.x_um[-1]:g} µm. Give `function` again."
            )
        return self


def spelled_out(value: Any) -> Any:
    """A bare function is the kind "python", and a table without a kind is the double well."""
    if callable(value):
        return {"kind": "python", "function": value}
    return {"kind": "double_well", **value} if isinstance(value, dict) else value


AnyPenalty = DoubleWellPenalty | GaussianPenalty | TablePenalty | PythonPenalty
PenaltySettings = Annotated[AnyPenalty, Field(discriminator="kind"), BeforeValidator(spelled_out)]


@lru_cache(maxsize=8)
def control_problem(penalty: AnyPenalty, bead: Bead) -> ControlProblem:
    """Kept, since a form asks for the same quadrature at each keystroke."""
    return ControlProblem(bead, penalty.build(bead))
