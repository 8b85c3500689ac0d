"""The answer to one question about a flaw of the bench, such as whether it vibrates."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any, Literal, Self

Status = Literal["ok", "corrected", "failed", "not_made"]
_MILD_TO_GRAVE = ("not_made", "ok", "corrected", "failed")


@dataclass(frozen=True)
class Check:
    """What the message says depends on the status.

    - ok: not found; how large a flaw could have hidden.
    - corrected: its size. It is allowed for in the results and in their errors.
    - failed: its likely effect on the results, and the remedy. This is a warning too.
    - not_made: why not.
    """

    name: str
    status: Status
    message: str

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        return cls(stored["name"], stored["status"], stored["message"])


def one_each(checks: Iterable[Check], names: Iterable[str], why_not: str) -> list[Check]:
    """A check for each of `names`, then any others. A later one replaces an earlier namesake."""
    found = {name: Check(name, "not_made", why_not) for name in names}
    return list((found | {check.name: check for check in checks}).values())


def worst_of(checks: Iterable[Check]) -> list[Check]:
    """Of those with one name, the first that has the gravest status."""
    worst: dict[str, Check] = {}
    for check in checks:
        rivals = worst.get(check.name, check), check
        worst[check.name] = max(rivals, key=lambda rival: _MILD_TO_GRAVE.index(rival.status))
    return list(worst.values())


def failures(checks: Iterable[Check]) -> list[str]:
    """The warnings that these checks draw."""
    return [check.message for check in checks if check.status == "failed"]
