"""The paper's figures 1 to 4, drawn again."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.statistics import paper
from sgwmon.core.names import STATISTICS, VIEWS
from sgwmon.results import diagnostics

_CREDIT = "strain: GWOSC, CC BY 4.0"


def draw(path: Path) -> None:
    figure = Figure(figsize=(11, 8), layout="constrained")
    (one, two), (three, four) = figure.subplots(2, 2)
    snrs = np.linspace(0.1, 0.5, 9)
    curves = {
        name: np.array([paper.correlations(noise, snr, 200) for snr in snrs]) for name, noise in paper.NOISES.items()
    }
    for name, values, marker in zip(STATISTICS, curves["Gaussian"].T, "os^", strict=True):
        one.plot(snrs, values, marker=marker, label=name)
    one.set(title="1. Correlation in Gaussian noise", xlabel="Signal ÷ noise amplitude", ylabel="Correlation")
    for (name, values), marker in zip(curves.items(), "os^d", strict=True):
        two.plot(snrs, values[:, 0] / values[:, 2], marker=marker, label=name)
    two.set(
        title="2. Efficiency of the sign test", xlabel="Signal ÷ noise amplitude", ylabel="Sign ÷ linear", ylim=(0, 1.8)
    )

    events = {name: paper.event(name).snapshot for name in ("GW150914", "LVT151012")}
    layer = diagnostics.layers(events["GW150914"], "H1L1", "sign", 0.0).layers[paper.MAINS_LAYER.position]
    for view, colour in zip(layer.autocorrelation, ("C0", "C1"), strict=True):
        three.plot(view.lag, view.direct, ".", color=colour, alpha=0.5, label=f"{view.view}, direct")
        three.plot(view.lag, view.product, color=colour, label=f"{view.view}, product")
    three.set(title=f"3. GW150914, 32–64 Hz ({_CREDIT})", xlabel="Lag (s)", ylabel="a(τ), in bins of 0.25 s")
    for (name, snapshot), marker in zip(events.items(), "os", strict=True):
        for view, style, colour in zip(VIEWS, ("--", "-"), ("C0", "C1"), strict=True):
            ratios = snapshot.baselines["H1L1"].total_ratios
            own = [
                (r.time_scale, r.value, r.error)
                for r in ratios
                if (r.f_low, r.view, r.estimator) == (32, view, "product")
            ]
            four.errorbar(
                *zip(*own, strict=True), linestyle=style, marker=marker, color=colour, label=f"{name}, {view}"
            )
    four.set(title=f"4. 32–64 Hz ({_CREDIT})", xlabel="Time scale $T_s$ (s)", ylabel="Variance ratio v", ylim=(0, None))
    for axes in figure.axes:
        axes.legend(ncols=2)
        axes.grid(alpha=0.3)
    figure.savefig(path, dpi=100)
