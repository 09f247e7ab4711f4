"""The engine for a notebook."""

from collections.abc import Iterable, Mapping
from contextlib import closing
from typing import Any

from sgwmon.alerts.alert import Thresholds
from sgwmon.batch.analysis import analyse
from sgwmon.batch.job import Job
from sgwmon.engine.engine import Analysis
from sgwmon.errors import SgwmonError
from sgwmon.io.strain.catalog import Catalog
from sgwmon.io.strain.objects import series_of
from sgwmon.results.status import Status
from sgwmon.settings import values
from sgwmon.settings.table import SPECS
from sgwmon.store.database import Database


def analyze(
    strain: Mapping[str, Any],
    *,
    sample_rate: float | None = None,
    gps: float = 0,
    time_shift: int = 0,
    notches: Iterable[tuple[float, float]] = (),
) -> Status:
    """Estimate the background from the strain of two or more detectors.

    Parameters
    ----------
    strain
        For each of "H1", "L1", "V1" or "K1", a NumPy array or a time series of gwpy, PyCBC or LAL.
        A time series brings its own start and rate. NaN and masked samples are gaps.
    sample_rate
        Of the NumPy arrays, in Hz or as an astropy quantity: a whole number from 1024 to 65536.
    gps
        The GPS time of the first sample of the NumPy arrays, in seconds.
    time_shift
        Whole seconds by which L1 is moved later; V1 moves twice as far and K1 three times.
    notches
        Low and high edges, in Hz, of bands to leave out.

    Returns
    -------
    Status
        The document that `sgwmon analyze --json` prints, with its keys as attributes.

    Raises
    ------
    SgwmonError
        If the input gives no estimate. The message says why.
    """
    try:
        series = [series_of(values.detector(name), data, sample_rate, gps) for name, data in strain.items()]
        shift = SPECS["time_shift"].check(time_shift)
        bands = tuple(sorted({values.notch(list(edges)) for edges in notches}))
    except (TypeError, ValueError, ZeroDivisionError) as error:
        raise SgwmonError(str(error)) from None
    catalog = Catalog.of(series)
    if len(catalog.parts) < len(series):
        raise SgwmonError(f"a detector is given twice, in {', '.join(strain)}")
    if len(catalog.parts) < 2:
        raise SgwmonError("a correlation needs the strain of at least two detectors")
    with closing(Database(None)) as database:
        job = Job.of(catalog, Analysis(tuple(catalog.parts), shift, bands))
        return analyse(job, Thresholds(), database, "arrays").status(whole=True)
