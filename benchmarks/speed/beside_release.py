"""`analyze` beside the last release and pygwb, in each format, on one core and on two. It needs an idle machine."""

import argparse
import compileall
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from statistics import median

import gwframe
import h5py
import numpy as np
from gwframe.types import Compression

from benchmarks.harness import ROOT, in_parallel, markdown_table
from benchmarks.processes import PYGWB, Files, Measurement, make_files, measure, megabytes_in_all, run_pygwb, run_sgwmon
from benchmarks.programs import SGWMON
from sgwmon.simulation.scenario import Scenario

RELEASE, SECONDS, RATE = "6b0ae91", 1540, 16384
STRAIN = "GDS-CALIB_STRAIN_CLEAN"
PLAIN, SUPPRESSED, GZIPPED, AS_GWOSC = "HDF5", "Frames, zero-suppressed", "Frames, gzipped", "HDF5, packed as GWOSC's"
LONGER = "HDF5, five times as long"

# In a new process, so that nothing is remembered from an earlier file.
_READING = """
import pathlib, sys, time
from sgwmon.io.strain import choice, frames
start = time.perf_counter()
(series,) = frames.scan(pathlib.Path(sys.argv[1]), choice.Chooser())
assert sum(len(block.samples) for block in series.blocks(0, 2**60)) == series.extent.count
print(time.perf_counter() - start)
"""


def checkout(commit: str, folder: Path) -> Path:
    """The commit's package, compiled as an installed one is. Its benchmarks lie beside it."""
    folder.mkdir()
    archive = subprocess.run(
        ["git", "-C", ROOT, "archive", commit, "service", "benchmarks"], capture_output=True, check=True
    )
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    compileall.compile_dir(folder, quiet=1)
    return folder / "service"


def _convert(source: Path, path: Path, form: str, gps: int) -> None:
    with h5py.File(source) as file:
        ((name, dataset),) = file.items()
        if form == AS_GWOSC:
            with h5py.File(path, "w") as packed:
                packed.create_dataset(name, data=dataset[:], compression=1, chunks=(4096,)).attrs.update(dataset.attrs)
        else:
            options = {"compression": Compression.GZIP, "compression_level": 1} if form == GZIPPED else {}
            gwframe.write(path, {name: dataset[:]}, gps, RATE, **options)


def converted(plain: Files, form: str, folder: Path) -> Files:
    folder.mkdir()
    paths = [folder / path.with_suffix(".hdf5" if form == AS_GWOSC else ".gwf").name for path in plain.paths]
    in_parallel(_convert, [(*each, form, plain.scenario.gps) for each in zip(plain.paths, paths, strict=True)])
    return replace(plain, paths=paths)


def _seconds(runs: Sequence[Measurement]) -> float:
    return median(run.cost.seconds for run in runs)


def _lead(old: Sequence[Measurement], new: Sequence[Measurement]) -> str:
    """The geometric mean over the rounds, with its standard error. A shared machine's speed changes by the second."""
    logs = np.log([one.cost.seconds / two.cost.seconds for one, two in zip(old, new, strict=True)])
    return f"{(mean := np.exp(logs.mean())):.2f} ± {mean * logs.std(ddof=1) / np.sqrt(len(logs)):.2f}"


def rows(form: str, files: Files, release: Path, rounds: int, with_pygwb: bool) -> list[tuple[object, ...]]:
    """The release and pygwb use one core however many they have, so each is timed once for both rows."""
    counts = (1, 2) if form in (PLAIN, LONGER) else (2,)
    old, *new = zip(
        *(
            [run_sgwmon(files, cores=2, package=release), *(run_sgwmon(files, cores=cores) for cores in counts)]
            for _ in range(rounds)
        ),
        strict=True,
    )
    pygwb = run_pygwb(files, cores=2).cost if with_pygwb else None
    forked = megabytes_in_all([*SGWMON, "analyze", *files.paths, "--json"])
    return [
        (
            form,
            cores,
            f"{_seconds(runs):.2f} s",
            f"{(megabytes := max(forked * (cores > 1), *(run.cost.megabytes for run in runs))):.0f} MB",
            _lead(old, runs),
            f"{pygwb.seconds / _seconds(runs):.1f}" if pygwb else "",
            f"{pygwb.megabytes / megabytes:.1f}" if pygwb else "",
            f"{abs(runs[0].omega - old[0].omega) / old[0].sigma:.0e} σ",
        )
        for cores, runs in zip(counts, new, strict=True)
    ]


def one_among_many(plain: Files, folder: Path, frames: int = 4, seconds: int = 16) -> str:
    with h5py.File(plain.paths[0]) as file:
        strain = file[f"H1:{STRAIN}"][: frames * seconds * RATE].reshape(frames, -1)
    slow, times = np.arange(16 * seconds, dtype=np.float32), []
    for others in (0, 9999):
        with gwframe.FrameWriter(path := folder / f"{others}.gwf") as writer:
            for number, samples in enumerate(strain):
                frame = gwframe.Frame(start=plain.scenario.gps + number * seconds, duration=seconds)
                frame.add_channel(f"H1:{STRAIN}", samples, RATE)
                for other in range(others):
                    frame.add_channel(f"H1:LSC-CHANNEL_{other}_OUT_DQ", slow, 16, channel_type="adc")
                writer.write_frame(frame)
        times.append(median(float(measure([sys.executable, "-c", _READING, path]).output) for _ in range(5)))
    cost = f"{times[1]:.3f} s, which is {times[1] / times[0]:.2f} times what it takes alone"
    return f"Reading {frames * seconds} s of one channel among 10,000 takes {cost}."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", default=RELEASE, help=f"the commit to compare with (default: {RELEASE})")
    parser.add_argument("--rounds", type=int, default=6, help="two or more; plain HDF5 gets five times as many")
    parser.add_argument("--seconds", type=int, default=SECONDS, help=f"of strain (default: {SECONDS})")
    parser.add_argument("--no-pygwb", dest="pygwb", action="store_false", help="leave pygwb out")
    arguments = parser.parse_args()
    compileall.compile_dir(ROOT / "service", quiet=1)
    if arguments.pygwb:  # pip compiles an environment unless it is told not to, as the Makefile tells it
        subprocess.run([PYGWB.with_name("python"), "-m", "compileall", "-qq", PYGWB.parents[1] / "lib"], check=False)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        release = checkout(arguments.release, folder / "release")
        plain = make_files(folder / "plain", Scenario(rate=RATE), arguments.seconds)
        table = rows(PLAIN, plain, release, 5 * arguments.rounds, arguments.pygwb)
        longer = make_files(folder / "longer", Scenario(rate=RATE), 5 * arguments.seconds)
        table += rows(LONGER, longer, release, arguments.rounds, with_pygwb=False)
        for number, form in enumerate((SUPPRESSED, GZIPPED, AS_GWOSC)):
            files = converted(plain, form, folder / str(number))
            table += rows(form, files, release, arguments.rounds, arguments.pygwb)
        ratios = f"{arguments.release}'s time ÷ ours", "pygwb's time ÷ ours", "pygwb's memory ÷ ours"
        print(markdown_table(("Strain", "Cores", "Time", "Memory", *ratios, f"Ω less {arguments.release}'s"), table))
        print(f"\n{one_among_many(plain, folder)}")


if __name__ == "__main__":
    main()
