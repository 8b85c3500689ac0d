"""What has been typed into the form of each kind of experiment, right or wrong."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from pydantic import BaseModel, ValidationError


class Draft(BaseModel):
    name: str
    texts: dict[str, Any]


class _Stored(BaseModel):
    kind: str = ""
    drafts: dict[str, Draft] = {}


class Drafts:
    """Made from what `stored` gave in an earlier session.

    The name of a Python function is not taken up again: checking the form would run it, and a
    folder may have come from elsewhere.
    """

    def __init__(self, stored: Mapping[str, Any]) -> None:
        self._all = _Stored()
        with suppress(ValidationError):
            self._all = _Stored.model_validate(_without_functions(stored))

    @property
    def kind(self) -> str:
        """The one that was last kept."""
        return self._all.kind

    def of(self, kind: str) -> Draft | None:
        return self._all.drafts.get(kind)

    def keep(self, kind: str, name: str, texts: dict[str, Any]) -> None:
        self._all.kind, self._all.drafts[kind] = kind, Draft(name=name, texts=texts)

    def stored(self) -> dict[str, Any]:
        return self._all.model_dump()


def _without_functions(value: Any) -> Any:
    if not isinstance(value, Mapping):
        return value
    return {key: _without_functions(inner) for key, inner in value.items() if key != "function"}
