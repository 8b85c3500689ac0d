"""The wizard's steps, in the words that the command line and the console show."""

from dataclasses import dataclass

from calibration.mapping.record import PointKind, StepName


@dataclass(frozen=True)
class Step:
    """`stages` are the kinds of point it measures; doing it again undoes the steps in `undoes`."""

    name: StepName
    title: str
    instructions: str
    stages: tuple[PointKind, ...] = ()
    undoes: tuple[StepName, ...] = ("fit", "verify", "save")


STEPS = (
    Step(
        "prepare",
        "Pixel size, temperature and bead",
        "Give an image of a stage micrometer, or a stored pixel size. Then trap one bead, well "
        "clear of the walls and of other beads. The step waits for the temperature to settle.",
        undoes=("fit", "save"),
    ),
    Step(
        "scale",
        "Scale and rotation",
        "The trap steps about the centre, to find how far and which way each frequency moves it.",
        ("scale",),
    ),
    Step(
        "amplitude",
        "Stiffness against amplitude",
        "The trap steps at several amplitudes, up to the rig's cap. Leave the laser power alone "
        "from here on.",
        ("amplitude",),
    ),
    Step(
        "grid",
        "Walk the grid",
        "The bead is carried across the field and measured at each point, and now and then at "
        "home. If it is lost, trap another and continue: the points so far are kept.",
        ("survey", "grid", "reference"),
    ),
    Step(
        "fit",
        "Fit the maps",
        "Fits the position map and the stiffness correction. Bad points are flagged and left out.",
        undoes=("save",),
    ),
    Step(
        "verify",
        "Verify",
        "Measures new points between those of the grid, under the correction. Then it scans around "
        "home, for wiggles that are finer than the grid.",
        ("verify",),
        undoes=("save",),
    ),
    Step(
        "save",
        "Save",
        "Writes the calibration and its report. No earlier calibration is overwritten.",
        undoes=(),
    ),
)
STEP_BY_NAME = {step.name: step for step in STEPS}
