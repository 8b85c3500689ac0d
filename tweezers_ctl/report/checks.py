"""The table of checks, as every report and the terminal show it."""

from collections.abc import Sequence

from calibration.checks import Check
from tweezers_ctl.report.page import Section, Table

_TITLES = {"force_law": "Force law", "memory": "Memory of the bath"}


def title_of(check: Check) -> str:
    return _TITLES.get(check.name, check.name.replace("_", " ").capitalize())


def checks_section(checks: Sequence[Check], title: str = "Checks") -> Section:
    rows = [[title_of(check), check.status.replace("_", " "), check.message] for check in checks]
    marks = [check.status for check in checks]
    table = Table(["Check", "Status", "What was found"], rows, prose=True, marks=marks)
    return Section(title, [table], headline=True)
