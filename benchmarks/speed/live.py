"""The live service at 16384 Hz in 1 s blocks, beside the release: its cost, and how it bears 50 dashboards."""

import argparse
import asyncio
import compileall
import json
import math
import re
import subprocess
import tempfile
import time
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import psutil

from benchmarks.harness import ROOT, markdown_table
from benchmarks.programs import SGWMON, Mosquitto, Program, Service
from benchmarks.speed.beside_release import RELEASE, checkout
from sgwmon.simulation.scenario import Scenario

RUN_UP, DASHBOARDS = 840, 50
TURN = 60  # seconds, so that each turn sees one minute close
POLL, POLLS_TO_A_PLOT = 2, 3  # as in the page
QUICK = ("history?{statistic}&{alpha}",)
SLOW = ("diagnostics/layers?{statistic}&{alpha}", "diagnostics/spectra", "diagnostics/lines", "alerts", "exclusions")
MORE = ("notches", "diagnostics/omega-spectrum?{statistic}", "diagnostics/coherence")
OLD_PAGE = QUICK, SLOW + MORE
"""What a page asks for at every third poll, and what it asks for once a minute."""
PAGE = QUICK, (*SLOW, *MORE, "actions", "runs", "diagnostics/spectrogram")


@dataclass
class Contender:
    """A service, what its own page asks of it, and what was measured."""

    name: str
    service: Service
    plots: tuple[str, ...]
    each_minute: tuple[str, ...] = ()
    quiet: list[float] = field(default_factory=list)
    busy: list[float] = field(default_factory=list)
    """These two are percentages of a core, one for each turn."""
    waits: list[float] = field(default_factory=list)
    lags: list[float] = field(default_factory=list)
    """Seconds by which the numbers trail the newest strain."""


class Browser:
    """Plain HTTP, since a library's own work on fifty clients would be most of what is timed."""

    def __init__(self, port: int) -> None:
        self._port, self._turns = port, asyncio.Semaphore(6)  # connections, as in Chromium and Firefox
        self._idle: list[tuple[asyncio.StreamReader, asyncio.StreamWriter]] = []

    async def get(self, path: str) -> bytes:
        async with self._turns:
            while True:
                reused = bool(self._idle)
                reader, writer = self._idle.pop() if reused else await asyncio.open_connection("127.0.0.1", self._port)
                try:
                    writer.write(f"GET /api/v1/{path} HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n".encode())
                    head = await reader.readuntil(b"\r\n\r\n")
                except (asyncio.IncompleteReadError, ConnectionError):
                    writer.close()
                    if reused:  # the server has closed an idle connection
                        continue
                    raise
                assert head.startswith(b"HTTP/1.1 200"), (path, head)
                body = await reader.readexactly(int(re.findall(rb"content-length: (\d+)", head)[0]))
                self._idle.append((reader, writer))
                return body

    def close(self) -> None:
        for _, writer in self._idle:
            writer.close()


async def dashboard(contender: Contender, number: int) -> None:
    """Asks what the page asks, as often, with a choice of its own."""
    statistic, alpha = ("sign", "rank", "linear")[number % 3], (0, 0.667, 3)[number // 3 % 3]
    choice = {"statistic": f"statistic={statistic}", "alpha": f"alpha={alpha}"}
    await asyncio.sleep(POLL * POLLS_TO_A_PLOT * number / DASHBOARDS)
    with closing(Browser(contender.service.port)) as browser:
        async with asyncio.TaskGroup() as plots:
            minute = None
            for poll in range(TURN // POLL + POLLS_TO_A_PLOT):
                start = time.perf_counter()
                body = await browser.get("status")
                contender.waits.append(time.perf_counter() - start)
                status = json.loads(body)
                gps = status["baselines"][0]["gps"]
                newest = min(each["gps"] + each["data_age_seconds"] for each in status["detectors"])
                contender.lags.append(newest - gps + contender.waits[-1])
                paths = contender.plots * (poll % POLLS_TO_A_PLOT == 0)
                if minute != (minute := math.ceil(gps / 60)):
                    paths += contender.each_minute
                for path in paths:
                    plots.create_task(browser.get(path.format(**choice)))
                await asyncio.sleep(POLL)


async def turn(crowded: Contender, quiet: Contender) -> None:
    """One has the dashboards and the other a scrape every 5 s. Costs are those of the minute in which all are there."""
    processes = [psutil.Process(each.service.process.pid) for each in (crowded, quiet)]
    async with asyncio.TaskGroup() as group:
        for number in range(DASHBOARDS):
            group.create_task(dashboard(crowded, number))
        await asyncio.sleep(POLL * POLLS_TO_A_PLOT)
        for process in processes:
            process.cpu_percent()
        for _ in range(TURN // 5):
            await asyncio.gather(asyncio.sleep(5), asyncio.to_thread(quiet.service.metrics))
        for figure, process in zip((crowded.busy, quiet.quiet), processes, strict=True):
            figure.append(process.cpu_percent())


def figures(contender: Contender, state: Path) -> dict[str, str]:
    """It ends with a kill and a restart."""
    service = contender.service
    typical, slow = 1e3 * np.percentile(contender.waits, [50, 99])
    found = {
        "With a scrape every 5 s": f"{np.mean(contender.quiet):.1f}% of a core",
        f"With {DASHBOARDS} dashboards": f"{np.mean(contender.busy):.1f}% of a core",
        "The status meanwhile: median, 99th percentile": f"{typical:.1f} ms, {slow:.0f} ms",
        "The numbers trail the strain by at most": f"{max(contender.lags):.1f} s",
        "Memory": f"{psutil.Process(service.process.pid).memory_info().rss / 1e6:.0f} MB",
        "The journal": f"{sum(path.stat().st_size for path in (state / 'journal').iterdir()) / 1e6:.0f} MB",
    }
    service.stop(9)
    start = time.perf_counter()
    service.start()
    service.ready()
    return found | {"Ready after kill -9": f"{time.perf_counter() - start:.1f} s"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--turns", type=int, default=1, help="of a minute for each service, in alternation")
    parser.add_argument("--old-page", action="store_true", help="ask both what the release's page asks")
    arguments = parser.parse_args()
    with ExitStack() as stack:
        folder, gps = Path(stack.enter_context(tempfile.TemporaryDirectory())), Scenario().gps
        broker = stack.enter_context(Mosquitto(folder))

        def serve(name: str, package: Path) -> Service:
            flags = ("--mqtt", broker.url, "--state-dir", folder / name)
            service = Service(folder, "serve", *flags, environment={"PYTHONPATH": str(package)})
            return stack.enter_context(service).ready()

        compileall.compile_dir(ROOT / "service", quiet=1)
        page = OLD_PAGE if arguments.old_page else PAGE
        contenders = [
            Contender("now", serve("now", ROOT / "service"), *page),
            Contender(RELEASE, serve(RELEASE, checkout(RELEASE, folder / "release")), *OLD_PAGE),
        ]
        publish = [*SGWMON, "publish", "--simulate", "--rate", "16384", "--mqtt", broker.url]
        subprocess.run([*publish, "--gps", str(gps), "--duration", str(RUN_UP), "--speed", "100"], check=True)
        with Program([*publish, "--gps", gps + RUN_UP], folder / "publish.log"):
            for contender in contenders:
                contender.service.reach(gps + RUN_UP + 1)
            for pair in [contenders, contenders[::-1]] * arguments.turns:
                asyncio.run(turn(*pair))
        new, old = (figures(each, folder / each.name) for each in contenders)
    print(markdown_table(("", "now", RELEASE), [(label, new[label], old[label]) for label in new]))
    cost = np.mean(contenders[0].busy) / np.mean(contenders[1].busy)
    slow = np.percentile(contenders[0].waits, 99) / np.percentile(contenders[1].waits, 99)
    print(f"\nWith the dashboards: {cost:.2f} times the CPU, and {slow:.2f} times the status's 99th percentile.")


if __name__ == "__main__":
    main()
