"""The scripts, styles and templates of the dashboard and the report."""

from importlib.util import find_spec
from pathlib import Path

from sgwmon.errors import SgwmonError

STATIC = Path(__file__).parent / "static"


def plotly_script() -> Path:
    """The copy in the plotly wheel, found without importing that large package."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise SgwmonError("the plotly package is missing; install sgwmon again")
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"
