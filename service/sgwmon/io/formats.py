"""What a file holds, by its first bytes and never by its name."""

import re
from pathlib import Path

from sgwmon.core.text import open_text
from sgwmon.errors import SgwmonError

HDF5, FRAMES, NPY, NPZ = "an HDF5 file", "a frame file", "a NumPy array", "a zip archive"
JSON, LIGO_LW, TEXT, EMPTY, PICKLE = "JSON", "XML", "text", "empty", "a pickle, which is never loaded"
_BINARY = {b"\x89HDF": HDF5, b"IGWD": FRAMES, b"\x93NUMPY": NPY, b"PK\x03\x04": NPZ, b"\x80": PICKLE}
_BINARY |= {b"PAR1": "Parquet", b"ARROW1": "Feather", b"MATLAB": "MATLAB's"}
_TEXT = {
    r"""\{|\[\s*[\[\]{"\d]""": JSON,
    r"<(\?xml|!DOCTYPE LIGO_LW|LIGO_LW)": LIGO_LW,
    r"<": "an HTML page, as a failed download leaves",
    r".(HDF|GWD|NUMPY)": "gzipped, and must be unpacked first: only text is read so",
}


def format_of(path: Path) -> str:
    """In words that end the sentence "This file is". A pipe can be read only once, so it is taken for text."""
    try:
        if path.exists() and not path.is_file():
            return TEXT
        with path.open("rb") as file:
            head = file.read(8)
    except OSError as error:
        raise SgwmonError(f"{path} cannot be read: {error.strerror}") from error
    if found := next((kind for magic, kind in _BINARY.items() if head.startswith(magic)), None if head else EMPTY):
        return found
    with open_text(path) as file:
        start = file.read(1024).lstrip("\ufeff \t\r\n")
    return next((kind for pattern, kind in _TEXT.items() if re.match(pattern, start)), TEXT)
