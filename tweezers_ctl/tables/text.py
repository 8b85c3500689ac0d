"""Bytes to text, whatever editor or spreadsheet saved them. It serves settings files too."""

import codecs
import locale
import re
from pathlib import Path

from tweezers_ctl.errors import InputError

MAX_BYTES = 500_000_000
_SAMPLE_BYTES = 4096
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY_FORMATS = {
    b"PK\x03\x04": "a zip archive, or a workbook that is damaged or no .xlsx",
    b"\xd0\xcf\x11\xe0": "an Excel workbook of the old kind, or one with a password",
    b"\x80\x04\x95": "a pickle, which is never opened",
    b"\x80\x05\x95": "a pickle, which is never opened",
    b"TDSm": "a TDMS file",
    b"\x89HDF": "an HDF5 file",
    b"\x1f\x8b": "a gzip archive",
    b"MATLAB 5": "a MATLAB file",
}
_CONTROL = re.compile("[\x00-\x08\x0e-\x1a\x1c-\x1f]")


def read_text(path: Path | str, max_bytes: int = MAX_BYTES) -> str:
    """The text of a file, with "\\n" for every line end and no byte-order mark.

    Raises:
        InputError: The file is missing, unreadable, larger than `max_bytes`, or not text.
    """
    return to_text(path, read_bytes(Path(path), max_bytes))[0]


def too_large(path: Path, what: str = "the file is", max_bytes: int = MAX_BYTES) -> InputError:
    return InputError(
        f"{path}: {what} larger than the limit of {max_bytes / 1e6:g} MB. "
        "Check that it is the right one, or split it."
    )


def too_many_rows(path: Path, max_rows: int) -> InputError:
    return InputError(f"{path}: the file has more than {max_rows:,} rows. Use a part of it.")


def to_text(path: Path | str, content: bytes) -> tuple[str, str]:
    """As `read_text`, with the name of the code page if one had to be guessed."""
    for signature, what in _BINARY_FORMATS.items():
        if content.startswith(signature):
            raise InputError(f"{path}: this is {what}, not text. Save it as CSV or plain text.")
    try:
        text, code_page = _decode(content)
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path}: byte {error.start} is not valid {error.encoding}, so the file is damaged or "
            "cut short. Save it again as UTF-8."
        ) from None
    # Old Windows tools end a file with Ctrl-Z, and a power cut pads one with zeros.
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    if _CONTROL.search(text):
        raise InputError(f"{path}: this is not a text file. Save it as CSV or plain text.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), code_page


def read_bytes(path: Path, max_bytes: int = MAX_BYTES) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder. Name a file in it.")
        if path.stat().st_size <= max_bytes:
            with path.open("rb") as file:
                content = file.read(max_bytes + 1)  # A pipe does not state its size.
            if len(content) <= max_bytes:
                return content
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror or error}). "
            "Close programs that have it open, and check its permissions."
        ) from None
    raise too_large(path, max_bytes=max_bytes)


def _decode(content: bytes) -> tuple[str, str]:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding), ""
    # UTF-16 without a mark shows as a zero in every second byte.
    sample = content[:_SAMPLE_BYTES].rstrip(b"\x00")
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if abs(even - odd) > len(sample) / 4:
        return content.decode("utf-16-be" if even > odd else "utf-16-le"), ""
    # A code page leaves no mark. This computer's own is the likeliest, and digits are the same in
    # all of them.
    content = content.removeprefix(codecs.BOM_UTF8)
    for encoding in ("utf-8", locale.getencoding()):
        try:
            return content.decode(encoding), "" if encoding == "utf-8" else encoding
        except (UnicodeDecodeError, LookupError):
            continue
    return content.decode("cp1252", errors="replace"), "cp1252"
