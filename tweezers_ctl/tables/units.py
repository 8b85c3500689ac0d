"""Units, and how a column's heading states one."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Literal

LengthUnit = Literal["m", "mm", "um", "nm"]
TimeUnit = Literal["s", "ms", "us", "min"]

UM_PER_UNIT = {"m": 1e6, "cm": 1e4, "mm": 1e3, "um": 1.0, "nm": 1e-3}
S_PER_UNIT = {"day": 86_400.0, "min": 60.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
V_PER_UNIT = {"v": 1.0, "mv": 1e-3}

_PREFIXES = {"": "", "c": "centi", "m": "milli", "u": "micro", "n": "nano"}
_SPELLINGS = {
    **{f"{p}m": f"{word}meter {word}metre" for p, word in _PREFIXES.items()},
    **{f"{p}s": f"{p}sec {word}second" for p, word in _PREFIXES.items() if p != "c"},
    "um": "micrometer micrometre micron mum",
    "min": "minute",
    "h": "hr hour",
    "day": "day",
    "px": "pix pixel",
    "frame": "",
    "kt": "kbt",
    "j": "joule",
    "v": "volt",
    "mv": "millivolt",
}
_UNIT_OF_WORD = {unit: unit for unit in _SPELLINGS} | {
    word + plural: unit
    for unit, words in _SPELLINGS.items()
    for word in words.split()
    for plural in ("", "s")
}
_UNIT_OF_WORD["frames"] = "frame"
# The micro sign of DOS, Japanese and Chinese code pages and of UTF-8, each read as Windows-1252.
_MISREAD_MICRO = re.compile(r"(æ|ƒÊ|¦Ì|Âµ|Î¼)(?=[ms]\b)")
_BRACKETED = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]\s*$")
_POSITION = re.compile(r"\b([xy]\d*|pos(ition)?|signal|voltage)\b")
_SCALED = re.compile(r"10\s*\^|10-\d|\de-?\d|\bper\b|_per_")


@dataclass(frozen=True)
class Heading:
    """A column's name as lower-case words, and its unit.

    The unit is empty if none is stated. One that is not known keeps the file's spelling.
    """

    words: tuple[str, ...]
    unit: str


def parse_heading(text: str) -> Heading:
    """Understands `x_um`, `X (µm)`, `x [nm]`, `x/nm`, `x in nm`, and a unit on its own."""
    text = _MISREAD_MICRO.sub("µ", text)
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text)
    text = unicodedata.normalize("NFKC", text).casefold().replace("μ", "u").strip()
    bracket = _BRACKETED.search(text)
    if not bracket:
        return _with_suffix(text)
    name, stated = text[: bracket.start()], bracket[1].strip().removeprefix("in ")
    plain = _with_suffix(name)
    unit = _UNIT_OF_WORD.get(re.sub(r"[\s_.·]", "", stated)) or plain.unit or stated
    return Heading(plain.words or _words(name), unit)


def _with_suffix(text: str) -> Heading:
    words = _words(re.sub(r"k_?b[ _]?t", "kt", text))
    # V is a volt after a position, and otherwise a penalty.
    penalty = words[-1:] == ("v",) and not _POSITION.search(" ".join(words[:-1]))
    if not words or words[-1] not in _UNIT_OF_WORD or penalty:
        return Heading(words, "")
    if _SCALED.search(text) or (len(words) > 2 and words[-2] in _UNIT_OF_WORD):
        return Heading(words, text)  # Such as "x 1e-6 m" or "v um/s".
    return Heading(words[:-1], _UNIT_OF_WORD[words[-1]])


def is_unit(unit: str) -> bool:
    return unit in _SPELLINGS


def _words(text: str) -> tuple[str, ...]:
    return tuple(re.findall(r"[^\W_]+", text))
