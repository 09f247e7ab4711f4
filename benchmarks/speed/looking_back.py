"""The pages on a store with a year of drawn sums: the spectrogram, a day's page, zooms, and the status meanwhile."""

import argparse
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import numpy as np
import psutil

from benchmarks.programs import Service
from benchmarks.speed import year
from sgwmon.core.timescale import utc_text
from sgwmon.ledger.chunks import DAY, HOUR

ZOOM = ("estimate", "history", "diagnostics/spectrogram", "diagnostics/omega-spectrum", "diagnostics/coherence")
"""What the dashboard asks at once when its dates change."""


def measure(service: Service, what: str, *paths: str) -> None:
    """The time until all are answered, the service's CPU time and added memory, and the status meanwhile."""
    process, meanwhile = psutil.Process(service.process.pid), []
    began, cpu, memory = time.perf_counter(), sum(process.cpu_times()[:2]), [process.memory_info().rss]

    def ask(path: str) -> float:
        service.http.get(path, timeout=120).raise_for_status()
        return time.perf_counter() - began

    with ThreadPoolExecutor(len(paths)) as pool:
        requests = [pool.submit(ask, path) for path in paths]
        while wait(requests, 0.05).not_done or not meanwhile:
            meanwhile.append(year.status_milliseconds(service))
            memory.append(process.memory_info().rss)
    print(
        f"{what}: {max(each.result() for each in requests):.2f} s, {sum(process.cpu_times()[:2]) - cpu:.2f} s of CPU, "
        f"{(max(memory) - memory[0]) / 1e6:.0f} MB more ({max(memory) / 1e6:.0f} in all); "
        f"the status {np.median(meanwhile):.0f} ms, at most {max(meanwhile):.0f}",
        flush=True,
    )


def look_back(service: Service) -> None:
    service.http.get("/api/v1/status", timeout=300).raise_for_status()
    print(f"The status, idle: {np.median([year.status_milliseconds(service) for _ in range(50)]):.0f} ms")
    measure(service, "The year's spectrogram", "/api/v1/diagnostics/spectrogram")
    measure(service, "The rest of the year's view", *(f"/api/v1/{route}" for route in ZOOM))
    measure(service, "A comb over the year", "/api/v1/diagnostics/line-history?frequency=0.5&spacing=1")
    for day in (0, 200, year.DAYS - 1):
        name = utc_text(year.GPS + day * DAY + HOUR)[:10].replace("-", "")
        measure(service, f"The page of day {day + 1}", f"/day/{name}")
    for days in (0.25, 3, 7.9, 22, 90, 330):
        start = year.GPS + 20 * DAY + 7 * HOUR + int(days) * HOUR
        dates = f"start={start}&end={start + round(days * 24) * HOUR}"
        measure(service, f"A zoom to {days:g} days", *(f"/api/v1/{route}?{dates}" for route in ZOOM))
    for query in ("columns=1201", "rows=301"):
        assert service.http.get(f"/api/v1/diagnostics/spectrogram?{query}").status_code == 422


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--state-dir", type=Path, help="keep the year's 8 GB here, and use it again")
    with tempfile.TemporaryDirectory() as name:
        state = (parser.parse_args().state_dir or Path(name) / "state").resolve()
        if not state.exists():
            year.fill(state)
        with Service(Path(name), "serve", "--state-dir", state).ready() as service:
            look_back(service)


if __name__ == "__main__":
    main()
