"""Spectra and a choice of models in, the fit's document out."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sgwmon import __version__
from sgwmon.core.names import ALPHAS
from sgwmon.errors import SgwmonError, UsageError
from sgwmon.fitting import posterior
from sgwmon.fitting.broken import BrokenPowerLaw, broken_power_law
from sgwmon.fitting.combining import calibration_groups, check_independent
from sgwmon.fitting.likelihood import Group, Likelihood, TabulatedModel, power_law
from sgwmon.fitting.spectrum import HUBBLE, Origin, Spectrum
from sgwmon.physics import limits
from sgwmon.physics.background import REFERENCE_FREQUENCY

_CLEAR = 5.0  # SNR
_TOO_NEGATIVE = -5.0  # SNR; noise gives it 3 times in 1e7


@dataclass(frozen=True)
class Choices:
    """What to fit, and with which priors."""

    alpha: tuple[float, ...] = ALPHAS
    reference_frequency: float = REFERENCE_FREQUENCY
    calibration: tuple[float, ...] = (0.0,)
    """The relative 1σ error: one for all the spectra, or one for each."""
    lowest_omega: float = posterior.LOWEST_OMEGA
    hubble: float | None = None
    """In km/s/Mpc. By default the spectra's own if they agree, and otherwise ours."""
    model: TabulatedModel | None = None
    polarization: str = "tensor"
    broken: bool = False
    highest_omega: float | None = None
    """Where the prior of a Bayes factor and of a broken power law ends."""


@dataclass(frozen=True)
class Amplitude:
    """Ω at the reference frequency. The calibration error is in the two Bayesian limits, and in nothing else."""

    omega: float
    sigma: float
    snr: float
    p_value: float
    upper_limit_95: float
    """Feldman and Cousins'."""
    bayesian_upper_limit_95: float
    """For a flat prior."""
    log_uniform_upper_limit_95: float | None
    """None if the data rule out the whole prior."""
    log_bayes_factor: float
    """Of this shape against noise alone, for the log-uniform prior."""


@dataclass(frozen=True)
class PowerLawEstimate(Amplitude):
    alpha: float


@dataclass(frozen=True)
class ModelEstimate(Amplitude):
    """The amplitude of a tabulated spectrum, and the same as a factor on the table."""

    name: str
    reference_frequency: float
    """The fit's own, unless the table is zero there; then where the table peaks."""
    scale: float
    scale_sigma: float
    scale_upper_limit_95: float
    """For a flat prior. Below 1, the model is ruled out."""


@dataclass(frozen=True)
class Fit:
    """The document that `sgwmon fit --json` prints."""

    version: str
    suspect: bool
    simulated: bool
    warnings: list[str]
    """What a reader must know before any number."""
    notes: list[str]
    """What was assumed or converted."""
    inputs: list[Origin]
    hubble_constant: float
    """In km/s/Mpc."""
    reference_frequency: float
    calibration: list[float]
    lowest_omega: float
    estimates: list[PowerLawEstimate]
    model: ModelEstimate | None
    posterior: posterior.Posterior
    log_bayes_factor: float
    """The natural logarithm, for a power law of any α against noise alone."""
    highest_omega: float
    polarization: str
    broken: BrokenPowerLaw | None

    def estimate(self, alpha: float = 0.0) -> PowerLawEstimate:
        """The estimate for one of the values of α that were asked for."""
        nearest = min(self.estimates, key=lambda each: abs(each.alpha - alpha))
        if not math.isclose(nearest.alpha, alpha, abs_tol=0.01):
            raise SgwmonError(f"α = {alpha:g} was not fitted")
        return nearest


def _highest_omega(groups: Sequence[Group], choices: Choices) -> float:
    """The usual end of the prior, unless that would cut off a clear signal or lie below the start."""
    if choices.highest_omega:
        if choices.highest_omega <= choices.lowest_omega:
            raise UsageError(f"highest_omega must lie above lowest_omega, which is {choices.lowest_omega:g}")
        return choices.highest_omega
    spectra = [each for group in groups for each in group.spectra]
    # Octaves, since a signal of any shape shows in one, and a steep one is small at the reference frequency.
    octaves = np.unique(np.concatenate([np.log2(each.frequency) // 1 for each in spectra]))
    means = (Likelihood.of(groups, partial(lambda n, frequency: np.log2(frequency) // 1 == n, n)) for n in octaves)
    is_loud = any(each.snr > _CLEAR and 3 * each.omega > posterior.HIGHEST_OMEGA for each in means)
    return 1.0 if is_loud or choices.lowest_omega >= posterior.HIGHEST_OMEGA else posterior.HIGHEST_OMEGA


def _amplitude(likelihood: Likelihood, lowest: float, highest: float) -> Amplitude:
    snr, sigma = likelihood.snr, likelihood.sigma
    return Amplitude(
        likelihood.omega,
        sigma,
        snr,
        limits.p_value(snr),
        limits.feldman_cousins_limit(snr) * sigma,
        posterior.flat_limit(likelihood),
        posterior.log_uniform_limit(likelihood, lowest),
        float(likelihood.log_bayes_factor(lowest, highest)),
    )


def _power_law_estimate(groups: Sequence[Group], alpha: float, choices: Choices, highest: float) -> PowerLawEstimate:
    likelihood = Likelihood.of(groups, power_law(alpha, choices.reference_frequency))
    return PowerLawEstimate(**vars(_amplitude(likelihood, choices.lowest_omega, highest)), alpha=alpha)


def _model_estimate(groups: Sequence[Group], table: TabulatedModel, choices: Choices, highest: float) -> ModelEstimate:
    reference = choices.reference_frequency
    if not table.at(np.array(reference)):
        reference = float(table.frequency[table.omega.argmax()])
    predicted = float(table.at(np.array(reference)))
    likelihood = Likelihood.of(groups, lambda frequency: table.at(frequency) / predicted)
    if not 0 < likelihood.sigma < math.inf:
        rows = f"{table.frequency[0]:g} to {table.frequency[-1]:g} Hz"
        raise SgwmonError(f"the model {table.name}, from {rows}, is zero at every frequency that was measured")
    found = _amplitude(likelihood, choices.lowest_omega, highest)
    return ModelEstimate(
        **vars(found),
        name=table.name,
        reference_frequency=reference,
        scale=found.omega / predicted,
        scale_sigma=found.sigma / predicted,
        scale_upper_limit_95=found.bayesian_upper_limit_95 / predicted,
    )


def _doubts(origins: Sequence[Origin], estimates: Sequence[Amplitude]) -> Iterator[str]:
    """Every reason not to trust the fit."""
    for origin in origins:
        if origin.suspect:
            yield from (f"{origin.name} is SUSPECT. {doubt}".strip() for doubt in origin.doubts or [""])
    if (lowest := min(each.snr for each in estimates)) < _TOO_NEGATIVE:
        yield f"The fit is SUSPECT. Ω is {-lowest:.1f}σ below zero, which no background gives."


def _labels(origins: Sequence[Origin]) -> Iterator[str]:
    if any(origin.simulated for origin in origins):
        yield "SIMULATED strain."
    yield from dict.fromkeys(origin.injected for origin in origins if origin.injected)
    for shift in sorted({origin.time_shift for origin in origins} - {0}):
        yield f"TIME-SHIFTED by {shift} s: a null test, not a measurement."


def _notes(spectra: Sequence[Spectrum], hubble: float, choices: Choices) -> Iterator[str]:
    for spectrum in spectra:
        yield from (f"{spectrum.origin.name}: {note}" for note in spectrum.origin.notes)
        if spectrum.hubble != hubble:
            yield f"{spectrum.origin.name}: converted from H₀ = {spectrum.hubble:g} to {hubble:g} km/s/Mpc."
    if choices.model and choices.model.hubble not in (None, hubble):
        yield f"{choices.model.name}: converted from H₀ = {choices.model.hubble:g} to {hubble:g} km/s/Mpc."
    if not any(choices.calibration):
        yield "The limits hold no calibration error. In O3 it was 0.148 for H1L1, 0.123 for H1V1 and 0.108 for L1V1."


def fit_spectra(spectra: Sequence[Spectrum], choices: Choices) -> Fit:
    """Raises SgwmonError if the spectra cannot be combined."""
    check_independent(spectra)
    stated = {spectrum.hubble for spectrum in spectra}
    hubble = choices.hubble or (stated.pop() if len(stated) == 1 else HUBBLE)
    converted = [spectrum.for_hubble(hubble).for_polarization(choices.polarization) for spectrum in spectra]
    groups, model = calibration_groups(converted, choices.calibration), choices.model
    model = model and replace(model, omega=model.omega * ((model.hubble or hubble) / hubble) ** 2)
    lowest, highest = choices.lowest_omega, _highest_omega(groups, choices)
    estimates = [_power_law_estimate(groups, alpha, choices, highest) for alpha in choices.alpha]
    origins = [spectrum.origin for spectrum in spectra]
    doubts = list(_doubts(origins, estimates))
    return Fit(
        version=__version__,
        suspect=bool(doubts),
        simulated=any(origin.simulated for origin in origins),
        warnings=[*_labels(origins), *doubts],
        notes=list(_notes(spectra, hubble, choices)),
        inputs=origins,
        hubble_constant=hubble,
        reference_frequency=choices.reference_frequency,
        calibration=list(choices.calibration),
        lowest_omega=choices.lowest_omega,
        estimates=estimates,
        model=_model_estimate(groups, model, choices, highest) if model else None,
        posterior=posterior.joint_posterior(groups, choices.reference_frequency, lowest),
        log_bayes_factor=posterior.log_bayes_factor(groups, choices.reference_frequency, lowest, highest),
        highest_omega=highest,
        polarization=choices.polarization,
        broken=broken_power_law(groups, lowest, highest) if choices.broken else None,
    )
