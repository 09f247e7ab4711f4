"""Runs a released commit's own code, and keeps what it offers and what it stores.

python -m tests.released.freeze COMMIT
"""

import io
import json
import os
import signal
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import h5py
import numpy as np

from benchmarks.harness import ROOT
from benchmarks.programs import SGWMON, Mosquitto, Service, wait_for
from tests.support import GPS, payload, send

HERE = Path(__file__).parent
SECONDS = 930
ROUTES = ("status", "intervals", "estimate", "history", "alerts", "exclusions", "runs")
ROUTES += ("diagnostics/omega-spectrum", "diagnostics/layers", "diagnostics/lines")
LATER_ROUTES = ("notches", "diagnostics/coherence", "magnetic", "witness-coherence?channel=H1:MAG", "fit")
TOKEN = {"Authorization": "Bearer t"}
FIRST, SECOND = RELEASES = "a11eeb3", "6b0ae91"
MAGNETOMETERS = ("H1:MAG", "L1:MAG")
WITNESS_FLAGS = [f"--magnetometer={name}" for name in MAGNETOMETERS] + ["--coupling=H1:2:2", "--coupling=L1:1:2"]


def strain(detector, start, end):
    """White noise, and from 780 s a shared line. It has few distinct values, so that the journal packs small."""
    noise = [np.random.default_rng([detector == "L1", second]).normal(size=1024) for second in range(start, end)]
    time = np.arange(start * 1024, end * 1024) / 1024
    line = 0.15 * np.sin(2 * np.pi * 41.25 * time) * (time >= 780)
    return (np.round(6 * (np.concatenate(noise) + line)) / 6 * 1e-22).astype(np.float32)


def field(channel, start, end):
    """At 256 Hz. Half of its power is shared by the sites."""
    seeds = [[(7, second), (8 + (channel[:2] == "L1"), second)] for second in range(start, end)]
    noise = [sum(np.random.default_rng(seed).normal(size=256) for seed in pair) for pair in seeds]
    return np.round(3 * np.concatenate(noise)).astype(np.float32)


def messages(start, end, names=("H1", "L1")):
    def packed(name, at):
        samples, rate = (field(name, at, at + 10), 256) if ":" in name else (strain(name, at, at + 10), 1024)
        return payload(samples, name[:2].encode(), (GPS + at) * 10**9, rate, flags=4)

    return [(name, packed(name, at)) for at in range(start, end, 10) for name in names]


def _dated(folder):
    for path in folder.iterdir():
        os.utime(path, (1.7e9, 1.7e9))
    return folder


def write_files(folder, witnesses=()):
    folder.mkdir()
    for name in ("H1", "L1", *witnesses):
        samples, rate = (field(name, 0, SECONDS), 256) if ":" in name else (strain(name, 0, SECONDS), 1024)
        with h5py.File(folder / f"{name.replace(':', '-')}.hdf5", "w") as file:
            dataset = file.create_dataset(name if ":" in name else f"{name}:STRAIN", data=samples)
            dataset.attrs.update(x0=float(GPS), dx=1 / rate)
    return _dated(folder)


def write_resampled(folder):
    """NumPy's files, at a rate that must be resampled. H1's is in two, so that one reaches into the other."""
    folder.mkdir()
    for name, start, end in (("H1", 0, 20), ("H1", 20, 40), ("L1", 0, 40)):
        samples = strain(name, 2 * start, 2 * end)[: 1500 * (end - start)]
        np.savez(folder / f"{name}-{start}.npz", strain=samples, t0=GPS + start, sample_rate=1500)
    return sorted(_dated(folder).iterdir())


def roster(commit):
    """That of `WITNESS_FLAGS`, for today's code."""
    from sgwmon.witnesses.roster import PowerLaw, Roster

    couplings = {"H1": PowerLaw(2.0, 2.0), "L1": PowerLaw(1.0, 2.0)}
    return None if commit == FIRST else Roster(MAGNETOMETERS, dict.fromkeys(MAGNETOMETERS, 1.0), couplings)


def routes(commit):
    return ROUTES if commit == FIRST else ROUTES + LATER_ROUTES


def answers(http, routes):
    return {route: http.get(f"/api/v1/{route}").raise_for_status().json() for route in routes}


def freeze(commit, work):
    code = subprocess.run(["git", "-C", ROOT, "archive", commit, "service"], capture_output=True, check=True).stdout
    tarfile.open(fileobj=io.BytesIO(code)).extractall(work, filter="data")  # noqa: SIM115
    old, out = {"PYTHONPATH": str(work / "service"), "SGWMON_TOKEN": "t"}, work / "out"
    out.mkdir()

    def run(*command):
        return subprocess.run(command, env=os.environ | old, capture_output=True, check=True).stdout

    def act(method, path, **body):
        service.http.request(method, f"/api/v1/{path}", json=body or None, headers=TOKEN).raise_for_status()

    witnesses, flags = ((), ()) if commit == FIRST else (MAGNETOMETERS, WITNESS_FLAGS)
    jobs = {"analysis": [write_files(work / "strain", witnesses), "--notch", "33:34", *flags]}
    if commit != FIRST:
        jobs["analysis"] += ["--export", out / "export.npz"]
        jobs["resampled"] = write_resampled(work / "resampled")
    for name, arguments in jobs.items():
        run(*SGWMON, "analyze", *arguments, "--state-dir", out / name)
        with Service(work, "serve", "--state-dir", out / name, environment=old).ready() as service:
            (out / f"{name}.json").write_text(
                json.dumps(answers(service.http, routes(commit) if name == "analysis" else ROUTES))
            )
    if commit != FIRST:
        (out / "export.json").write_bytes(run(*SGWMON, "fit", out / "export.npz", "--json"))
    with Mosquitto(work) as broker:
        source = "--mqtt", broker.url, "--state-dir", out / "live"
        service = Service(work, "serve", *source, *flags, environment=old).ready()
        send(broker, messages(0, SECONDS, ("H1", "L1", *witnesses)))
        service.reach(GPS + SECONDS)
        wait_for(lambda: all(each["gps"] == GPS + 900 for each in service.get("status").get("witnesses", ())))
        act("POST", "exclusions", start=GPS + 130, end=GPS + 200, reason="a lorry")
        if commit != FIRST:
            for low in (70, 90):
                act("POST", "notches", notches=[{"f_low": low, "f_high": low + 1}], reason="a fan")
            act("DELETE", "notches/2")
        (out / "live.json").write_text(json.dumps(answers(service.http, routes(commit))))
        offered = json.loads(run(sys.executable, HERE / "surface.py"))
        offered["metrics"] = sorted(name for name in service.metrics() if name.startswith("sgwmon_"))
        offered["openapi"] = service.http.get("/openapi.json").json()
        service.stop(signal.SIGKILL)
    (HERE / f"{commit}.json").write_text(json.dumps(offered, indent=1, ensure_ascii=False) + "\n")
    with tarfile.open(HERE / f"{commit}.tar.xz", "w:xz") as archive:
        for path in sorted(out.iterdir()):
            archive.add(path, path.name)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        freeze(sys.argv[1], Path(name))
