"""A year of minutes as CSV, beside the release: the service's CPU time, and whether the bytes are the same."""

import argparse
import hashlib
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import psutil

from benchmarks.harness import ROOT, markdown_table
from benchmarks.programs import Service
from benchmarks.speed.beside_release import checkout


@dataclass(frozen=True)
class Download:
    cpu_seconds: float
    seconds: float
    size: int
    digest: str


RELEASE = "a11eeb3"


def fill(release: Path, state: Path, days: int) -> None:
    """With the release's own benchmark, since only its format can be read by both."""
    archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE, "benchmarks"], capture_output=True, check=True)
    subprocess.run(["tar", "-x", "-C", release], input=archive.stdout, check=True)
    code = f"from benchmarks import year; year.MINUTES = {days * 1440}; year.fill(year.Path({str(state)!r}))"
    subprocess.run([sys.executable, "-c", code], cwd=release, env=os.environ | {"PYTHONPATH": str(release)}, check=True)


def download(package: Path, state: Path) -> Download:
    with Service(state.parent, "serve", "--state-dir", state, environment={"PYTHONPATH": str(package)}) as service:
        service.ready().get("status")
        process, digest, size = psutil.Process(service.process.pid), hashlib.sha256(), 0
        used, start = sum(process.cpu_times()[:2]), time.perf_counter()
        with service.http.stream("GET", "/api/v1/intervals.csv") as response:
            for chunk in response.raise_for_status().iter_raw():
                digest.update(chunk)
                size += len(chunk)
        return Download(sum(process.cpu_times()[:2]) - used, time.perf_counter() - start, size, digest.hexdigest())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=365)
    days = parser.parse_args().days
    with tempfile.TemporaryDirectory() as name:
        release, state = checkout(RELEASE, Path(name) / "old"), Path(name) / "state"
        fill(release, state, days)
        old, new = download(release, state), download(ROOT / "service", state)
    rows = [
        (label, f"{each.cpu_seconds:.1f} s", f"{each.seconds:.1f} s", f"{each.size / 1e6:.0f} MB")
        for label, each in (("now", new), (RELEASE, old))
    ]
    print(markdown_table((f"{days} days", "CPU time", "Time", "Size"), rows))
    content = "the same bytes" if new.digest == old.digest else "DIFFERENT bytes"
    print(f"\n{old.cpu_seconds / new.cpu_seconds:.1f} times as fast, with {content}.")


if __name__ == "__main__":
    main()
