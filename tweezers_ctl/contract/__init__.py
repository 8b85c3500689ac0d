"""What every driver must do, as pytest classes for an outside package to subclass."""

import pytest

pytest.register_assert_rewrite(
    *(f"{__name__}.{module}" for module in ("base", "camera", "deflector", "heater", "laser"))
)

from tweezers_ctl.contract.camera import CameraContract  # noqa: E402
from tweezers_ctl.contract.deflector import DeflectorContract  # noqa: E402
from tweezers_ctl.contract.heater import HeaterContract  # noqa: E402
from tweezers_ctl.contract.laser import LaserContract  # noqa: E402

__all__ = ["CameraContract", "DeflectorContract", "HeaterContract", "LaserContract"]
