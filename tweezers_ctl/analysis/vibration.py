"""Whether the bench shook at any time of a run, and not only while it opened."""

from dataclasses import replace

from calibration.checks import Check, worst_of
from tweezers_ctl.storage.run import Run


def later_vibration_checks(run: Run) -> list[Check]:
    """The check of a reading with more lines than the opening calibration had, or none."""
    later = run.history.readings[1:] if run.history else []
    known = len(run.trap.vibration.found)
    more = [len(reading.estimate.vibration.found) > known for reading in later]
    for number, reading in enumerate(later):
        # Among many readings one may show a line by chance, so the next must bear it out.
        if all(more[number : number + 2]):
            check = reading.estimate.vibration.check()
            when = f"A line was first seen at {reading.time_s / 60:.1f} min."
            opening = [own for own in run.trap.checks if own.name == check.name]
            return worst_of([replace(check, message=f"{when} {check.message}"), *opening])
    return []
