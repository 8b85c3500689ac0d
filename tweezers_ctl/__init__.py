"""Runs an optical-tweezers rig. What this module exports is the public Python API.

The names load on first use, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from tweezers_ctl.shadowing import refuse_shadowed_packages
from tweezers_ctl.version import __version__ as __version__

refuse_shadowed_packages()

if TYPE_CHECKING:
    from calibration.errors import BenchError, CalibrationError, CancelledError
    from drivers.camera import Camera, CameraMode, Frames, Region, Sensor
    from drivers.deflector import Beam, Deflector
    from drivers.devices import Devices
    from drivers.errors import (
        CameraRemovedError,
        DeviceError,
        DeviceSettingError,
        EmergencyStopError,
        UnderflowError,
    )
    from drivers.heater import Heater, ZoneReading
    from drivers.laser import Laser, LaserReading
    from drivers.make import Make, Wiring
    from drivers.settings import DeviceSettings
    from protocols.bead import Bead
    from protocols.sequence import TrapSequence
    from tweezers_ctl.analysis.export import export_csv
    from tweezers_ctl.analysis.run_report import Result, analyze
    from tweezers_ctl.errors import InputError, StorageError
    from tweezers_ctl.experiments.base import Analysis, Experiment
    from tweezers_ctl.experiments.loading import load_experiment
    from tweezers_ctl.field.on_rig import calibrate_field
    from tweezers_ctl.field.pixel_size import Micrometer
    from tweezers_ctl.report.page import Drawing, Section, Table
    from tweezers_ctl.report.plots import Plot, Series
    from tweezers_ctl.reproduce.paper import reproduce_paper
    from tweezers_ctl.rig.opening import open_rig
    from tweezers_ctl.rig.rig import Rig
    from tweezers_ctl.runner.launching import resume_run, run_experiment
    from tweezers_ctl.runner.planning import plan_experiment
    from tweezers_ctl.runner.playing import RunProgress
    from tweezers_ctl.session.session import Session
    from tweezers_ctl.settings.loading import load_rig
    from tweezers_ctl.storage.calibration_file import load_calibration
    from tweezers_ctl.storage.run import Run, load_run
    from tweezers_ctl.traces.options import ReadOptions
    from tweezers_ctl.traces.stiffness import estimate_stiffness, measure_stiffness
    from tweezers_ctl.traces.work import measure_work
    from tweezers_ctl.tracking.tracker import Tracker
    from tweezers_ctl.trials import FrameStatus, SweepPoint, Trial

_MODULES = {
    "tweezers_ctl.report.plots": ("Plot", "Series"),
    "tweezers_ctl.report.page": ("Drawing", "Section", "Table"),
    "tweezers_ctl.experiments.base": ("Analysis", "Experiment"),
    "protocols.sequence": ("TrapSequence",),
    "protocols.bead": ("Bead",),
    "drivers.settings": ("DeviceSettings",),
    "drivers.make": ("Make", "Wiring"),
    "drivers.devices": ("Devices",),
    "drivers.heater": ("Heater", "ZoneReading"),
    "drivers.laser": ("Laser", "LaserReading"),
    "drivers.deflector": ("Beam", "Deflector"),
    "drivers.camera": ("Camera", "CameraMode", "Frames", "Region", "Sensor"),
    "calibration.errors": ("BenchError", "CalibrationError", "CancelledError"),
    "drivers.errors": (
        "CameraRemovedError",
        "DeviceSettingError",
        "EmergencyStopError",
        "UnderflowError",
        "DeviceError",
    ),
    "tweezers_ctl.errors": ("InputError", "StorageError"),
    "tweezers_ctl.experiments.loading": ("load_experiment",),
    "tweezers_ctl.storage.calibration_file": ("load_calibration",),
    "tweezers_ctl.field.pixel_size": ("Micrometer",),
    "tweezers_ctl.field.on_rig": ("calibrate_field",),
    "tweezers_ctl.analysis.export": ("export_csv",),
    "tweezers_ctl.analysis.run_report": ("Result", "analyze"),
    "tweezers_ctl.reproduce.paper": ("reproduce_paper",),
    "tweezers_ctl.rig.opening": ("open_rig",),
    "tweezers_ctl.rig.rig": ("Rig",),
    "tweezers_ctl.runner.planning": ("plan_experiment",),
    "tweezers_ctl.runner.playing": ("RunProgress",),
    "tweezers_ctl.runner.launching": ("resume_run", "run_experiment"),
    "tweezers_ctl.trials": ("SweepPoint", "FrameStatus", "Trial"),
    "tweezers_ctl.session.session": ("Session",),
    "tweezers_ctl.settings.loading": ("load_rig",),
    "tweezers_ctl.storage.run": ("Run", "load_run"),
    "tweezers_ctl.traces.options": ("ReadOptions",),
    "tweezers_ctl.traces.stiffness": ("estimate_stiffness", "measure_stiffness"),
    "tweezers_ctl.traces.work": ("measure_work",),
    "tweezers_ctl.tracking.tracker": ("Tracker",),
}

__all__ = [
    "Analysis",
    "Bead",
    "Beam",
    "BenchError",
    "CalibrationError",
    "Camera",
    "CameraMode",
    "CameraRemovedError",
    "CancelledError",
    "Deflector",
    "DeviceError",
    "DeviceSettingError",
    "DeviceSettings",
    "Devices",
    "Drawing",
    "EmergencyStopError",
    "Experiment",
    "FrameStatus",
    "Frames",
    "Heater",
    "InputError",
    "Laser",
    "LaserReading",
    "Make",
    "Micrometer",
    "Plot",
    "ReadOptions",
    "Region",
    "Result",
    "Rig",
    "Run",
    "RunProgress",
    "Section",
    "Sensor",
    "Series",
    "Session",
    "StorageError",
    "SweepPoint",
    "Table",
    "Tracker",
    "TrapSequence",
    "Trial",
    "UnderflowError",
    "Wiring",
    "ZoneReading",
    "analyze",
    "calibrate_field",
    "estimate_stiffness",
    "export_csv",
    "load_calibration",
    "load_experiment",
    "load_rig",
    "load_run",
    "measure_stiffness",
    "measure_work",
    "open_rig",
    "plan_experiment",
    "reproduce_paper",
    "resume_run",
    "run_experiment",
]


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(module), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
