"""The `[hardware.deflector]` table for a DDS driver."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from drivers.settings import CardSettings

Line = Annotated[int, Field(ge=0, le=31)]


class DdsSettings(CardSettings):
    """configs/rigs/bench-dds.toml explains each key."""

    make: str = "ni-dds"
    reference_mhz: float = Field(500.0, gt=0, le=10_000)
    word_bits: Literal[15, 23, 31] = 15
    port: str = Field("port0", pattern=r"^port\d+$")
    x_lines: tuple[Line, ...] = Field(tuple(range(16, 31)), min_length=1)
    y_lines: tuple[Line, ...] = Field(tuple(range(15)), min_length=1)
    bit_order: Literal["lowest_first", "highest_first"] = "lowest_first"
    lowest_bit: int = Field(0, ge=0, description="The least bit of a word that has a line.")
    enable_lines: tuple[Line, ...] = (15, 31)
    enable_level: Literal["high", "low"] = "high"
    dither: bool = True

    @property
    def step_mhz(self) -> float:
        """Between two frequencies that the wired bits can give."""
        return float(self.reference_mhz / 2 ** (self.word_bits - self.lowest_bit))

    @property
    def digital_lines(self) -> tuple[str, ...]:
        lines = sorted((*self.x_lines, *self.y_lines, *self.enable_lines))
        return tuple(f"{self.port}/line{line}" for line in lines)

    @model_validator(mode="after")
    def _can_be_wired(self) -> Self:
        lines = [*self.x_lines, *self.y_lines, *self.enable_lines]
        if twice := sorted({line for line in lines if lines.count(line) > 1}):
            raise ValueError(
                f"x_lines, y_lines and enable_lines name {twice} more than once. Give each signal "
                "its own line; enable_lines = [] is for enables that are tied."
            )
        wired = max(len(self.x_lines), len(self.y_lines))
        if self.lowest_bit + wired > self.word_bits:
            raise ValueError(
                f"{wired} lines from lowest_bit = {self.lowest_bit} on do not fit into "
                f"word_bits = {self.word_bits}. Correct one of them."
            )
        return self
