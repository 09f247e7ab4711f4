"""What the command would feed to the engine, so that a test can compare samples and need no analysis."""

import shlex

import h5py
import numpy as np

from sgwmon.cli.parser import build_parser
from sgwmon.core.block import TICKS
from sgwmon.io.strain.selection import select
from sgwmon.settings.loading import load
from sgwmon.settings.table import SPECS

GPS, RATE, SECONDS = 1264213174, 1024, 6
H1, L1 = np.random.default_rng(0).normal(0, 1e-21, (2, SECONDS * RATE))
OFFSETS = np.arange(SECONDS * RATE) / RATE
TIMES = GPS + OFFSETS


def settings_of(line):
    arguments = build_parser().parse_args(["analyze", *shlex.split(line)])
    flags = {name: value for name, value in vars(arguments).items() if name in SPECS and value is not None}
    return arguments.files, load(flags, arguments.config, {})


def catalog(line):
    return select(*settings_of(line))


def read(line, rate=RATE, seconds=SECONDS, gps=GPS):
    """For each detector, its usable samples from `gps` on, with NaN wherever there are none."""
    found, strain = catalog(line), {}
    for detector in found.parts:
        strain[detector] = np.full(seconds * rate, np.nan)
        for block in found.blocks(detector):
            first, rest = divmod(block.start - gps * TICKS, block.step)
            assert (block.rate, rest, first >= 0) == (rate, 0, True)
            if block.usable:
                strain[detector][first : first + len(block.samples)] = block.samples
    return strain


def assert_reads(line, **expected):
    strain = read(line)
    assert strain.keys() == expected.keys()
    for detector, samples in expected.items():
        np.testing.assert_allclose(strain[detector], samples, rtol=1e-12, atol=0)


def without(samples, *spans):
    """With NaN over some spans of seconds."""
    return np.where(np.any([(start <= OFFSETS) & (end > OFFSETS) for start, end in spans], axis=0), np.nan, samples)


def write_hdf5(path, datasets, **attributes):
    """`datasets` has values by path, or pairs of values and attributes."""
    with h5py.File(path, "w") as file:
        file.attrs.update(attributes)
        for name, given in datasets.items():
            values, own = given if isinstance(given, tuple) else (given, {})
            file.create_dataset(name, data=values).attrs.update(own)
    return path


def timed(samples, gps=GPS, rate=RATE, **more):
    return samples, {"x0": gps, "dx": 1 / rate, **more}
