"""The options of a fit, wherever they come from. Each check raises ValueError with the cause."""

from collections.abc import Callable
from typing import Any, NamedTuple

from sgwmon.settings import values

reference_frequency = values.number(0.1, 10_000)
calibration = values.number(0, 0.5)
hubble = values.number(10, 200)


def alpha(value: Any) -> float:
    """Any spectral index, also as a fraction such as 2/3."""
    above, slash, below = str(value).partition("/")
    return values.number(-20, 20)(values.number(-99, 99)(above) / values.whole(1, 99)(below) if slash else value)


class Option(NamedTuple):
    check: Callable[[Any], Any]
    metavar: str
    help: str
    many: bool = False


_FACTORS = "the relative calibration error, 0.148 for H1L1 in O3; once, or once for each spectrum (default: none)"
OPTIONS = {
    "alpha": Option(alpha, "A", "a spectral index, such as 1.5 or 2/3 (repeatable; default: 0, 2/3 and 3)", many=True),
    "reference_frequency": Option(reference_frequency, "HZ", "where Ω is quoted (default: 25)"),
    "calibration": Option(calibration, "ERROR", _FACTORS, many=True),
    "lowest_omega": Option(values.number(1e-30, 1e-3), "OMEGA", "where the log-uniform prior starts (default: 1e-13)"),
    "hubble": Option(hubble, "H0", "in km/s/Mpc, for the result (default: that of the spectra, or else 67.66)"),
    "input_alpha": Option(alpha, "A", "the α of a spectrum that does not state it (default: 0)"),
    "input_reference_frequency": Option(reference_frequency, "HZ", "likewise (default: 25)"),
    "input_hubble": Option(hubble, "H0", "likewise (default: 67.9 for text, 67.66 for pygwb's files)"),
}
"""Each is a flag and a keyword in Python. Those that are fields of `Choices` are parameters of the route too."""
