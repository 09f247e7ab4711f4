"""False line alerts in weeks like a site's, and how soon a real one is named.

The weeks are drawn as the search for lines sees them: the transform of each 32 s, from the simulator's own forests,
calibration lines, mains, glitches, arches and locks. From there on all is the product's code. Each H1 is paired with
every L1. `--hours` runs simulated strain through the whole engine beside the drawn sites of the same seed.
"""

import argparse
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path

import h5py
import numpy as np
from scipy import fft, signal

from benchmarks.harness import DATA, as_the_product, markdown_table
from sgwmon.alerts.alert import Alert, Thresholds
from sgwmon.alerts.line import LineWatch
from sgwmon.conditioning.grid import INTERVAL, LAYERS, RATE
from sgwmon.conditioning.lines import BINS, SEGMENT, SEGMENT_ENDS, FineSpectrum, find_lines, shared_lines, spectrum_of
from sgwmon.conditioning.spectrum import FREQUENCY as COARSE
from sgwmon.core.block import TICKS, Block, Flags
from sgwmon.correlation.interval import LINE_WINDOWS, Evidence, SharedLine, with_courses
from sgwmon.engine.engine import Analysis, Engine
from sgwmon.engine.track import Track
from sgwmon.simulation.draws import HOP
from sgwmon.simulation.noise import layer_power, noise_spectrum
from sgwmon.simulation.scenario import InjectedLine, Scenario
from sgwmon.simulation.simulator import Simulator
from sgwmon.simulation.site import CALIBRATION_LINES, LOCKS, MAINS, like_site
from sgwmon.simulation.tones import ForestAtSite
from sgwmon.simulation.transients import add_arches, add_glitches

GPS, DAY = Scenario().gps, 86400
FIRST_BIN = LAYERS[0].f_low * SEGMENT
FREQUENCY = (FIRST_BIN + np.arange(BINS)) / SEGMENT
Minutes = Iterable[tuple[int, Evidence]]
"""Each with the GPS time of its end."""


def _hann(samples: int) -> np.ndarray:
    window = np.hanning(samples + 1)[:-1]
    return window * np.sqrt(2 * SEGMENT / samples / np.sum(window**2))


@cache
def _continua(detector: str) -> list[np.ndarray]:
    """What the whitening takes for the continuum in some simulated minutes, false hill and all."""
    track = Track(detector, print)
    for block in Simulator(replace(like_site(Scenario(detectors=(detector,))), forests=())).blocks(300, 60):
        track.add(block)
    return [np.interp(FREQUENCY, COARSE, stride.whitener.continuum) for stride in list(track.strides.values())[20::5]]


class DrawnSite:
    def __init__(self, detector: str, seed: int, twin: bool = False) -> None:
        """A `twin` has each of its resonances within 2 mHz of one of H1's."""
        self._detector, self._scenario = detector, like_site(Scenario(seed=seed))
        self._forest = ForestAtSite(self._scenario, 0, detector)
        if twin:
            beside = ForestAtSite(self._scenario, 0, "H1").frequencies
            self._forest.frequencies = beside + np.random.default_rng(seed).uniform(-0.002, 0.002, len(beside))
        tones = [line for line in (*CALIBRATION_LINES, *MAINS) if detector in line.detectors and line.frequency > 16.2]
        frequency = np.array([*self._forest.frequencies, *(line.frequency for line in tones)])
        share = np.array([*self._forest.shares, *(line.share for line in tones)])
        self._powers = np.array([layer_power(detector, at) for at in frequency]) * share / (1 - share)
        self._wanders = [line.wander for line in tones]
        nearest = np.rint(frequency * SEGMENT).astype(int)
        self._offsets = frequency - nearest / SEGMENT
        self._nearest = nearest / SEGMENT
        self._bins = (nearest[:, np.newaxis] + fft.fftfreq(SEGMENT, 1 / SEGMENT).astype(int) - FIRST_BIN).clip(
            0, BINS - 1
        )
        self._asd = np.sqrt(noise_spectrum(detector, FREQUENCY) / 3).astype(np.float32)

    def _envelopes(self, start: int, seconds: int, random: np.random.Generator) -> np.ndarray:
        """Each line's complex amplitude in one lock, about its nearest bin, indexed [line, second]."""
        time, rows = start + np.arange(seconds), []
        for width in self._forest.widths:
            pole, kicks = np.exp(-np.pi * width), random.standard_normal(2 * seconds).view(complex) / np.sqrt(2)
            kicks[1:] *= np.sqrt(1 - pole**2)
            rows.append(signal.lfilter([1], [1, -pole], kicks) * 2 ** (random.standard_normal() / 2))
        for wander in self._wanders:
            periods = 40 * 15 ** random.random((8, 1))
            swings = periods * np.sin(2 * np.pi * (time / periods + random.random((8, 1))))
            rows.append(np.exp(1j * wander / 2 * swings.sum(axis=0)))
        turning = np.exp(2j * np.pi * np.outer(self._offsets, time))
        return np.array(rows) * turning * np.sqrt(self._powers / 2)[:, np.newaxis]

    def lock(self, start: int, seconds: int) -> Iterator[list[FineSpectrum]]:
        """The spectra that each minute adds."""
        random = np.random.default_rng([self._scenario.seed, start, *self._detector.encode()])
        envelopes, continua = self._envelopes(start, seconds, random), _continua(self._detector)
        slow, fast = _hann(SEGMENT), (_hann(SEGMENT * RATE) * 1e21).astype(np.float32)
        transients, made = np.zeros(2 * HOP * RATE, np.float32), 0  # they end a hop after the second `made`
        for minute in range(0, seconds, INTERVAL):
            spectra = []
            for end in sorted(minute + (each or INTERVAL) for each in SEGMENT_ENDS):
                while made < end:
                    transients = np.concatenate([transients[-4 * HOP * RATE :], np.zeros(HOP * RATE, np.float32)])
                    piece, made = transients[-2 * HOP * RATE :], made + HOP
                    add_glitches(piece, self._scenario.glitches_per_minute, self._detector, random)
                    add_arches(piece, self._scenario.arches_per_minute, self._detector, random)
                if end < INTERVAL:  # the whitening is warming up
                    continue
                white = random.standard_normal(2 * BINS + 4, np.float32).view(np.complex64)
                transform = ((white[1:-1] - (white[:-2] + white[2:]) / 2) * self._asd).astype(complex)
                turned = np.exp(2j * np.pi * (self._nearest * (start + end) % 1))[:, np.newaxis]
                np.add.at(transform, self._bins, fft.fft(envelopes[:, end - SEGMENT : end] * slow) * turned)
                last = len(transients) - (made + HOP - end) * RATE
                if (part := transients[last - SEGMENT * RATE : last]).any():
                    transform += fft.rfft(part * fast)[FIRST_BIN : FIRST_BIN + BINS] * np.float32(1e-21)
                spectra.append(spectrum_of(transform, continua[random.integers(len(continua))], GPS + start + end))
            yield spectra

    def minutes(self, seconds: int, first_lock: int) -> Iterator[tuple[int, list[FineSpectrum], list[tuple]]]:
        """The end of each minute, the long window's spectra, and the lines of both windows."""
        for start in range(first_lock * LOCKS.period, seconds, LOCKS.period):
            kept: deque[FineSpectrum] = deque(maxlen=len(SEGMENT_ENDS) * LINE_WINDOWS[-1] // INTERVAL)
            for spectra in self.lock(start, min(LOCKS.length, seconds - start)):
                kept += spectra
                windows = [[each for each in kept if each.end > kept[-1].end - window] for window in LINE_WINDOWS]
                yield kept[-1].end, windows[-1], [find_lines(window) for window in windows]


def paired(first: tuple, second: tuple) -> tuple[int, Evidence]:
    """One minute of two sites. Pairs under 0.2% of their layer, which change no alert, are left out for speed."""
    (gps, spectra, lines), (_, other_spectra, other_lines) = first, second
    found = list(zip(lines, other_lines, strict=True))
    touching = [[each for each in shared_lines(*both) if min(line.share for line in each) > 0.002] for both in found]
    every = [SharedLine(one, two, one.share * two.share) for window in touching for one, two in window]
    every = with_courses(every, (spectra, other_spectra))
    shared = every[: len(touching[0])], every[len(touching[0]) :]
    return gps, Evidence(found[-1], shared, np.empty(0), brief_lines=found[0])


def drawn(
    seeds: Sequence[int], seconds: int, first_lock: int = 0
) -> Iterator[dict[tuple[int, int], tuple[int, Evidence]]]:
    """Minute by minute, the evidence of each H1 with each L1."""
    sites = {
        (name, seed): DrawnSite(name, seed).minutes(seconds, first_lock) for name in ("H1", "L1") for seed in seeds
    }
    for minutes in zip(*sites.values(), strict=True):
        now = dict(zip(sites, minutes, strict=True))
        yield {(one, two): paired(now["H1", one], now["L1", two]) for one, two in product(seeds, seeds)}


def twins(seed: int, seconds: int) -> Iterator[dict[tuple[int, int], tuple[int, Evidence]]]:
    """As `drawn`, for one pair in which a hundred resonances coincide. By chance, one pair in five has one."""
    sites = DrawnSite("H1", seed), DrawnSite("L1", seed, twin=True)
    for both in zip(*(site.minutes(seconds, 0) for site in sites), strict=True):
        yield {(seed, seed): paired(*both)}


def evidence_of(blocks: Iterable[Block]) -> list[tuple[int, Evidence]]:
    """From the whole engine."""
    minutes: list[tuple[int, Evidence]] = []
    engine = Engine(
        Analysis(("H1", "L1")), lambda _, each: minutes.append((each.interval.gps + INTERVAL, each.evidence))
    )
    for block in blocks:
        engine.feed(block)
    return minutes


def simulated(scenario: Scenario, seconds: int) -> list[tuple[int, Evidence]]:
    return evidence_of(Simulator(scenario).blocks(seconds + 2, 60))


def real(folder: str) -> list[list[tuple[int, Evidence]]]:
    """The evidence of each pair of real stretches, which lie weeks apart. Each starts on a whole minute here."""

    def block(path: Path) -> Block:
        with h5py.File(path) as file:
            return Block(path.name[2:4], GPS * TICKS, RATE, np.array(next(iter(file.values())), float), Flags.NONE)

    firsts, seconds = (sorted((DATA / folder).glob(f"{site}-*.hdf5")) for site in "HL")
    after = [Block(name, (GPS + 300) * TICKS, RATE, np.zeros(RATE), Flags.NOT_OBSERVING) for name in ("H1", "L1")]
    found = (evidence_of([*map(block, both), *after]) for both in zip(firsts, seconds, strict=True))
    return [minutes for minutes in found if any(evidence.lines for _, evidence in minutes)]


def real_alerts(stretches: Sequence[list[tuple[int, Evidence]]], first: int) -> list[Alert]:
    """Each stretch is a lock. One is repeated until the run has learned it, and the others follow."""
    replay, gps = Replay(), GPS
    while replay.watch.learning:
        replay.over(stretches[first])
    for own in (*stretches[first + 1 :], *stretches[:first]):
        gps += 3600
        replay.over((gps + end - GPS, evidence) for end, evidence in own)
    return replay.over([])


class Replay:
    """A watch, and the newest form of each of its alerts."""

    def __init__(self, thresholds: Thresholds = Thresholds()) -> None:  # noqa: B008
        self.watch, self._thresholds, self._alerts = LineWatch(), thresholds, dict[str, Alert]()

    def over(self, minutes: Minutes) -> list[Alert]:
        for gps, evidence in minutes:
            self._alerts |= {each.id: each for each in self.watch.step("H1L1", gps, evidence, self._thresholds)}
        return list(self._alerts.values())


def false_alerts(minutes: Iterable[dict[tuple[int, int], tuple[int, Evidence]]]) -> dict[tuple[int, int], list[Alert]]:
    replays: dict[tuple[int, int], Replay] = {}
    for pairs in minutes:
        for seeds, minute in pairs.items():
            (replays.get(seeds) or replays.setdefault(seeds, Replay())).over([minute])
    return {seeds: replay.over([]) for seeds, replay in replays.items()}


def counted(alerts: Iterable[Alert]) -> tuple[int, int, int]:
    """Pages, notices in the first day, and later ones."""
    counts = Counter("page" if each.severity == "page" else each.since_gps < GPS + DAY for each in alerts)
    return counts["page"], counts[True], counts[False]


def false_table(found: dict[tuple[int, int], list[Alert]]) -> str:
    def place(alert: Alert) -> str:
        return f"{alert.frequency:g}" if alert.frequency else f"{alert.f_low}–{alert.f_high}"

    rows = [(*seeds, *counted(alerts), " ".join(map(place, alerts))) for seeds, alerts in found.items()]
    return markdown_table(("H1", "L1", "Pages", "Notices in the first day", "Later", "At (Hz)"), rows)


def new_line(seed: int, wander: float = 0.0) -> tuple[float, list[tuple[int, Evidence]]]:
    """The GPS time at which a 3% line comes to two sites, 15 to 16 minutes into a run, and the evidence."""
    start = 900 + float(np.random.default_rng(seed).uniform(0, 60))
    scenario = like_site(Scenario(seed=seed, lines=(InjectedLine(27.3, 0.03, wander=wander, start=start),)))
    return GPS + start, simulated(scenario, 1260)


def new_line_table(seeds: Iterable[int]) -> str:
    rows = []
    for seed in seeds:
        start, minutes = new_line(seed)
        alerts = Replay().over(minutes)
        rows += [
            (seed, each.frequency, round(each.since_gps + 2 - start), round(each.onset_gps - start), each.severity)
            for each in alerts
        ] or [(seed, "none", "", "", "")]
    return markdown_table(("Seed", "At (Hz)", "Delay (s)", "Error of the onset (s)", "Severity"), rows)


def census(minutes: Minutes) -> list[str]:
    """The mean number of lines in a minute, by which drawn sites are compared with simulated strain."""
    counts = [
        [len(lines), sum(line.share > 0.01 for line in lines), sum(19 < line.frequency < 25 for line in lines)]
        for _, evidence in minutes
        if evidence.lines
        for lines in (sum(evidence.brief_lines, ()), sum(evidence.lines, ()))
    ]
    return [f"{mean:.1f}" for mean in np.reshape(counts, (-1, 6)).mean(axis=0)]


def real_lines() -> None:
    for folder in ("early-noise", "noise"):
        stretches = real(folder)
        runs = [real_alerts(stretches, first) for first in range(len(stretches))]
        print(
            folder, *(" ".join(f"{each.severity} {each.frequency}" for each in run) or "none" for run in runs), sep="\n"
        )


def census_table(seeds: Iterable[int], seconds: int) -> str:
    rows = []
    for seed in seeds:
        strain = simulated(like_site(Scenario(seed=seed)), seconds)
        for name, minutes in (("strain", strain), ("drawn", [each[seed, seed] for each in drawn([seed], seconds)])):
            rows.append((seed, name, *census(minutes), len(Replay().over(minutes))))
    counted = [f"{what}, {window // 60} min" for window in LINE_WINDOWS for what in ("Lines", "Over 1%", "19 to 25 Hz")]
    return markdown_table(("Seed", "From", *counted, "Alerts"), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=["new", "real", "census", "twins", "false"], help="of these")
    parser.add_argument("--seed", type=int, default=200, help="the first; the thresholds were set on 0 to 19")
    parser.add_argument("--forests", type=int, default=4, help="for each site")
    parser.add_argument("--days", type=int, default=7)
    parser.add_argument("--trials", type=int, default=40)
    parser.add_argument("--hours", type=int, default=2)
    given = parser.parse_args()
    forests = range(given.seed, given.seed + given.forests)
    if "new" in given.studies:
        print(new_line_table(range(given.seed, given.seed + given.trials)), end="\n\n", flush=True)
    if "real" in given.studies:
        real_lines()
    if "census" in given.studies:
        print(census_table(forests, 3600 * given.hours), end="\n\n", flush=True)
    if "twins" in given.studies:
        print(false_table(false_alerts(twins(given.seed, given.days * DAY))), end="\n\n", flush=True)
    if "false" in given.studies:
        print(false_table(false_alerts(drawn(forests, given.days * DAY))))


if __name__ == "__main__":
    as_the_product()
    main()
