"""A segment list in any format. Its contents select the reader."""

import re
from pathlib import Path

from sgwmon.core.text import first_bytes, open_text
from sgwmon.io.segments import hdf5_form, json_form, ligolw, text
from sgwmon.io.segments.segment import Segment
from sgwmon.io.strain import hdf5


def read_segments(path: Path) -> list[Segment]:
    if not path.is_file():  # a pipe can be read only once
        return list(text.read(path))
    if first_bytes(path).startswith(hdf5.MAGIC):
        return list(hdf5_form.read(path))
    with open_text(path) as file:
        start = file.read(1024).lstrip("\ufeff \t\r\n")
    if re.match(r"""\{|\[\s*[\[\]{"\d]""", start):
        return list(json_form.read(path))
    return list((ligolw if re.match(r"<(\?xml|!DOCTYPE LIGO_LW|LIGO_LW)", start) else text).read(path))
