"""The export beside pygwb itself, both ways, and the fit's coverage on simulated strain."""

import argparse
import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np

import sgwmon
from benchmarks.harness import DATA, markdown_table, simulate
from benchmarks.processes import PYGWB, make_files, measure, run_pygwb
from benchmarks.programs import SGWMON
from sgwmon.core.names import STATISTICS
from sgwmon.fitting.fit import Choices, fit_spectra
from sgwmon.publishing.export import export
from sgwmon.simulation.scenario import Scenario
from sgwmon.simulation.site import like_site

O3_NOTCHES = DATA / "reference" / "Official_O3_HL_notchlist.txt"
INJECTIONS = {-1: 1.5e-5, 1.5: 5e-6, 4: 4e-7}
"""For each α, an Ω that gives an SNR of 10 or more in ten minutes."""

# Runs in pygwb's environment: Ω and σ for α = 0, 2/3 and 3 from each file, given the α that it was made for.
_POST_PROCESSING = """
import json, sys
import numpy as np
from pygwb.omega_spectra import OmegaSpectrum
from pygwb.postprocessing import calc_Y_sigma_from_Yf_sigmaf

def add_up(file, alpha):
    made_for = dict(alpha=float(sys.argv[1]), fref=float(sys.argv[2]), h0=0.6766, frequencies=file["frequencies"])
    spectra = [OmegaSpectrum(file[key], **made_for) for key in ("point_estimate_spectrum", "sigma_spectrum")]
    return list(map(float, calc_Y_sigma_from_Yf_sigmaf(*spectra, file["frequency_mask"], alpha=alpha, fref=25)))

print(json.dumps([[add_up(np.load(name), alpha) for alpha in (0, 2 / 3, 3)] for name in sys.argv[3:]]))
"""


def _added_by_pygwb(paths: list[Path], alpha: float = 0, reference_frequency: float = 25) -> np.ndarray:
    """Indexed [file, α, Ω or σ]."""
    command = [PYGWB.with_name("python"), "-c", _POST_PROCESSING, alpha, reference_frequency, *paths]
    return np.array(json.loads(measure(command).output))


def _differences(theirs: np.ndarray, ours: np.ndarray) -> tuple[str, str]:
    """The largest, for arrays whose last axis is Ω and σ."""
    omega, sigma = np.moveaxis(np.abs(theirs - ours) / ours[..., 1:], -1, 0)
    return f"{omega.max():.2g}σ", f"{100 * sigma.max():.2g}%"


def _numbers(fit: sgwmon.Fit) -> np.ndarray:
    return np.array([(each.omega, each.sigma) for each in fit.estimates])


def _analyze(path: Path, *words: object) -> np.ndarray:
    """Exports to `path`. Ω and σ, indexed [statistic, α, Ω or σ]."""
    status = json.loads(measure([*SGWMON, "analyze", *words, "--json", "--export", path]).output)
    return np.reshape([(each["omega"], each["sigma"]) for each in status["combined"]["estimates"]], (3, 3, 2))


def pygwb_reads_ours(folder: Path) -> str:
    quiet, site = Scenario(seed=1, omega=3e-6), like_site(Scenario(seed=2))
    cases = {
        "An hour with a background": [make_files(folder / "quiet", quiet, 3600).paths],
        "An hour like a real site": [site_files := make_files(folder / "site", site, 3600).paths],
        "The same, with the O3 notches": [[*site_files, "--notch-list", O3_NOTCHES]],
        "Real strain: 32 s of 2015": [[DATA / "events" / "GW150914"]],
        "Real strain: seven pairs of 95 s, with the O3 notches": [
            [path, path.with_name(path.name.replace("H-H1", "L-L1")), "--notch-list", O3_NOTCHES]
            for path in sorted((DATA / "noise").glob("H-H1*"))
        ],
    }
    rows = []
    for name, analyses in cases.items():
        paths, ours = [], []
        for words in analyses:
            state = ("--state-dir", tempfile.mkdtemp(dir=folder))
            for row, statistic in enumerate(STATISTICS):
                paths.append(folder / f"{len(paths)}.npz")
                ours.append(_analyze(paths[-1], *words, *state, "--statistic", statistic)[row])
        rows.append((name, *_differences(_added_by_pygwb(paths), np.array(ours))))
    return markdown_table(("pygwb adds up our export", "Ω differs by", "σ differs by"), rows)


def _combine(paths: list[Path], parameters: Path, alpha: float, reference_frequency: int) -> Path:
    folder = Path(tempfile.mkdtemp(dir=parameters.parent))
    flags = ["--alpha", alpha, "--fref", reference_frequency, "--param_file", parameters, "--out_path", folder]
    command = [PYGWB.with_name("pygwb_combine"), "--data_path", *paths, *flags]
    subprocess.run(list(map(str, command)), check=True, capture_output=True)
    return next(folder.glob("point_estimate_sigma_spectra_*.npz"))


def we_read_pygwb(folder: Path) -> str:
    files = make_files(folder, Scenario(seed=3, rate=4096, omega=1e-5), 1000)
    logged = run_pygwb(files)
    piped, parameters = next(folder.glob("point_estimate_sigma_*.npz")), next(folder.glob("*_final.ini"))
    ours, theirs = _numbers(sgwmon.fit(piped)), _added_by_pygwb([piped])[0]
    rows = [
        ("pygwb_pipe's file, beside its log", *_differences(np.array([logged.omega, logged.sigma]), ours[0])),
        ("The same, beside its post-processing for each α", *_differences(theirs, ours)),
        (
            "pygwb_combine's file for α = 3 at 50 Hz",
            *_differences(theirs, _numbers(sgwmon.fit(_combine([piped], parameters, 3, 50)))),
        ),
    ]
    halves = [
        folder / f"point_estimate_sigma_{files.scenario.gps + at}-{files.scenario.gps + at + 500}.npz"
        for at in (0, 500)
    ]
    for path in halves:
        start, end = path.stem.rpartition("_")[2].split("-")
        _analyze(path, *files.paths, "--start", start, "--end", end)
    combined = _numbers(sgwmon.fit(_combine(halves, parameters, 0, 25)))
    rows.append(
        ("pygwb_combine of two exports, beside our fit of both", *_differences(combined, _numbers(sgwmon.fit(halves))))
    )
    return markdown_table(("We fit", "Ω differs by", "σ differs by"), rows)


_PARAMETERS = """
[data_specs]
interferometer_list: ["H1", "L1"]
[preprocessing]
new_sample_rate: 1024
segment_duration: {seconds}
[density_estimation]
frequency_resolution: 0.03125
overlap_factor: 0
[postprocessing]
alpha: 0
fref: 25
flow: 20
fhigh: 447.97
[data_quality]
alphas_delta_sigma_cut: ["-5", "0", "3"]
[window_fft_specs]
window_fftgram: hann
[window_fft_welch_specs]
window_fftgram: hann
[gating]
[output]
[local_data]
"""
_PRIORS = {
    "omega_ref": {"__name__": "LogUniform", "kwargs": {"minimum": 1e-7, "maximum": 1e-5}},
    "alpha": {"__name__": "Gaussian", "kwargs": {"mu": 0, "sigma": 3.5}},
}


def _run(program: str, *words: object) -> str:
    """Says how it ended."""
    with tempfile.TemporaryDirectory() as here:
        command = list(map(str, [PYGWB.with_name(program), *words]))
        done = subprocess.run(command, cwd=here, capture_output=True, text=True)
    return f"fails: {done.stderr.strip().splitlines()[-1][:150]}" if done.returncode else "runs"


def later_programs(folder: Path, pieces: int = 4, seconds: int = 120) -> str:
    """Each of pygwb's programs that takes a result, on notched exports of a weak background."""
    files = make_files(folder / "strain", Scenario(seed=4, omega=2e-6), pieces * seconds)
    starts = files.scenario.gps + seconds * np.arange(pieces)
    exports = [folder / f"point_estimate_sigma_{start}-{start + seconds}.npz" for start in starts]
    for start, path in zip(starts, exports, strict=True):
        _analyze(path, *files.paths, "--start", start, "--end", start + seconds, "--notch", "59:61")
    (parameters := folder / "parameters.ini").write_text(_PARAMETERS.format(seconds=seconds))
    combined, plots = _combine(exports, parameters, 0, 25), folder / "plots"
    differences = _differences(_numbers(sgwmon.fit(combined)), _numbers(sgwmon.fit(exports)))
    rows = [("pygwb_combine", "exports", "runs; Ω differs by {} and σ by {}".format(*differences))]
    plots.mkdir()
    cut = next(combined.parent.glob("delta_sigma_cut_*"))
    outcome = _run("pygwb_stats", "-c", combined, "-dsc", cut, "-pf", parameters, "-pd", plots)
    rows.append(("pygwb_stats", "their combination", f"{outcome}; {len(list(plots.glob('*.png')))} plots"))
    priors = {name: prior | {"__prior__": True, "__module__": "bilby.core.prior"} for name, prior in _PRIORS.items()}
    (folder / "priors.json").write_text(json.dumps(priors))
    # pygwb_combine leaves NaN in the notches, which pygwb_pe drops; then the mask no longer fits.
    (notches := folder / "notches.txt").write_text("59, 61, mains\n1000, 1001, outside the band\n")
    listed = ["--notch_list_path", notches]
    for name, path, notching in (("an export", exports[0], []), ("their combination", combined, listed)):
        out = Path(tempfile.mkdtemp(dir=folder))
        flags = "--model_prior_file", folder / "priors.json", *notching, "--outdir", out
        outcome = _run("pygwb_pe", "--input_file", path, "--quantiles", "[0.05, 0.5, 0.95]", *flags)
        for result in out.glob("*_result.json"):
            theirs, ours = json.loads(result.read_text()), sgwmon.fit(path, lowest_omega=1e-7).log_bayes_factor
            outcome += (
                f"; ln B {theirs['log_bayes_factor']:.2f} ± {theirs['log_evidence_err']:.2f}, and ours {ours:.2f}"
            )
        rows.append(("pygwb_pe", name, outcome))
    rows.append(("pygwb_html", "those plots", _run("pygwb_html", "--output-dir", folder, "--plot-dir", plots)))
    return markdown_table(("Program", "On", "Outcome"), rows)


def coverage(trials: int, minutes: int) -> str:
    rows = []
    for first_seed, (alpha, omega) in zip(range(0, 3 * trials, trials), INJECTIONS.items(), strict=True):
        fits = []
        for seed in range(first_seed, first_seed + trials):
            snapshot = simulate(Scenario(seed=seed, omega=omega, alpha=alpha), minutes).snapshot
            spectrum = export(snapshot.spans(["H1L1"]), "rank", {}).spectrum
            fit = fit_spectra([spectrum], Choices(alpha=(alpha,)))
            found, posterior = fit.estimates[0], fit.posterior
            deviate, inside = (found.omega - omega) / found.sigma, posterior.credibility(omega, alpha) < 0.9
            fits.append((found.snr, found.omega / omega, posterior.alpha_90.median, deviate, inside))
        snr, ratio, slope, deviate, inside = np.array(fits).T
        means = (f"{each.mean():.3f} ± {each.std() / trials**0.5:.3f}" for each in (ratio, slope))
        rows.append((alpha, f"{snr.mean():.0f}", *means, f"{deviate.std():.2f}", f"{inside.sum():.0f} of {trials}"))
    return markdown_table(("α", "SNR", "Ω over the truth", "α found", "Scatter over σ", "In the 90% region"), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=("pygwb", "programs", "coverage"), nargs="?", default="pygwb")
    parser.add_argument("--trials", type=int, default=100, help="for each α")
    parser.add_argument("--minutes", type=int, default=10, help="of each trial")
    arguments = parser.parse_args()
    if arguments.study == "coverage":
        print(coverage(arguments.trials, arguments.minutes))
        return
    for study in (later_programs,) if arguments.study == "programs" else (we_read_pygwb, pygwb_reads_ours):
        with tempfile.TemporaryDirectory() as folder:
            print(study(Path(folder)), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
