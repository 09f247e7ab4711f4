"""The options of a fit, wherever they come from. Each check raises ValueError with the cause."""

from collections.abc import Callable
from typing import Any, NamedTuple

from sgwmon.settings import values

POLARIZATIONS = ("tensor", "vector", "scalar")

reference_frequency = values.number(0.1, 10_000)
calibration = values.number(0, 0.5)
hubble = values.number(10, 200)


def alpha(value: Any) -> float:
    """Any spectral index, also as a fraction such as 2/3."""
    above, slash, below = str(value).partition("/")
    return values.number(-20, 20)(values.number(-99, 99)(above) / values.whole(1, 99)(below) if slash else value)


def polarization(value: Any) -> str:
    if str(value).lower() not in POLARIZATIONS:
        raise ValueError(f"expected one of {', '.join(POLARIZATIONS)}, not {value!r}")
    return str(value).lower()


def _baseline(value: Any) -> str:
    detectors = values.detectors([f"{letter}1" for letter in str(value).replace("1", "")])
    if len(detectors) != 2:
        raise ValueError(f"expected two detectors, such as H1L1, not {value!r}")
    return "".join(detectors)


def _switch(value: Any) -> bool:
    if str(value).lower() not in ("true", "false", "1", "0"):
        raise ValueError(f"expected true or false, not {value!r}")
    return str(value).lower() in ("true", "1")


class Option(NamedTuple):
    check: Callable[[Any], Any]
    metavar: str
    """Empty for a switch."""
    help: str
    many: bool = False


_FACTORS = "the relative calibration error, 0.148 for H1L1 in O3; once, or once for each spectrum (default: none)"
OPTIONS = {
    "alpha": Option(alpha, "A", "a spectral index, such as 1.5 or 2/3 (repeatable; default: 0, 2/3 and 3)", many=True),
    "reference_frequency": Option(reference_frequency, "HZ", "where Ω is quoted (default: 25)"),
    "calibration": Option(calibration, "ERROR", _FACTORS, many=True),
    "lowest_omega": Option(values.number(1e-30, 1e-3), "OMEGA", "where the log-uniform prior starts (default: 1e-13)"),
    "highest_omega": Option(values.number(1e-29, 1e6), "OMEGA", "where it ends for a Bayes factor (default: 1e-5)"),
    "polarization": Option(polarization, "KIND", "tensor, vector or scalar (default: tensor)"),
    "broken": Option(_switch, "", "also fit a broken power law"),
    "hubble": Option(hubble, "H0", "in km/s/Mpc, for the result (default: that of the spectra, or else 67.66)"),
    "input_alpha": Option(alpha, "A", "the α of a spectrum that does not state it (default: 0)"),
    "input_reference_frequency": Option(reference_frequency, "HZ", "likewise (default: 25)"),
    "input_hubble": Option(hubble, "H0", "likewise (default: 67.9 for text, 67.66 for pygwb's files)"),
    "input_baseline": Option(_baseline, "H1L1", "likewise; a vector or scalar fit needs it"),
}
"""Each is a flag and a keyword in Python. Those that are fields of `Choices` are parameters of the route too."""
