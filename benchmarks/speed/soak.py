"""A week of site-like strain and witnesses through Mosquitto and a watched `sgwmon serve`: memory, files and disk."""

import argparse
import asyncio
import json
import sqlite3
import sys
import tempfile
from collections.abc import AsyncIterator
from contextlib import closing
from itertools import pairwise
from pathlib import Path

import numpy as np
import psutil

from benchmarks.harness import as_the_product, markdown_table
from benchmarks.programs import Mosquitto, Service, wait_for
from sgwmon.core.block import Block
from sgwmon.io.roster import roster
from sgwmon.settings.loading import load
from sgwmon.simulation.scenario import Scenario
from sgwmon.simulation.site import like_site
from sgwmon.simulation.surroundings import Surroundings, WitnessedSimulator
from sgwmon.sources.listener import Listener
from sgwmon.sources.mqtt.broker import Connector
from sgwmon.sources.mqtt.publisher import publish
from sgwmon.store.folder import DATABASE, JOURNAL

HOUR, STEP, BLOCK_SECONDS = 3600, 1800, 60
PLOTS = ("history", "alerts", *(f"diagnostics/{name}" for name in ("layers", "spectra", "omega-spectrum", "coherence")))
WITNESSES = {"magnetometer": ["H1:PEM-MAG", "L1:PEM-MAG"], "coupling": ["H1:0.03:2.3", "L1:0.03:2.3"]}
COLUMNS = ("Hours", "Memory, median (MB)", "Most (MB)", "Open files", "Database (MB)", "Journal, most (MB)", "Suspect")


def stored_until(state: Path) -> int:
    """From the database, since asking for the status again and again would add a third to the soak's time."""
    with closing(sqlite3.connect(f"file:{state / DATABASE}?mode=ro", uri=True, timeout=60)) as database:
        (document,) = database.execute("SELECT document FROM progress").fetchone()
    return json.loads(document)["closed_until"]["H1L1"]


def visit(service: Service, state: Path, gps: int) -> tuple[float, ...]:
    """Wait for the stream, ask what Prometheus and a dashboard ask, and weigh the service."""
    wait_for(lambda: stored_until(state) >= gps - 120 or gps == Scenario().gps, f"GPS {gps}", 600)
    status = service.get("status")
    service.metrics()
    for path in PLOTS:
        service.get(path)
    process, journal = psutil.Process(service.process.pid), 0
    for path in list((state / JOURNAL).iterdir()):
        journal += path.stat().st_size if path.exists() else 0
    return (
        process.memory_info().rss / 1e6,
        process.num_fds(),
        (state / DATABASE).stat().st_size / 1e6,
        journal / 1e6,
        status["combined"]["suspect"],
    )


async def stream(service: Service, state: Path, hours: int, samples: list[tuple[float, ...]]) -> AsyncIterator[Block]:
    """Stays one step ahead of the service, so that the broker's queue is never full."""
    scenario = like_site(Scenario())
    simulator = WitnessedSimulator(scenario, roster(load(WITNESSES, None, {}), scenario.detectors), Surroundings())
    for end in range(STEP, hours * HOUR + 1, STEP):
        for block in simulator.all_blocks(end, BLOCK_SECONDS, end - STEP):
            yield block
        samples.append(await asyncio.to_thread(visit, service, state, scenario.gps + end - STEP))
        if end % HOUR == 0:
            print(f"{end // HOUR} h:", *(f"{each:.0f}" for each in samples[-1]), file=sys.stderr)
    await asyncio.to_thread(service.reach, scenario.gps + hours * HOUR)


def table(samples: list[tuple[float, ...]], hours: int) -> str:
    rows = []
    for first, last in pairwise(sorted({0, 1, min(6, hours), *range(24, hours, 24), hours})):
        memory, files, database, journal, suspect = np.transpose(samples[first * HOUR // STEP : last * HOUR // STEP])
        sizes = (f"{size:.0f}" for size in (np.median(memory), memory.max(), files.max()))
        rows.append((f"{first}–{last}", *sizes, f"{database[-1]:.1f}", f"{journal.max():.0f}", f"{suspect.sum():.0f}"))
    return markdown_table(COLUMNS, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=168)
    hours = parser.parse_args().hours
    with tempfile.TemporaryDirectory() as name, Mosquitto(Path(name)) as broker:
        state, samples = Path(name) / "state", list[tuple[float, ...]]()
        flags = [word for flag, values in WITNESSES.items() for value in values for word in (f"--{flag}", value)]
        with Service(Path(name), "serve", "--mqtt", broker.url, "--state-dir", state, *flags).ready() as service:
            connector = Connector.of(load({"mqtt": broker.url}, None, {}))
            sent = asyncio.run(publish(connector, stream(service, state, hours, samples), Listener(), endless=False))
            taken = sum(
                count for metric, count in service.metrics().items() if metric.startswith("sgwmon_blocks_total")
            )
            baseline, alerts = service.baseline(), service.get("alerts")["alerts"]
    print(table(samples, hours))
    print(f"\nOf {sent} blocks, {taken:.0f} of strain were taken, for {baseline['live_seconds']:.0f} s of live time.")
    print("SNR:", *(f"{each['snr']:.2f}" for each in baseline["estimates"]))
    print(
        "Checks:", *(f"{each['name']} {each['significance']}" for each in baseline["checks"] if each["span"] == "total")
    )
    print(f"{len(alerts)} alerts.", *alerts, sep="\n")


if __name__ == "__main__":
    as_the_product()
    main()
