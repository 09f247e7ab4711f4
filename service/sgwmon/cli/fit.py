"""`sgwmon fit`"""

import json
from argparse import Namespace
from collections.abc import Iterator

from sgwmon.api.fitting import fit
from sgwmon.core.names import alpha_label
from sgwmon.fitting.broken import BrokenPowerLaw
from sgwmon.fitting.fit import Amplitude, Fit, ModelEstimate
from sgwmon.fitting.spectrum import Origin
from sgwmon.settings.fit_values import OPTIONS
from sgwmon.settings.table import Settings


def _input(origin: Origin) -> str:
    facts = [
        "+".join(origin.baselines),
        origin.statistic and f"{origin.statistic} statistic",
        origin.start and origin.end and f"GPS {origin.start:.0f} to {origin.end:.0f}",
        origin.live_seconds and f"{origin.live_seconds:.0f} s live",
        {True: "SUSPECT", False: "no check fails", None: "not checked by sgwmon"}[origin.suspect],
    ]
    return f"{origin.name}: {', '.join(str(fact) for fact in facts if fact)}"


def _row(label: str, found: Amplitude) -> str:
    log_uniform = f"{found.log_uniform_upper_limit_95:.2e}" if found.log_uniform_upper_limit_95 else "none"
    return (
        f"  {label:>6}{found.omega:>11.2e}{found.sigma:>11.2e}{found.snr:>8.2f}"
        f"{found.bayesian_upper_limit_95:>18.2e}{log_uniform:>14}{found.log_bayes_factor:>9.2f}"
    )


def _any_alpha(fit: Fit) -> Iterator[str]:
    posterior = fit.posterior
    limits = f"{posterior.bayesian_upper_limit_95:>48.2e}{posterior.log_uniform_upper_limit_95:>14.2e}"
    omega, alpha = posterior.omega_90, posterior.alpha_90
    yield f"  {'any':>6}{limits}{fit.log_bayes_factor:>9.2f}"
    yield ""
    yield f"90% intervals with α free: Ω {omega.low:.2e} to {omega.high:.2e}, α {alpha.low:.2f} to {alpha.high:.2f}."


def _model(model: ModelEstimate) -> str:
    return (
        f"The model, whose row is for {model.reference_frequency:g} Hz, fits as {model.scale:.3g} ± "
        f"{model.scale_sigma:.3g} times {model.name}; the limit is {model.scale_upper_limit_95:.3g} times."
    )


def _broken(found: BrokenPowerLaw) -> Iterator[str]:
    yield f"A broken power law has ln B = {found.log_bayes_factor:.2f}. Medians and 90% intervals:"
    intervals = found.omega_90, found.break_frequency_90, found.alpha_1_90, found.alpha_2_90
    for name, each in zip(("Ω at the break", "the break, in Hz", "α below", "α above"), intervals, strict=True):
        yield f"  {name:<18}{each.median:>10.3g}   {each.low:.3g} to {each.high:.3g}"


def _lines(fit: Fit) -> Iterator[str]:
    yield from (*fit.warnings, *map(_input, fit.inputs), "")
    calibration = ", ".join(f"{width:g}" for width in fit.calibration)
    kind = "Ω" if fit.polarization == "tensor" else f"{fit.polarization.capitalize()} Ω"
    conventions = f"{fit.reference_frequency:g} Hz, H₀ = {fit.hubble_constant:g} km/s/Mpc"
    yield f"{kind} at {conventions}, calibration error {calibration}"
    yield f"  {'α':>6}{'Ω':>11}{'σ':>11}{'SNR':>8}{'95% limit: flat':>18}{'log-uniform':>14}{'ln B':>9}"
    yield from (_row(alpha_label(each.alpha), each) for each in fit.estimates)
    if fit.model:
        yield _row("model", fit.model)
    yield from _any_alpha(fit)
    if fit.model:
        yield _model(fit.model)
    if fit.broken:
        yield from _broken(fit.broken)
    yield f"The log-uniform prior starts at {fit.lowest_omega:g}."
    yield f"B is the Bayes factor of a signal against noise, with that prior ending at {fit.highest_omega:g}."
    yield from fit.notes


def run(arguments: Namespace, settings: Settings) -> None:
    numbers = {name: value for name, value in vars(arguments).items() if name in OPTIONS and value is not None}
    result = fit(*arguments.files, model=arguments.model, **numbers)
    print(json.dumps(result, default=vars, allow_nan=False) if arguments.json else "\n".join(_lines(result)))
