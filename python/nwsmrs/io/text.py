"""Text files as people save them."""

import codecs
import re
from pathlib import Path

from nwsmrs.core.errors import InputError
from nwsmrs.io.nifti import reading

MAX_TEXT_BYTES = 256 << 20
_NUMBER = re.compile(r"[-+]?(?:\d{1,40}(?:\.\d{0,40})?|\.\d{1,40})(?:e[-+]?\d{1,3})?", re.ASCII)


def read_text(path: Path, limit_bytes: int = MAX_TEXT_BYTES) -> str:
    """Decodes UTF-8, UTF-16 or Windows-1252, with any kind of line end."""
    with reading(path):
        if path.stat().st_size > limit_bytes:
            raise InputError(f"{path}: larger than the limit of {limit_bytes >> 20} MB")
        raw = path.read_bytes()
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = raw.decode("utf-16", "replace")
    elif raw[1:8:2] == bytes(4) or raw[0:8:2] == bytes(4):
        text = raw.decode("utf-16-le" if raw[0] else "utf-16-be", "replace")
    else:
        try:
            text = raw.decode()
        except UnicodeDecodeError:
            text = raw.decode("cp1252", "replace")
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{path}: not a text file")
    return re.sub(r"\r+\n|\r", "\n", text).replace("\xa0", " ").replace("\u2212", "-")


def to_number(text: str) -> float | None:
    """One finite number, with a decimal point or comma, or with Fortran's D exponent."""
    plain = text.strip().lower().replace(",", ".").replace("d", "e")
    return float(plain) if _NUMBER.fullmatch(plain) and abs(float(plain)) < 1e300 else None
