"""Which rig a session opens, and what the operator has chosen for it."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, PositiveFloat

from calibration.mapping.result import FieldCalibration
from tweezers_ctl.errors import InputError
from tweezers_ctl.session.alerts import Alerts
from tweezers_ctl.settings.files import locate
from tweezers_ctl.settings.loading import Source, load_rig
from tweezers_ctl.settings.rig import RigSettings
from tweezers_ctl.storage.calibration_file import load_calibration


class Choices(BaseModel):
    """None is what has been left as the rig has it."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    calibration: Path | None = None
    frame_rate_hz: PositiveFloat | None = None
    exposure_s: PositiveFloat | None = None
    gain_db: float | None = None


class Setup:
    """It outlasts each opening of the rig.

    Attributes:
        by_rig: The choices made for each rig, by its name.
        calibration: The content of the chosen file.
        calibration_in_doubt: Whether it was chosen for settings that may have changed since.
    """

    def __init__(self, rig: Source | RigSettings, alerts: Alerts) -> None:
        self.settings, self.source = load_rig(rig), _lasting(rig)
        self.by_rig: dict[str, Choices] = {}
        self.calibration: FieldCalibration | None = None
        self.calibration_in_doubt = False
        self.on_change: Callable[[], None] = lambda: None
        self._alerts = alerts

    @property
    def choices(self) -> Choices:
        return self.by_rig.get(self.settings.name, Choices())

    def choose(self, **changes: Any) -> None:
        self.by_rig = {**self.by_rig, self.settings.name: self.choices.model_copy(update=changes)}
        self.on_change()

    def choose_calibration(self, calibration: FieldCalibration | None, path: Path | None) -> None:
        self.calibration, self.calibration_in_doubt = calibration, False
        self.choose(calibration=path.absolute() if path else None)

    def recall_calibration(self) -> None:
        """Load the one that was last chosen for this rig."""
        self.calibration, self.calibration_in_doubt = None, True
        if path := self.choices.calibration:
            try:
                self.calibration = load_calibration(path)
            except InputError as error:
                self.give_up_calibration(error)

    def give_up_calibration(self, error: InputError) -> None:
        self.choose_calibration(None, None)
        text = f"The calibration that was in use no longer is, so the rig has none. {error}"
        self._alerts.post("calibration", text, urgent=False)

    def adopt(self, rig: Source | RigSettings, settings: RigSettings) -> None:
        """Take these settings, as read from `rig`, for the next opening."""
        before, self.source = self.settings, _lasting(rig)
        if settings != before:
            self.settings, self.calibration_in_doubt = settings, True
            if settings.name != before.name:
                self.recall_calibration()


def _lasting(rig: Source | RigSettings) -> Source | RigSettings:
    """What names the same rig from any current folder."""
    return rig if isinstance(rig, Mapping | RigSettings) else locate(rig, "rigs").absolute()
