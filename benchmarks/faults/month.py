"""A bad month: a real monitor and broker suffer kills, outages, wrong clocks, other settings, actions and fills.

At the end the run must be one analysis of the archive with the same cuts. The sites observe for part of each day, since
a whole month of strain takes 65 GB and ten hours; `--events 70 --apart 1200` comes near that.
"""

import argparse
import random
import signal
import tempfile
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
import paho.mqtt.client as paho

from benchmarks.harness import as_the_product
from benchmarks.programs import SGWMON, Mosquitto, Program, Service, wait_for
from sgwmon.alerts.alert import Thresholds
from sgwmon.batch.job import Job
from sgwmon.core import wire
from sgwmon.core.block import TICKS, Block
from sgwmon.engine.engine import HORIZON
from sgwmon.engine.tail import TailReader
from sgwmon.io.strain.selection import select
from sgwmon.ledger.chunks import DAY
from sgwmon.ledger.ledger import Ledger
from sgwmon.live.recorder import Recorder
from sgwmon.live.vitals import Vitals
from sgwmon.results.frequency import omega_spectrum
from sgwmon.results.snapshot import Snapshot
from sgwmon.results.span import Span
from sgwmon.settings.table import Settings
from sgwmon.simulation.scenario import Scenario
from sgwmon.simulation.simulator import Simulator
from sgwmon.simulation.writing import write_files
from sgwmon.store.folder import open_store

EVENTS = ("outage", "clock", "kill", "exclusion", "settings", "notch", "fill", "killed_fill", "two_fills", "backup")
BLOCK, CALM = 20, HORIZON + 120  # seconds; the stream ends calmly, since its open minute cannot be filled


def assert_alike(found: Span, expected: Span, sigmas: float = 0.02) -> float:
    """In live time, Ω, σ, Ω(f) and the checks. Returns the largest difference of an Ω, in σ."""
    assert (found.running.live_seconds, found.running.excluded_seconds) == (
        expected.running.live_seconds,
        expected.running.excluded_seconds,
    )
    pairs = list(zip(found.estimates, expected.estimates, strict=True))
    worst = max(abs(one.omega - two.omega) / two.sigma for one, two in pairs)
    assert worst < sigmas, worst
    assert all(abs(one.sigma / two.sigma - 1) < sigmas / 10 for one, two in pairs)
    one, two = (omega_spectrum(span, "rank") for span in (found, expected))
    assert (one.live_seconds, one.frequency) == (two.live_seconds, two.frequency)
    assert np.max(np.abs(np.subtract(one.omega, two.omega)) / two.sigma) < max(0.02, 4 * sigmas)
    if found.is_whole_run and expected.is_whole_run:
        for check, same in zip(found.checks, expected.checks, strict=True):
            assert (check.name, check.span, check.passed) == (same.name, same.span, same.passed)
            assert abs((check.significance or 0) - (same.significance or 0)) < 0.15, (check, same)
    return worst


class Month:
    def __init__(self, folder: Path, stack: ExitStack, scenario: Scenario, days: Sequence[int], archive: bool) -> None:
        """`days` has the seconds for which the sites observe on each."""
        self.folder, self.stack, self.scenario = folder, stack, scenario
        self.chance, self.state = random.Random(scenario.seed), folder / "state"
        self.days = [range(start := scenario.gps + n * DAY, start + seconds) for n, seconds in enumerate(days)]
        self.files = [
            path
            for n, day in enumerate(self.days)
            for simulator in [Simulator(replace(scenario, gps=day.start, seed=scenario.seed + 1000 * n))]
            for path in write_files(simulator, folder / "archive", len(day), 1024, "hdf5")
        ]
        self.catalog = select(self.files, Settings())
        self.broker = stack.enter_context(Mosquitto(folder))
        flags = ["--mqtt", self.broker.url, "--state-dir", self.state, *["--archive", folder / "archive"] * archive]
        self.watched = scenario.detectors
        flags += ["--loudest-strain", "1e-18", "--detectors", ",".join(self.watched)]
        self.service = stack.enter_context(Service(folder, "serve", *flags, environment={"SGWMON_TOKEN": "t"})).ready()
        self.sender = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self.sender.connect("127.0.0.1", self.broker.port)
        self.sender.loop_start()
        stack.callback(self.sender.loop_stop)
        self.now, self.fills, self.longest_wait = scenario.gps, list[Program](), 0.0

    def blocks(self, end: int) -> list[Block]:
        found = [
            block.between(start, start + BLOCK * TICKS)
            for name in self.scenario.detectors
            for part in self.catalog.within(name, self.now * TICKS, end * TICKS)
            for block in part.series.blocks(part.start, part.end)
            for start in range(block.start, block.end, BLOCK * TICKS)
        ]
        self.now = end
        return sorted(found, key=lambda block: block.start)

    def send(self, blocks: Iterable[Block]) -> None:
        sent = [self.sender.publish(f"sgwmon/strain/{each.detector}", wire.encode(each), qos=1) for each in blocks]
        for each in sent:
            each.wait_for_publish(60)

    def wait(self) -> None:
        def there() -> bool:
            detectors = self.service.get("status")["detectors"]
            return all((each["gps"] or 0) >= self.now for each in detectors if each["name"] in self.watched)

        wait_for(there, f"GPS {self.now}", 300)

    def step(self, event: str, seconds: int) -> None:
        """Every event is followed by enough good strain for the stream to go on."""
        start, victim = self.now, self.chance.choice(self.scenario.detectors)
        blocks, since = self.blocks(start + seconds), (start + self.chance.randrange(seconds // 4)) * TICKS
        hit = range(since, since + self.chance.randrange(BLOCK, seconds * 3 // 4 - 4 * BLOCK) * TICKS)
        if event == "outage":
            lost = self.chance.choice([[victim], self.scenario.detectors])
            blocks = [each for each in blocks if each.detector not in lost or each.start not in hit]
        elif event == "clock":
            jump = self.chance.choice([-7 * DAY, -DAY, DAY, 7 * DAY])
            blocks = [each.shifted(jump) if each.detector == victim and each.start in hit else each for each in blocks]
        else:
            self.before(event)
        self.send(blocks)
        if event == "kill":
            self.restart(signal.SIGKILL)
        self.wait()

    def before(self, event: str) -> None:
        day = self.chance.choice([each for each in self.days if each.start < self.now])
        gps, low = self.chance.uniform(day.start, min(day.stop, self.now)), self.chance.uniform(25, 90)
        if event == "exclusion":
            self.act("exclusions", start=gps, end=gps + self.chance.choice([10, 100]))
        elif event == "notch":
            self.act("notches", notches=[{"f_low": low, "f_high": low + 0.2}])
        elif event == "settings":
            everyone = self.scenario.detectors
            self.reconfigure(everyone if self.watched != everyone else everyone[:2])
        elif event == "backup":
            self.fills.append(self.program("backup", "--out", self.folder / f"backup-{self.now}"))
        elif event.endswith(("fill", "fills")):
            end = min(day.stop, self.now)
            span = "--start", max(day.start, end - 1500), "--end", end
            self.fills += [self.program("fill", self.folder / "archive", *span) for _ in range(1 + (event[0] == "t"))]
            if event == "killed_fill":  # once it has handed something over
                doomed = self.fills.pop()
                wait_for(lambda: doomed.process.poll() is not None or any(self.state.glob("fills/*")), "a patch", 300)
                doomed.stop(signal.SIGKILL)

    def program(self, *arguments: object) -> Program:
        log = self.folder / f"{arguments[0]}-{time.time_ns()}.log"
        return self.stack.enter_context(Program([*SGWMON, *arguments, "--state-dir", self.state], log))

    def act(self, route: str, **body: object) -> None:
        token = {"Authorization": "Bearer t"}
        self.service.http.post(f"/api/v1/{route}", json=body | {"reason": "a trial"}, headers=token).raise_for_status()

    def reconfigure(self, detectors: Sequence[str]) -> None:
        command, self.watched = self.service.command, tuple(detectors)
        command[command.index("--detectors") + 1] = ",".join(detectors)
        command[command.index("--loudest-strain") + 1] = f"{self.chance.uniform(1, 9):.2f}e-18"
        self.restart(signal.SIGTERM)

    def restart(self, how: int) -> None:
        self.service.stop(how)
        self.service.start()
        self.service.ready()

    def finish(self) -> None:
        """The last fill runs beside a stream whose delay is timed."""
        if self.watched != self.scenario.detectors:
            self.reconfigure(self.scenario.detectors)
        end, timed = self.days[-1].stop, 56
        self.send(self.blocks(end - timed))
        self.wait()
        for each in self.fills:
            assert each.process.wait(3600) == 0, each.log
        last = self.program("fill", self.folder / "archive")
        while self.now < end:
            wait_for(lambda: last.process.poll() is not None or any(self.state.glob("fills/*.patch")), "a patch", 3600)
            self.send(self.blocks(self.now + 4))
            sent = time.monotonic()
            self.wait()
            self.longest_wait = max(self.longest_wait, time.monotonic() - sent)
        assert last.process.wait(86400) == 0, last.log
        assert self.service.stop() == 0

    def compare(self) -> float:
        """With one pass over the archive, which knows the cuts in advance. Every backup must add up too."""
        worst = 0.0
        for folder in (*self.folder.glob("backup-*[0-9]"), self.state):
            with open_store(folder) as store:
                recorder = Recorder(store, None, Thresholds(), Vitals((), None))
                recorder.recover()
                for span in (snapshot := recorder.snapshot).spans():
                    read = span.past.read(0, np.inf).running
                    assert span.closed.live_seconds == read.live_seconds, folder
                    assert np.all(np.abs(span.closed.sums - read.sums)[0] <= 0.01 * np.sqrt(read.sums[2])), folder
                if folder == self.state:
                    pauses = (len(self.days) - 1) * DAY - sum(map(len, self.days[:-1]))
                    assert (snapshot.run, {it.missing_seconds for it in snapshot.status().detectors}) == (1, {pauses})
                    pairs = zip(snapshot.spans(), self.analysed(snapshot).spans(), strict=True)
                    worst = max(assert_alike(*pair) for pair in pairs)
        return worst

    def analysed(self, like: Snapshot) -> Snapshot:
        ledger = Ledger(1, like.analysis, Thresholds())
        for exclusion in like.exclusions:
            ledger.set_exclusion(exclusion)
        engine = ledger.engine()
        for _ in Job.of(self.catalog, like.analysis).feed(engine):
            ledger.keep_up_with(engine)
        return Snapshot.take(ledger, TailReader(engine).take())


def suffer(
    folder: Path, days: Sequence[Sequence[str]], apart: int, scenario: Scenario, archive: bool = False
) -> tuple[float, float]:
    """From each day's events: the largest difference of an Ω in σ, and the most seconds of delay during a fill."""
    days = [["nothing", *days[0]], *days[1:]]
    seconds = [apart * len(events) + CALM * (events is days[-1]) for events in days]
    with ExitStack() as stack:
        month = Month(folder, stack, scenario, seconds, archive)
        for day, events in zip(month.days, days, strict=True):
            month.now = day.start
            for event in events:
                month.step(event, apart)
        month.finish()
        return month.compare(), month.longest_wait


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--events", type=int, default=4, help="on each day")
    parser.add_argument("--apart", type=int, default=600, help="seconds of strain between two; an hour takes 90 MB")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--archive", action="store_true", help="give the monitor --archive too")
    given = parser.parse_args()
    as_the_product()
    count, chance = given.days * given.events, random.Random(given.seed)
    events = [event for _ in range(0, count, len(EVENTS)) for event in chance.sample(EVENTS, len(EVENTS))][:count]
    days = [events[first : first + given.events] for first in range(0, count, given.events)]
    scenario = Scenario(seed=given.seed, detectors=("H1", "L1", "V1"), omega=2e-7, glitches_per_minute=0.5, drift=1.3)
    with tempfile.TemporaryDirectory() as name:
        worst, waited = suffer(Path(name), days, given.apart, scenario, given.archive)
    happened = ", ".join(f"{n} × {event}" for event, n in Counter(events).items())
    print(f"{count * given.apart / 3600:.1f} hours of strain in {given.days} days, with {happened}.")
    print(f"Live time, Ω(f) and the checks are those of one analysis, and every Ω is within {worst:.1g}σ of it.")
    print(f"During the last fill, the status trailed the strain by at most {waited:.1f} s.")


if __name__ == "__main__":
    main()
