"""A live monitor for the stochastic gravitational-wave background.

The names in `__all__` are the whole Python interface. Every module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sgwmon.errors import SgwmonError

if TYPE_CHECKING:
    from sgwmon.api.analysis import analyze
    from sgwmon.api.fitting import fit
    from sgwmon.correlation.estimates import Estimate
    from sgwmon.fitting.fit import Fit
    from sgwmon.results.status import Status

__all__ = ["Estimate", "Fit", "SgwmonError", "Status", "analyze", "fit"]
__version__ = "0.3.0"

# Imported on first use, so that `sgwmon --help` need not wait for SciPy.
_HOMES = {
    "analyze": "api.analysis",
    "Estimate": "correlation.estimates",
    "Status": "results.status",
    "fit": "api.fitting",
    "Fit": "fitting.fit",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sgwmon' has no attribute {name!r}")
    return getattr(import_module(f"sgwmon.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
