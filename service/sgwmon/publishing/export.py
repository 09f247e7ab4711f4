"""Ω(f) and σ(f) of a span: as spectra to be fitted, and as a file in pygwb's form."""

import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from sgwmon.errors import SgwmonError
from sgwmon.fitting.spectrum import HUBBLE, Origin, Spectrum
from sgwmon.physics.background import REFERENCE_FREQUENCY
from sgwmon.publishing.provenance import Provenance, Share
from sgwmon.results.binning import FREQUENCY, Bins, binned
from sgwmon.results.span import Span

# pygwb_combine wants its own pipeline's records of gates and of its cut on changing noise. We make neither.
_NO_CUTS = {
    **dict.fromkeys(("badGPStimes", "delta_sigma_times", "ifo_1_gates", "ifo_2_gates"), np.zeros(0)),
    **dict.fromkeys(("delta_sigma_values", "naive_sigma_values", "slide_sigma_values"), np.zeros((1, 0))),
    **dict.fromkeys(("ifo_1_gate_pad", "ifo_2_gate_pad"), np.zeros(())),
}


class NoSpectrumError(SgwmonError):
    """The span has no sums by frequency."""


@dataclass(frozen=True, eq=False)
class Export:
    bins: Bins
    statistic: str
    provenance: Provenance

    @property
    def record(self) -> dict[str, Any]:
        """The provenance in plain lists and dicts."""
        return asdict(self.provenance) | {"statistic": self.statistic}

    @property
    def spectrum(self) -> Spectrum:
        """The same that reading `as_npz` gives."""
        kept, bins = self.bins.kept, self.bins
        origin = Origin.recorded(f"run {self.provenance.run}", self.record)
        return Spectrum(FREQUENCY[kept], bins.omega.real[kept], bins.sigma[kept], HUBBLE, origin)

    def as_npz(self) -> bytes:
        """The keys of pygwb's point_estimate_sigma file, for α = 0, and some of our own. None is a pickle."""
        bins, weight = self.bins, self.bins.sigma**-2
        omega = bins.omega.real + 1j * bins.imaginary
        arrays: dict[str, Any] = {
            "frequencies": FREQUENCY,
            "frequency_mask": bins.kept,
            "point_estimate_spectrum": omega,
            "sigma_spectrum": bins.sigma,
            "point_estimate": np.average(bins.omega.real, weights=weight),
            "sigma": weight.sum() ** -0.5,
            "point_estimate_spectrogram": omega[np.newaxis],
            "sigma_spectrogram": bins.sigma[np.newaxis],
            **_NO_CUTS,
            "own_sigma_spectrum": bins.own_sigma,
            "imaginary_sigma_spectrum": bins.imaginary_sigma,
            "alpha": 0.0,
            "fref": REFERENCE_FREQUENCY,
            "h0": HUBBLE / 100,
            "provenance": json.dumps(self.record, allow_nan=False),
        }
        buffer = io.BytesIO()
        np.savez_compressed(buffer, **arrays)
        return buffer.getvalue()


def has_spectrum(span: Span) -> bool:
    """False if there are no sums by frequency, or the notches leave nothing of them."""
    return span.spectrum is not None and bool(binned(span.spectrum, "rank").kept.any())


def export(spans: Sequence[Span], statistic: str, given: Mapping[str, Any]) -> Export:
    """Of the baselines together. `given` has the settings that chose the strain."""
    parts = {span: binned(span.spectrum, statistic) for span in spans if span.spectrum and has_spectrum(span)}
    if not parts:
        names = " or ".join(span.name for span in spans)
        otherwise = (
            "The notches leave none." if any(span.running.live_seconds for span in spans) else "It has no live time."
        )
        why = next(filter(None, (span.spectrum_note for span in spans)), otherwise)
        raise NoSpectrumError(f"there is no spectrum of {names} in this span. {why}")
    shares = {span.name: Share.of(span, spectrum=True) for span in parts}
    return Export(Bins.combined(list(parts.values())), statistic, Provenance.of(spans[0].snapshot, shares, given))


def spectra(spans: Sequence[Span], statistic: str, given: Mapping[str, Any]) -> list[Spectrum]:
    """One for each baseline that has any, so that each has a calibration of its own in a fit."""
    measured = [[span] for span in spans if has_spectrum(span)] or [list(spans)]
    return [export(each, statistic, given).spectrum for each in measured]
