"""What fifty witnesses a site cost the live service, over MQTT in 1 s blocks: `python -m benchmarks.speed.witnesses`.

The stream plays faster than real time, so CPU time is given for each second of data.
"""

import asyncio
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from benchmarks.harness import markdown_table
from benchmarks.programs import Mosquitto, Service, wait_for
from sgwmon.core.block import TICKS, Block, Flags
from sgwmon.settings import values
from sgwmon.simulation.scenario import InjectedLine, Scenario
from sgwmon.simulation.simulator import Simulator
from sgwmon.sources.listener import Listener
from sgwmon.sources.mqtt.broker import Connector
from sgwmon.sources.mqtt.publisher import paced, publish

MINUTES, RATE = 16, 1024
SCENARIO = Scenario(rate=16384, lines=(InjectedLine(41.25, 0.1, start=780),))
"""Its alert has every witness looked at."""


@dataclass(frozen=True)
class Cost:
    core_share: float
    megabytes: float
    """The most that was resident."""
    disk_megabytes: float
    written_megabytes_a_second: float
    omega: float


def _minute(simulator: Simulator, channels: list[str], start: int) -> Iterator[Block]:
    random = np.random.default_rng(start)
    for second in range(start, start + 60):
        for channel, samples in zip(channels, random.standard_normal((len(channels), RATE), np.float32), strict=True):
            yield Block(channel[:2], (SCENARIO.gps + second) * TICKS, RATE, samples, Flags.SIMULATED, channel)
        yield from simulator.blocks(second + 1, 1, second)


def measure(each_site: int) -> Cost:
    """Two of each site's witnesses are magnetometers."""
    channels = [f"{site}:PEM-{number}" for site in SCENARIO.detectors for number in range(each_site)]
    flags = [
        word for name in channels for word in ("--magnetometer" if name[-2:] in ("-0", "-1") else "--witness", name)
    ]
    flags += ["--coupling", "H1:2:2.67", "--coupling", "L1:2:2.67"] * bool(channels)
    with tempfile.TemporaryDirectory() as name, Mosquitto(Path(name)) as broker:
        folder, simulator = Path(name), Simulator(SCENARIO)
        connector = Connector(values.broker(broker.url), None, "sgwmon/strain")
        with Service(folder, "serve", "--mqtt", broker.url, "--state-dir", folder / "state", *flags).ready() as service:
            process = psutil.Process(service.process.pid)
            before = sum(process.cpu_times()[:2])
            for start in range(0, MINUTES * 60, 60):
                asyncio.run(
                    publish(connector, paced(_minute(simulator, channels, start), 0), Listener(), endless=False)
                )
                wait_for(lambda end=SCENARIO.gps + start + 60: _has_counted(service, end), seconds=600)
            status = service.get("status")
            assert status["alerts"]
            assert all(each["coverage"] == 1 for each in status["witnesses"])
            peak = next(
                line for line in Path(f"/proc/{process.pid}/status").read_text().splitlines() if "VmHWM" in line
            )
            return Cost(
                (sum(process.cpu_times()[:2]) - before) / (MINUTES * 60),
                int(peak.split()[1]) * 1024 / 1e6,
                sum(path.stat().st_size for path in (folder / "state").glob("witnesses.*")) / 1e6,
                process.io_counters().write_chars / 1e6 / (MINUTES * 60),
                status["baselines"][0]["estimates"][3]["omega"],
            )


def _has_counted(service: Service, end: int) -> bool:
    time.sleep(1)  # so that asking is not what is measured
    status = service.get("status")
    return all(each["gps"] == end for each in status["detectors"] + status["witnesses"])


def main() -> None:
    costs = {each_site: measure(each_site) for each_site in (0, 50)}
    assert costs[0].omega == costs[50].omega
    rows = [
        (
            count,
            f"{cost.core_share:.1%}",
            f"{cost.megabytes:.0f}",
            f"{cost.disk_megabytes:.0f}",
            f"{cost.written_megabytes_a_second:.1f}",
        )
        for count, cost in costs.items()
    ]
    print(markdown_table(("Witnesses a site", "Of a core", "Peak MB", "Their MB on disk", "MB written a second"), rows))


if __name__ == "__main__":
    main()
