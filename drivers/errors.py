"""What can go wrong with a device. Each message names the problem and the way out."""


class DeviceError(Exception):
    """A device cannot do what was asked."""


class DeviceUnavailableError(DeviceError):
    """The device, or the software that drives it, is absent or busy."""


class DeviceSettingError(DeviceError):
    """A value is outside what the device can do. Nothing was sent."""


class UnderflowError(DeviceError):
    """The deflector ran out of samples. It has parked the trap, and can be started again."""

    brief = "the deflector's output ran dry (underflow)"
    remedy = "Close other programs on this computer, and turn its power saving off."


class CameraRemovedError(DeviceError):
    """The camera went away while it was open."""


class SyncError(DeviceError):
    """Frames cannot be placed on the deflector's clock."""


class CounterError(UnderflowError, SyncError):
    """The counter that times the frames stopped. As after an underflow, start the stream again."""

    brief = "the counter that times the frames stopped, which is handled as an underflow"
    remedy = "The last was a stop of the counter: check the camera's sync wire for noise."


class EmergencyStopError(DeviceError):
    """The output was switched dark on request, and stays so until the rig is opened again."""
