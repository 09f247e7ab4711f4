"""Ω(f) and σ(f) of a span: as spectra to be fitted, and as a file in pygwb's form."""

import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, cast

import numpy as np

from sgwmon.correlation import fine
from sgwmon.errors import SgwmonError
from sgwmon.fitting.spectrum import HUBBLE, Origin, Spectrum
from sgwmon.physics.background import REFERENCE_FREQUENCY
from sgwmon.physics.detectors import overlap_ratio
from sgwmon.publishing.provenance import Provenance, Share
from sgwmon.results.binning import FREQUENCY, Bins, binned
from sgwmon.results.span import Span
from sgwmon.settings.fit_values import POLARIZATIONS

# pygwb_combine wants its own pipeline's records of gates and of its cut on changing noise. We make neither.
_NO_CUTS = {
    **dict.fromkeys(("badGPStimes", "ifo_1_gates", "ifo_2_gates"), np.zeros(0)),
    **dict.fromkeys(("ifo_1_gate_pad", "ifo_2_gate_pad"), np.zeros(())),
    "delta_sigma_values": np.zeros((3, 1)),
}
_PYGWB_ALPHAS = np.array([[-5], [0], [3]])  # of that cut


class NoSpectrumError(SgwmonError):
    """The span has no sums by frequency."""


@dataclass(frozen=True, eq=False)
class Export:
    bins: Bins
    statistic: str
    provenance: Provenance
    ratios: Mapping[str, np.ndarray]
    """As in `Spectrum`, on `FREQUENCY`."""

    @property
    def record(self) -> dict[str, Any]:
        """The provenance in plain lists and dicts."""
        return asdict(self.provenance) | {"statistic": self.statistic}

    @property
    def spectrum(self) -> Spectrum:
        """The same that reading `as_npz` gives."""
        kept, bins = self.bins.kept, self.bins
        origin = Origin.recorded(f"run {self.provenance.run}", self.record)
        ratios = {name: ratio[kept] for name, ratio in self.ratios.items()}
        return Spectrum(FREQUENCY[kept], bins.omega.real[kept], bins.sigma[kept], HUBBLE, origin, ratios)

    def as_npz(self) -> bytes:
        """The keys of pygwb's point_estimate_sigma file, for α = 0, and some of our own. None is a pickle."""
        bins, weight = self.bins, self.bins.sigma**-2
        # pygwb_pe drops the bins that are exactly 0 but not their part of the mask, and fails on the two lengths.
        omega = np.where(bins.omega.real == 0, 1e-30, bins.omega.real) + 1j * bins.imaginary
        errors = ((FREQUENCY / REFERENCE_FREQUENCY) ** (2 * _PYGWB_ALPHAS) @ weight)[:, np.newaxis] ** -0.5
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
            # To pygwb_stats, an export is one segment.
            "delta_sigma_times": np.array([self.provenance.start or 0.0]),
            **dict.fromkeys(("naive_sigma_values", "slide_sigma_values"), errors),
            **{f"{name}_ratio": ratio for name, ratio in self.ratios.items()},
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


def _ratios(parts: Mapping[Span, Bins], polarization: str) -> np.ndarray:
    """What a background of this polarization adds to each bin of the baselines' mean, over what a tensor one adds.

    Near a layer's edge a bin also hears its mirror image, where the overlaps differ: H1L1's tensor one changes sign.
    """
    sums = np.zeros((2, len(FREQUENCY)))
    for span, bins in parts.items():
        notched, kept = cast(fine.Notched, span.spectrum), np.flatnonzero(bins.kept)
        own, image = (overlap_ratio(span.name, at, polarization) for at in (fine.CELL_FREQUENCY, fine.MIRROR_FREQUENCY))
        ratio = np.repeat(own + notched.mirror_share * (image - own), len(fine.FREQUENCY) // len(own))
        # As `binned` does, with the sums under a notch's soft edge in the nearest kept bin.
        nearest = np.searchsorted((FREQUENCY[kept][1:] + FREQUENCY[kept][:-1]) / 2, fine.FREQUENCY)
        response = notched.by_bin().response[fine.RANK, 0]
        other, tensor = (np.bincount(nearest, each, len(kept)) for each in (response * ratio, response))
        sums[:, kept] += (
            np.array([np.divide(other, tensor, out=0 * other, where=tensor > 0), 0 * other + 1]) / bins.sigma[kept] ** 2
        )
    return np.divide(sums[0], sums[1], out=np.zeros(len(FREQUENCY)), where=sums[1] > 0)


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
    ratios = {name: _ratios(parts, name) for name in POLARIZATIONS[1:]}
    return Export(
        Bins.combined(list(parts.values())), statistic, Provenance.of(spans[0].snapshot, shares, given), ratios
    )


def spectra(spans: Sequence[Span], statistic: str, given: Mapping[str, Any]) -> list[Spectrum]:
    """One for each baseline that has any, so that each has a calibration of its own in a fit."""
    measured = [[span] for span in spans if has_spectrum(span)] or [list(spans)]
    return [export(each, statistic, given).spectrum for each in measured]
