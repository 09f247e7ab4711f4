"""How well witnesses name causes, and how true the magnetic budget is: `python -m benchmarks.statistics.witnesses`."""

from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import astuple, dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks.harness import markdown_table, run_blocks
from sgwmon.alerts.alert import Thresholds, fire
from sgwmon.core.block import Block
from sgwmon.correlation.additive import Additive, total
from sgwmon.correlation.fine import Notched
from sgwmon.engine.engine import Analysis
from sgwmon.live.recorder import Recorder
from sgwmon.live.vitals import Vitals
from sgwmon.live.witnesses.worker import LiveWitnesses
from sgwmon.results.status import Status
from sgwmon.simulation.scenario import InjectedComb, InjectedLine, Scenario, SharedNoise
from sgwmon.simulation.simulator import Simulator
from sgwmon.simulation.surroundings import Surroundings, WitnessedSimulator
from sgwmon.store.database import RunSettings
from sgwmon.store.folder import open_store
from sgwmon.store.witnesses.file import WitnessFile
from sgwmon.witnesses.budget import terms, whole_shift
from sgwmon.witnesses.causes import LOOKS, coherence_in, sighting
from sgwmon.witnesses.coherence import Coherence, CoherenceTest, cohere
from sgwmon.witnesses.field import FIELD_FREQUENCY, cross_field
from sgwmon.witnesses.roster import PowerLaw, Roster
from sgwmon.witnesses.transforms import segments_of

GPS = Scenario().gps
TWENTY = Roster(tuple(f"H1:PEM-SENSOR_{number}" for number in range(20)))
CULPRIT = TWENTY.channels[0]
MAGNETOMETERS = {"H1:PEM-MAG_X": 0.305, "L1:PEM-MAG_X": 0.305}


@dataclass(frozen=True)
class Monitor:
    """A recorder and its witnesses in this thread, with nothing left to timing."""

    recorder: Recorder
    witnesses: LiveWitnesses

    def feed(self, items: Iterable[Block]) -> Status:
        for item in items:
            if item.channel:
                self.witnesses.take(item)
            else:
                self.recorder.ingest(item)
                self.witnesses.catch_up()
        self.witnesses.catch_up()
        return self.recorder.snapshot.status()


@contextmanager
def monitor(roster: Roster, folder: Path | None = None, time_shift: int = 0) -> Iterator[Monitor]:
    with open_store(folder) as store, closing(WitnessFile(folder)) as file:
        witnesses, detectors = LiveWitnesses(file, roster, stale_seconds=3600), ("H1", "L1")
        settings = RunSettings(Analysis(detectors, time_shift), "mqtt")
        with closing(Recorder(store, settings, Thresholds(), Vitals(detectors, 30), witnesses)) as recorder:
            recorder.recover()
            yield Monitor(recorder, witnesses)


def minute_sums(simulator: WitnessedSimulator, minutes: int) -> dict[str, dict[int, Coherence]]:
    """Each witness's sums with the first detector's strain, by the GPS start of their minute."""
    sums: dict[str, dict[int, Coherence]] = {channel: {} for channel in simulator.roster.channels}
    for start in range(0, minutes * 60, 60):
        strain = segments_of([next(simulator.blocks(start + 60, 60, start))], GPS + start)
        for each in simulator.witness_blocks(start, start + 60):
            sums[each.channel][GPS + start] = cohere(strain, segments_of([each], GPS + start))
    return sums


@dataclass(frozen=True)
class Tracings(Additive):
    found: int = 0
    """Noises that an alert or a check would report."""
    traced: int = 0
    """Of those, how many named the culprit at once."""
    trials: int = 0
    blamed: int = 0
    """Trials in which any of the other nineteen was named, at any look."""


def _trace_alerts(scenario: Scenario, minutes: int, more_bands: Iterable[tuple[int, int]] = ()) -> Tracings:
    """With the alerts that the engine really fires. The innocent are also tried in `more_bands`."""
    simulator = WitnessedSimulator(scenario, TWENTY)
    alerts = run_blocks(simulator.blocks(minutes * 60 + 8, 60)).snapshot.alerts
    sums = minute_sums(simulator, minutes)
    traced = sum(bool(sighting(alert, sums[CULPRIT], int(alert.since_gps))) for alert in alerts)
    trials = [*alerts, *(fire("H1L1", GPS + 600, band, None, 0, 0, "") for band in more_bands)]
    blamed = sum(
        any(
            sighting(alert, sums[name], int(alert.since_gps) + later) for name in TWENTY.channels[1:] for later in LOOKS
        )
        for alert in trials
    )
    return Tracings(len(alerts), traced, len(trials), blamed)


def trace_lines(seed: int, lines: int = 30, minutes: int = 20) -> Tracings:
    """New shared lines of 2% to 10% of their layer, in glitchy strain. Each starts at a time of its own."""
    drawn = np.random.default_rng(seed).uniform([20, 0.02, 690], [440, 0.1, 750], (lines, 3))
    new = (InjectedLine(frequency, share, wander=0.003, start=start) for frequency, share, start in drawn.tolist())
    return _trace_alerts(
        Scenario(seed, glitches_per_minute=2, lines=(InjectedLine(60, 0.1, wander=0.01), *new)), minutes
    )


def trace_broadband(seed: int, minutes: int = 20) -> Tracings:
    """New shared noise with a correlation of 0.1, over an octave that the seed chooses."""
    low = 20 + 10 * (seed % 8)
    scenario = Scenario(seed, glitches_per_minute=2, shared_noise=SharedNoise(0.1, low, 2 * low, start=780))
    return _trace_alerts(scenario, minutes, pairwise(np.geomspace(20, 448, 16).astype(int).tolist()))


def trace_combs(seed: int, combs: int = 25, minutes: int = 16) -> Tracings:
    """Combs whose teeth hold 0.05% of their layer. The first is on whole hertz, and so meets the mains."""
    drawn = np.random.default_rng(seed).uniform([0.9, 0], [2.5, 1], (combs - 1, 2))
    every = tuple(InjectedComb(spacing, offset, 0.0005) for spacing, offset in [(1, 0), *drawn.tolist()])
    sums = minute_sums(WitnessedSimulator(Scenario(seed, ("H1",), glitches_per_minute=2, combs=every), TWENTY), minutes)
    evidence, found = {channel: CoherenceTest(total(own.values())) for channel, own in sums.items()}, Tracings()
    for comb in every:
        teeth = [(tooth - 1 / 64, tooth + 1 / 64) for tooth in comb.teeth]
        named = {channel for channel, each in evidence.items() if coherence_in(each, teeth)}
        found += Tracings(1, CULPRIT in named, 1, bool(named - {CULPRIT}))
    return found


def magnetic_roster(kappa: float, beta: float) -> Roster:
    return Roster(tuple(MAGNETOMETERS), MAGNETOMETERS, dict.fromkeys(("H1", "L1"), PowerLaw(kappa, beta)))


def with_and_without(scenario: Scenario, roster: Roster, minutes: int, field: Surroundings) -> tuple[Status, Status]:
    """The status of a monitor on strain that the field couples to, and on the same noise without it."""
    seconds = minutes * 60 + 8
    with monitor(roster) as coupled:
        status = coupled.feed(WitnessedSimulator(scenario, roster, field).all_blocks(seconds, 60))
    return status, run_blocks(Simulator(scenario).blocks(seconds, 60)).snapshot.status()


def null_pulls(seed: int, trials: int, minutes: int = 1) -> np.ndarray:
    """Budgets over their errors, with loud and glitchy local fields and no shared one. Indexed [trial, α]."""
    roster, span = (
        magnetic_roster(1, 2.67),
        run_blocks(Simulator(Scenario(seed)).blocks(130, 60)).snapshot.span("H1L1"),
    )
    response = Notched(span.reading.by_frequency, ()).cells.response
    simulator = WitnessedSimulator(
        Scenario(seed, omega=1e-4), roster, Surroundings(schumann=0, local_field=3, sensor_noise=1)
    )
    fields = []
    for start in range(0, trials * minutes * 60, 60):
        first, second = (segments_of([each], GPS + start) for each in simulator.witness_blocks(start, start + 60))
        fields.append(cross_field(first, second, np.ones(3, bool)))
    coupling = roster.couplings["H1"].at(FIELD_FREQUENCY) ** 2
    summed = (total(fields[first : first + minutes]) for first in range(0, len(fields), minutes))
    shifts = [whole_shift(terms("H1L1", field, response, 60), coupling) for field in summed]
    return np.array([shift.omega[1] / shift.sigma[1] for shift in shifts])


def _budget_rows() -> Iterator[tuple[object, ...]]:
    quiet, loud = Surroundings(), Surroundings(sensor_noise=0.5)
    for kappa, beta, minutes, field in (
        (30, 2.67, 30, quiet),
        (5, 1, 30, quiet),
        (300, 5, 30, quiet),
        (25, 2.67, 60, loud),
    ):
        ratios, moved = [], []
        for seed in range(2):
            coupled, plain = with_and_without(Scenario(seed), magnetic_roster(kappa, beta), minutes, field)
            shift = coupled.estimate("rank").omega - plain.estimate("rank").omega
            budget = next(each for each in coupled.baselines[0].magnetic if (each.statistic, each.alpha) == ("rank", 0))
            ratios.append(budget.omega / shift)
            moved.append(shift / coupled.estimate("rank").sigma)
        yield (
            kappa,
            beta,
            field.sensor_noise,
            minutes,
            f"{np.mean(moved):.1f}",
            " ".join(f"{each:.2f}" for each in ratios),
        )


def main() -> None:
    studies = (("lines", trace_lines, 5), ("broadband noise", trace_broadband, 7), ("combs", trace_combs, 4))
    found = [(name, sum(map(study, range(seeds)), Tracings())) for name, study, seeds in studies]
    rows = [(name, *astuple(each)) for name, each in found]
    print(
        markdown_table(("Noise", "Reported", "Traced at once", "Trials", "Another named"), rows), end="\n\n", flush=True
    )
    header = ("κ", "β", "Sensor noise", "Minutes", "True shift ÷ σ", "Budget ÷ true shift")
    print(markdown_table(header, _budget_rows()), end="\n\n", flush=True)
    pulls = null_pulls(0, 600)
    print(
        f"Local fields alone, {len(pulls)} budgets ÷ their errors, by α:",
        f"mean {pulls.mean(axis=0).round(2)}, scatter {pulls.std(axis=0).round(2)}",
    )


if __name__ == "__main__":
    main()
