"""Simulated strain and witnesses as files that gwpy and pygwb can read. Each is marked as simulated."""

from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from sgwmon.core.channels import Channels
from sgwmon.core.witnesses import escaped
from sgwmon.io.strain import frames
from sgwmon.simulation.simulator import Simulator
from sgwmon.simulation.surroundings import WITNESS_RATE, WitnessedSimulator

_PIECE, _WITNESS_PIECE = 64, 256  # seconds that are made at once
_STATE_RATE = 16  # Hz, as LIGO's state vector has


def _strain_channel(detector: str) -> str:
    return Channels().strain(detector) or f"{detector}:STRAIN"


def _write_hdf5(simulator: Simulator, paths: list[Path], start: int, end: int) -> None:
    scenario, rate = simulator.scenario, simulator.scenario.rate
    files = [h5py.File(path, "w") for path in paths]
    try:
        datasets = []
        for file, detector in zip(files, scenario.detectors, strict=True):
            name = _strain_channel(detector)
            file.attrs["simulated"] = True
            datasets.append(file.create_dataset(name, ((end - start) * rate,), "f8"))
            datasets[-1].attrs.update(x0=float(scenario.gps + start), dx=1 / rate, xunit="s", name=name, channel=name)
        for first in range(start, end, _PIECE):
            last = min(first + _PIECE, end)
            for detector, dataset, samples in zip(
                scenario.detectors, datasets, simulator.strain(first, last), strict=True
            ):
                if scenario.locks:  # these files have no state vector
                    samples[np.repeat(~simulator.observing(detector, first, last), rate)] = np.nan
                dataset[(first - start) * rate : (last - start) * rate] = samples
    finally:
        for file in files:
            file.close()


def _write_frames(simulator: Simulator, paths: list[Path], start: int, end: int) -> None:
    scenario, channels = simulator.scenario, Channels()
    for path, detector, samples in zip(paths, scenario.detectors, simulator.strain(start, end), strict=True):
        data, rates = {_strain_channel(detector): samples}, {_strain_channel(detector): scenario.rate}
        if state := channels.state(detector):
            observing = np.repeat(simulator.observing(detector, start, end), _STATE_RATE)
            vector = np.full(len(observing), sum(channels.required_bits(detector).values()), np.uint32)
            vector[~observing] &= ~np.uint32(0b10)
            data[state], rates[state] = vector, _STATE_RATE
        frames.write(path, data, scenario.gps + start, rates)


def write_files(simulator: Simulator, folder: Path, duration: int, file_seconds: int, suffix: str) -> Iterator[Path]:
    """Each file gets its name once it is whole, so the folder can be followed meanwhile."""
    folder.mkdir(parents=True, exist_ok=True)
    for start in range(0, duration, file_seconds):
        end = min(start + file_seconds, duration)
        span = f"{simulator.scenario.gps + start}-{end - start}"
        paths = [folder / f"{name[0]}-{name}_SIMULATED-{span}.{suffix}" for name in simulator.scenario.detectors]
        drafts = [path.with_name(f".{path.name}") for path in paths]
        (_write_frames if suffix == "gwf" else _write_hdf5)(simulator, drafts, start, end)
        yield from (draft.replace(path) for draft, path in zip(drafts, paths, strict=True))


def _write_witness_hdf5(simulator: WitnessedSimulator, path: Path, channels: list[str], start: int, end: int) -> None:
    with h5py.File(path, "w") as file:
        file.attrs["simulated"] = True
        for channel in channels:
            dataset = file.create_dataset(escaped(channel), ((end - start) * WITNESS_RATE,), "f4")
            gps = float(simulator.scenario.gps + start)
            dataset.attrs.update(x0=gps, dx=1 / WITNESS_RATE, xunit="s", name=channel, channel=channel)
            for first in range(start, end, _WITNESS_PIECE):
                last = min(first + _WITNESS_PIECE, end)
                dataset[(first - start) * WITNESS_RATE : (last - start) * WITNESS_RATE] = simulator.witness(
                    channel, first, last
                )


def _write_witness_frames(simulator: WitnessedSimulator, path: Path, channels: list[str], start: int, end: int) -> None:
    samples = {channel: simulator.witness(channel, start, end) for channel in channels}
    frames.write(path, samples, simulator.scenario.gps + start, dict.fromkeys(channels, WITNESS_RATE))


def write_witness_files(
    simulator: WitnessedSimulator, folder: Path, duration: int, file_seconds: int, suffix: str
) -> Iterator[Path]:
    """Each file gets its name once it is whole. No channel's name enters a file's."""
    folder.mkdir(parents=True, exist_ok=True)
    for start in range(0, duration, file_seconds):
        end = min(start + file_seconds, duration)
        for site in simulator.scenario.detectors:
            if channels := simulator.roster.at(site):
                path = folder / f"{site[0]}-{site}_WITNESSES-{simulator.scenario.gps + start}-{end - start}.{suffix}"
                draft = path.with_name(f".{path.name}")
                (_write_witness_frames if suffix == "gwf" else _write_witness_hdf5)(
                    simulator, draft, channels, start, end
                )
                yield draft.replace(path)
