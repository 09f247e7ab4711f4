"""Spectra and models as tables, in text or in memory. What a table says of itself is honoured, or else noted."""

import csv
import io
import logging
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any
from unicodedata import normalize

import numpy as np

from sgwmon.core.text import to_number
from sgwmon.errors import SgwmonError
from sgwmon.fitting.likelihood import TabulatedModel
from sgwmon.fitting.spectrum import HUBBLE, Origin
from sgwmon.io.spectra.stored import Convention, StoredSpectrum
from sgwmon.io.tables import FREQUENCY, Columns, Row, Table
from sgwmon.settings import fit_values

_COLLABORATION_HUBBLE = 67.9  # km/s/Mpc, in the O3 search and its data release, arXiv:2101.12130
_MEGAPARSEC = 3.0857e19  # km
_COLUMNS = Columns(
    *("frequency", "omega sigma", "index omega", "index sigma"),
    kept="(frequency|freqs?) mask|kept|keep|good|valid|used?",
    notched="notch(ed)?|masked|excluded|bad",
    mask="mask",
    other=r"snr|im|imag|imaginary|coherence|orf|gamma|resolution|df|width|ratio",
    frequency=FREQUENCY,
    sigma=r"\d*sigma\w*|\w*err\d*|errors?|std\w*|sd|uncertainty|unc|var|variance|ivar|weights?",
    omega=r"omega\w*|y|c|cc|estimate|value|re|real|mean",
)
_COMPLEX = re.compile(
    r"\(([-+]?(?:[\d.]+(?:e[-+]?\d+)?|nan|inf))[-+][\d.e+naif-]+j\)|(?<![\w.])-?[\d.]+(?:e[-+]?\d+)?j\b"
)
# What the name of a column may say beside its role.
_H_SQUARED = r"(?i)(?:(?<![a-z\d])|(?<=mega)|(?<=igma))h(?:_?\{?(?:0|100|₀)\}?)?(?:\^|\*\*|_)?\{?[2²4⁴](?!\d)"
_OTHER_H = r"(?i)/ ?h[_0]*(\^|\*\*|²)|h_?\{?[1-9]\d\}?(\^|\*\*|²)"
_POWER_OF_TEN = r"(?<![\d.])(?:1(?:\.0*)?[eE]|10(?:\^|\*\*)[{(]?)[-+−]?(\d\d?)"
_VARIANCE = r"(?:(?<![A-Za-z])[Vv]|[IiV]v|V)(?:ar(?:iances?)?(?![a-z])|AR(?:IANCE)?\b)"
_VARIANCE += r"|(?i:(?:sigma|σ)(?:\^|\*\*|_)?(?:2(?![\d/])|²))"
_SQUARED = r"(?i)(\^|\*\*)\{?-?2|sq(uared?)?\b|(?<![a-z])weights?\b"
_INVERSE = r"(?i)ivar|(?<![a-z])(inv|weights?\b)|^1 ?/|(\^|\*\*)\{?-2"
_NO_PLAIN_ERROR = (
    r"(?i)(?<![\d.^h])[2-9] ?-?(sigma|σ)|%|(?<![\d^-])9\d(?!\d)|(?<![a-z])(rel|relative|frac|fractional)(?![a-z])"
)
_SUSPICIOUS = {
    "h²Ω": _H_SQUARED,
    "a variance": _VARIANCE,
    "another unit than Hz": "[kmM]Hz",
    "a logarithm": r"(?i)\blog",
}
_STATEMENTS = {
    "alpha": (r"alpha|α|spectral index", fit_values.alpha),
    "reference_frequency": (r"f_?\{?ref\}?|ref(?:erence)?[ _]freq(?:uency)?", fit_values.reference_frequency),
    "hubble": (r"H_?0|H₀|(?-i:h)(?= *=)|hubble(?:[ _]constant)?", fit_values.hubble),
}
_VALUE = (
    r"""["'$]? *(?:[=:≈]|\bis\b| (?=[-+]?[\d.])) *["'$]*([-+]?[\d.]+ ?/ ?[\d.]+|[-+]?\.?\d(?:[\w.+-]|,(?=\d))*|\\\S*)"""
)
_TRUTH = {"true": True, "yes": True, "false": False, "no": False, "": False}

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Meaning:
    """What the titles of a value and its error say."""

    scale: float
    error_scale: float
    error_power: float
    times_h_squared: bool


def _flattened(title: str) -> str:
    """With ^ for a raised exponent."""
    return re.sub("[⁻⁰¹²³⁴-⁹]+", lambda raised: "^" + normalize("NFKC", raised[0]).replace("−", "-"), title)


@lru_cache
def _meaning(frequency: str, value: str, error: str | None = None) -> _Meaning:
    value, error = _flattened(value), error and _flattened(error)
    # Ω is far below 1, so [1e-8] and ×10^8 can only mean the same.
    scale, error_scale = (
        10.0 ** -int(found[1]) if (found := re.search(_POWER_OF_TEN, title or "")) else 1 for title in (value, error)
    )
    times_h_squared, plain = bool(re.search(_H_SQUARED, f"{frequency} {value}")), re.sub(_H_SQUARED, "", error or "")
    if error and ((scale == 1) != (error_scale == 1) or (plain != error and not times_h_squared)):
        raise ValueError(f"only one of {value!r} and {error!r} has a factor; put it in both names")
    if re.search(_OTHER_H, f"{frequency} {value}"):
        raise ValueError(f"the factor of h in {value!r} is not understood; give Ω or h²Ω")
    if re.search(_NO_PLAIN_ERROR, plain):
        raise ValueError(f"{error!r} is not one standard deviation of Ω(f); give that, and name it sigma")
    power = 0.5 if re.search(_VARIANCE, plain) or re.search(_SQUARED, re.sub(_POWER_OF_TEN, "", plain)) else 1
    return _Meaning(scale, error_scale, -power if re.search(_INVERSE, plain) else power, times_h_squared)


def _real_parts(line: str) -> str:
    """pygwb's Ω(f) is complex, and is often saved so."""
    return _COMPLEX.sub(lambda found: found[1] or "0", line) if "j" in line else line


def _is_kept(row: Row) -> bool:
    if "mask" in row.roles:
        raise ValueError("a mask may mark the good bins or the bad; name the column kept or notched")
    for role, keeps in (("kept", True), ("notched", False)):
        if role in row.roles:
            marked = _TRUTH.get(row.cell(role).lower(), to_number(row.cell(role)))
            if marked not in (0, 1):
                raise ValueError(f"expected true or false under {row.titles[row.roles.index(role)]!r}")
            if marked != keeps:
                return False
    return True


def _numbers(roles: Sequence[str], row: Row) -> tuple[Row, list[float]]:
    frequency, value, *error = row.numbers(*roles)
    meaning = _meaning(*map(row.title, row.columns(*roles)))
    # A negative variance stays negative, to be refused as such.
    error = [
        math.copysign(abs(each * meaning.error_scale) ** meaning.error_power, each) if abs(each) > 1e-200 else 0
        for each in error
    ]
    return row, [frequency, value * meaning.scale if _is_kept(row) else math.nan, *error]


def _stated(name: Path, heading: str) -> Convention:
    """From words such as `H0 = 67.66` above the rows."""
    heading, stated = heading.replace("−", "-").replace("⅔", "2/3"), dict[str, Any]()
    if other := re.search(r"(?i)polari[sz]ation\W*(vector|scalar)", heading):
        raise SgwmonError(f"{name} is for the {other[1]} polarization; fit a tensor one")
    for key, (spelling, check) in _STATEMENTS.items():
        for match in re.finditer(rf"(?i)(?<!\w)(?:{spelling}){_VALUE}( ?kHz)?", heading):
            text = re.sub(r"(?i)(hz|km|\.)$", "", match[1])
            value: Any = text if (number := to_number(text)) is None else number * (1000 if match[2] else 1)
            if key == "hubble" and number and number <= 2:  # h, or H₀ in 1/s
                value = round(number * (100 if number > 1e-9 else _MEGAPARSEC), 6)
            try:
                if stated.setdefault(key, check(value)) != check(value) and abs(stated[key] - check(value)) > 0.005:
                    raise ValueError(f"it has stated {stated[key]:g} before")
            except ValueError as error:
                raise SgwmonError(f"{name} states {match[0]}: {error}") from None
    return Convention(**stated)


def _notes(first: Row, roles: Sequence[str]) -> Iterator[str]:
    """On all that the table says and that was not followed."""
    used = first.columns(*roles)
    for role, at in zip(roles, used, strict=True):
        if first.title(at) and first.roles[at] != role:
            yield f"the column {first.title(at)!r} is taken for {role}."
    spare = [at for at, role in enumerate(first.roles) if at not in used and role not in ("index", "kept", "notched")]
    if spare:
        yield f"not used: the columns {', '.join(first.titles[at] for at in spare)}."
    heading, titles = "\n".join(first.above), "\n".join(first.titles)
    for words, pattern in _SUSPICIOUS.items():
        if re.search(pattern, heading) and not re.search(pattern, titles):
            yield f"its heading speaks of {words}, which was NOT applied; if it should be, put it in a column's name."
    if not first.titles and first.above and (power := re.search(_POWER_OF_TEN, first.above[-1])):
        yield f"the factor {power[0]} in its heading was NOT applied; if it should be, put it in a column's name."


def _lines(columns: Iterable[tuple[Any, Any]], facts: Any) -> list[str]:
    """A table in memory as the text that it would be saved as, so that both are read alike."""
    titles, cells = [], []
    for title, column in columns:
        titles.append(f"{title} [{column.unit}]" if str(getattr(column, "unit", None) or "") else title)
        cells.append(np.ma.asanyarray(np.real(_bare(column))).tolist())
    csv.writer(buffer := io.StringIO()).writerows([titles, *zip(*cells, strict=True)])
    return [*(f"# {key} = {value}" for key, value in facts.items()), *buffer.getvalue().splitlines()]


def _bare(column: Any) -> np.ma.MaskedArray:
    """Without astropy's unit, but with its mask."""
    return np.ma.array(np.asarray(column), mask=False if hasattr(column, "iloc") else getattr(column, "mask", False))


def is_named(table: Any) -> bool:
    """Whether it is a DataFrame, a dict, an astropy table or an array of records."""
    is_frame = hasattr(table, "keys") and getattr(table, "ndim", 2) == 2
    return is_frame or bool(getattr(getattr(table, "dtype", None), "names", None))


def _named_columns(table: Any) -> Iterator[tuple[Any, Any]]:
    if hasattr(table, "set_index"):
        yield from ((name or "", table.index.get_level_values(at)) for at, name in enumerate(table.index.names))
    yield from ((name, table[name]) for name in (table.keys() if hasattr(table, "keys") else table.dtype.names))


def _of_arrays(name: Path, arrays: Any, roles: Sequence[str]) -> StoredSpectrum:
    """From rows or columns in the order of `roles`. Masks, units, pandas' index and pygwb's attributes count."""
    try:
        columns = list(arrays)
        if len(columns) != len(roles):
            columns = list(np.ma.array(columns).T)
        indexed = [each for each in columns if hasattr(each, "iloc")]
        if any(not each.index.equals(indexed[0].index) for each in indexed):
            raise SgwmonError(f"{name}: its series have different indexes; put them in one DataFrame")
        bare = [columns[0].to("Hz") if getattr(columns[0], "unit", None) else columns[0], *columns[1:]]
        numbers = np.array([np.real(_bare(each)).astype(float).filled(np.nan) for each in bare])
        if numbers.ndim != 2 or len(numbers) != len(roles):
            raise ValueError
    except (TypeError, ValueError, LookupError):
        raise SgwmonError(f"{name}: expected {len(roles)} arrays of one length, for {', '.join(roles)}") from None
    titles = [str(getattr(each, "name", None) or role) for each, role in zip(columns, roles, strict=True)]
    if indexed and titles != list(roles) and _COLUMNS.heads(titles):
        return _read(name, dict(zip(titles, numbers, strict=True)), roles)
    facts = "\n".join(
        f"{key} = {getattr(columns[1], key)}" for key in ("alpha", "fref", "h0") if hasattr(columns[1], key)
    )
    return StoredSpectrum(Origin(str(name)), numbers[0], numbers[1], numbers[-1], stated=_stated(name, facts))


def _read(name: Path, source: Any, roles: Sequence[str]) -> StoredSpectrum:
    """`source` is the table in memory, or None for the file `name`."""
    table = Table(partial(_numbers, roles), _COLUMNS, prepare=_real_parts)
    if source is None:
        rows = table.read(name)
    elif not is_named(source):
        return _of_arrays(name, source, roles)
    else:
        try:
            rows = table.rows(
                name, _lines(_named_columns(source), getattr(source, "attrs", getattr(source, "meta", {})))
            )
        except (TypeError, ValueError):
            raise SgwmonError(f"{name}: expected columns of one length") from None
    first, head = next(rows, (None, []))
    numbers = np.array([head, *(each for _, each in rows)], float).T
    if first is None or numbers.shape[1] < 2:
        raise SgwmonError(f"{name} is not a spectrum: expected rows of {', '.join(roles)}")
    notes = list(_notes(first, roles))
    if empty := np.isnan(numbers).any(axis=0).sum():
        notes.append(f"{empty} of its {numbers.shape[1]} rows are empty or notched, and left out.")
    stored = StoredSpectrum(Origin(str(name), notes=tuple(notes)), numbers[0], numbers[1], numbers[-1])
    return replace(
        stored,
        stated=_stated(name, "\n".join(first.above)),
        usual_hubble=_COLLABORATION_HUBBLE if source is None else HUBBLE,
        times_h_squared=_meaning(*map(first.title, first.columns(*roles))).times_h_squared,
    )


def read_spectrum(name: Path, source: Any = None) -> StoredSpectrum:
    """From the text file `name`, or else from a `source` in memory."""
    stored = _read(name, source, ("frequency", "omega", "sigma"))
    for note in stored.origin.notes:
        logger.log(logging.WARNING if "NOT" in note else logging.DEBUG, "%s: %s", name, note)
    return stored


def read_model(name: Path, source: Any = None) -> TabulatedModel:
    """Likewise, from Hz and Ω(f) in any order. Rows that are empty or masked are passed over."""
    stored = _read(name, source, ("frequency", "omega"))
    missing = np.isnan(stored.frequency + stored.omega)
    for note in stored.origin.notes:
        logger.warning("%s: %s", name, note)
    order = np.argsort(stored.frequency)
    order = order[(stored.frequency[order] != 0) & ~missing[order]]
    frequency, omega = stored.frequency[order], stored.omega[order]
    if len(order) < 2 or not np.all(np.isfinite(frequency)) or np.any(np.diff(frequency, prepend=0) <= 0):
        raise SgwmonError(f"the model {name} needs two or more frequencies, all positive and no two alike")
    if not np.all(np.isfinite(omega)) or omega.min() < 0 or not omega.max():
        raise SgwmonError(f"the model {name} needs an Ω(f) that is finite, never negative and somewhere above zero")
    return TabulatedModel(str(name), frequency, omega, 100 if stored.times_h_squared else stored.stated.hubble)
