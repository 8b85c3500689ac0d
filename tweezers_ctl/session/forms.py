"""Forms, described from a settings model, so that a new kind of experiment needs no new one."""

import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

import tomli_w
from pydantic import BaseModel

from tweezers_ctl.experiments.base import Experiment

Shape = Literal["number", "numbers", "text", "switch", "choice", "table", "toml"]

_UNITS = {
    "pn_s_per_um": "pN·s/µm",
    "pn_per_um": "pN/µm",
    "kt_per_um": "kT/µm",
    "um_per_s": "µm/s",
    "um": "µm",
    "nm": "nm",
    "ms": "ms",
    "s": "s",
    "hz": "Hz",
    "mhz": "MHz",
    "kt": "kT",
    "deg": "°",
    "px": "px",
    "c": "°C",
}
REPLACED_BY = {"repetitions": "target_se_kt"}
"""A key that has no effect while the other is given."""
_LONGEST_LISTED = 20
_SYMBOLS = {"u0", "uf", "tf", "xm", "x", "y", "t"}
_SPELLINGS = {"v0": "V0", "v": "V", "lambda": "λ", "over": "/", "se": "error"}


@dataclass(frozen=True)
class FormField:
    """One key of a settings file.

    Attributes:
        optional: Whether it may be left empty.
        choices: The values of a "choice", or the words that may stand for a "number".
        variants: The fields of a "table", by its kind; by "" if it has no kinds.
    """

    key: str
    shape: Shape
    label: str
    unit: str
    help: str
    default: Any
    optional: bool = False
    choices: tuple[Any, ...] = ()
    variants: dict[str, list["FormField"]] = field(default_factory=dict)

    def text_of(self, value: Any) -> str:
        """What `value_of` turns back into the same value."""
        if value is None:
            return ""
        if self.shape == "toml":
            return " ".join(tomli_w.dumps({"value": value}).partition("=")[2].split())
        if self.shape == "text" or value in self.choices:
            return str(value)
        numbers = value if isinstance(value, list | tuple) else [value]
        return ", ".join(repr(number).removesuffix(".0") for number in numbers)

    def value_of(self, text: str) -> Any:
        """None if it is left out. Raises `ValueError` with the way out."""
        if self.shape == "text":
            return text or None
        if not (text := text.strip()):
            if self.shape == "numbers" and not self.optional:
                return []
            if self.optional or self.shape == "toml":
                return None
            raise ValueError(f"{self.key} is empty. Give a number.")
        if self.shape == "toml":
            try:
                return tomllib.loads(f"value = {text}")["value"]
            except ValueError:
                raise ValueError(f"{self.key}: write this as in a TOML file.") from None
        if self.shape == "number":
            word = text.strip('"').lower()
            return word if word in self.choices else self._number(text)
        if re.search(r"\d,\d", text):  # 0,5 may mean one half, or two numbers.
            raise ValueError(
                f"{self.key} = {text}: use a decimal point, and a space after each comma."
            )
        return [self._number(word) for word in re.split(r"[,;\s]+", text.strip("[]")) if word]

    def _number(self, word: str) -> float:
        plain = word.replace("−", "-")
        try:
            return int(plain) if plain.lstrip("+-").isdigit() else float(plain)
        except ValueError:
            raise ValueError(
                f"{self.key}: {word} is not a number. Use digits and a decimal point, with no unit"
                + "".join(f", or {choice}" for choice in self.choices)
                + "."
            ) from None


def fields_of(model: type[BaseModel]) -> list[FormField]:
    """All the keys but `kind`. Those that every experiment has come after the kind's own."""
    schema, common = model.model_json_schema(), {*Experiment.model_fields, "source"}
    return sorted(_fields(schema, schema.get("$defs", {})), key=lambda each: each.key in common)


def settings_rows(settings: BaseModel) -> list[list[str]]:
    """The name and the value of each setting that is given, as a form would show them."""
    return list(_rows(fields_of(type(settings)), settings.model_dump(mode="json"), ""))


def _rows(fields: list[FormField], values: dict[str, Any], indent: str) -> Iterator[list[str]]:
    for each in fields:
        name, value = indent + each.label, values.get(each.key)
        if value in (None, "", []) or values.get(REPLACED_BY.get(each.key, "")) is not None:
            continue
        if each.shape == "table":
            kind = value.get("kind", "")
            yield [name, kind.replace("_", " ")]
            yield from _rows(each.variants[kind], value, f"{indent}    ")
        elif each.shape == "switch":
            yield [name, "yes" if value else "no"]
        elif isinstance(value, list) and len(value) > _LONGEST_LISTED:
            yield [name, f"{len(value):,} values"]
        else:
            yield [
                name,
                f"{each.text_of(value)} {each.unit * (not isinstance(value, str))}".strip(),
            ]


def label_and_unit(key: str) -> tuple[str, str]:
    """From the key's own name: "frame_rate_hz" gives "Frame rate" and "Hz"."""
    suffix = next((suffix for suffix in _UNITS if key.endswith(f"_{suffix}")), "")
    words = (key.removesuffix(f"_{suffix}") if suffix else key).split("_")
    if words[0] not in _SYMBOLS and words[0] not in _SPELLINGS:
        words[0] = words[0].capitalize()
    return " ".join(_SPELLINGS.get(word, word) for word in words), _UNITS.get(suffix, "")


def _fields(schema: dict[str, Any], named: dict[str, Any]) -> list[FormField]:
    return [_field(key, part, named) for key, part in schema["properties"].items() if key != "kind"]


def _field(key: str, schema: dict[str, Any], named: dict[str, Any]) -> FormField:
    options = _options(schema, named)
    given = [option for option in options if option.get("type") != "null"]
    types = {option.get("type") for option in given}
    words = tuple(option["const"] for option in given if "const" in option)
    others = {option.get("type") for option in given if "const" not in option}
    shape: Shape = "toml"
    choices: tuple[Any, ...] = ()
    variants = {}
    if all("properties" in option for option in given):
        shape = "table"
        for option in given:
            kind = option["properties"].get("kind", {}).get("const", "")
            variants[kind] = _fields(option, named)
    elif all("enum" in option for option in given):
        shape, choices = "choice", tuple(value for option in given for value in option["enum"])
    elif others and others <= {"number", "integer"}:
        shape, choices = "number", words
    elif types == {"array"} and _holds_numbers(given[0]):
        shape = "numbers"
    elif types in ({"string"}, {"boolean"}):
        shape = "text" if types == {"string"} else "switch"
    text, default = schema.get("description", ""), schema.get("default")
    optional = len(given) < len(options)
    return FormField(key, shape, *label_and_unit(key), text, default, optional, choices, variants)


def _options(schema: dict[str, Any], named: dict[str, Any]) -> list[dict[str, Any]]:
    """The alternatives that a value may follow, with references looked up."""
    if "$ref" in schema:
        return _options(named[schema["$ref"].rpartition("/")[2]], named)
    parts = schema.get("anyOf") or schema.get("oneOf") or schema.get("allOf")
    return [option for part in parts for option in _options(part, named)] if parts else [schema]


def _holds_numbers(schema: dict[str, Any]) -> bool:
    items = schema.get("prefixItems") or [schema.get("items", {})]
    return all(item.get("type") in ("number", "integer") for item in items)
