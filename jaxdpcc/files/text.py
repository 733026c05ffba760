"""Text files in the encodings that people and Windows save."""

import math
import re
from pathlib import Path

from charset_normalizer import from_bytes

from jaxdpcc.core.errors import InputError

MOST_BYTES = 100 << 20
# With more code pages than these, a short Western table is mostly taken for another.
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "cp1251"]


def check_size(path: Path, size: int, most: int = MOST_BYTES) -> None:
    if size > most:
        raise InputError(
            f"{path} holds {size >> 20:,} MB, and the limit is {most >> 20:,} MB. Cut it down, or "
            "convert a grid to a GeoTIFF and shapes to a GeoPackage."
        )


def read_text(path: Path, most_bytes: int = MOST_BYTES) -> str:
    try:
        check_size(path, path.stat().st_size, most_bytes)
        matches = from_bytes(path.read_bytes(), cp_isolation=_ENCODINGS, threshold=math.inf)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    # They come best first, but a rare letter must not count against UTF-8.
    found = min(matches, key=lambda m: ("\0" in str(m), m.encoding != "utf_8"), default=None)
    if found is None or "\0" in str(found):
        raise InputError(f"{path} is not text that can be read. Save it as UTF-8 text or CSV.")
    return re.sub(r"\r+\n?", "\n", str(found)).rstrip("\x1a")
