"""Feeds mutated input to every decoder of ours. Anything but a result or our own error is printed."""

import argparse
import io
import logging
import random
import struct
import tempfile
import time
import traceback
import warnings
import zlib
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np

from sgwmon.core import wire
from sgwmon.engine.engine import Analysis, Engine
from sgwmon.errors import SgwmonError
from sgwmon.io.gwosc.listing import Listing
from sgwmon.io.notch_lists import read_notch_list
from sgwmon.io.segments.reading import read_segments
from sgwmon.io.spectra.reading import read_spectrum
from sgwmon.io.spectra.stored import Convention
from sgwmon.io.spectra.text import read_model
from sgwmon.io.strain import frames
from sgwmon.io.strain.choice import Chooser
from sgwmon.io.strain.scanning import scan
from sgwmon.settings.loading import load
from sgwmon.simulation.scenario import Scenario
from sgwmon.simulation.simulator import Simulator
from sgwmon.store.journal import Journal

TOKENS = (
    *(bytes([mark]) for mark in b'-,;\t\n"\0#[0~.'),
    *(b"nan", b"inf", b"\xff\xfe", b"1e999", b"1e308", b"\\u0000", b"9" * 400, b"9" * 5000, b"[" * 2000),
)


def mutated(sample: bytes, chance: random.Random) -> bytes:
    data = bytearray(sample)
    for _ in range(chance.randint(1, 4)):
        # Headers are where the decisions are made.
        at = chance.randrange(min(len(data), chance.choice((40, 200, 3000, 10**9))) + 1)
        new = chance.choice((chance.choice(TOKENS), chance.randbytes(1), b""))
        data[at : at + chance.choice((len(new), len(new), 0, 1, 9))] = new
    return bytes(data)


SEGMENTS_XML = b"""<?xml version='1.0'?><!DOCTYPE LIGO_LW SYSTEM "ligolw_dtd.txt"><LIGO_LW>
<Table Name="segment_definer:table"><Column Name="ifos"/><Column Name="name"/><Column Name="segment_def_id"/>
<Stream Delimiter=",">"H1","BAD",0</Stream></Table>
<Table Name="segment:table"><Column Name="start_time"/><Column Name="start_time_ns"/><Column Name="end_time"/>
<Column Name="segment_def_id"/><Stream Delimiter=",">1400000040,5,1400000050,0,
1400000060,,1400000070,0</Stream></Table></LIGO_LW>"""
SEGMENTS_JSON = b"""{"ifo": "H1", "name": "A", "active": [[1400000040, 1400000050.5]]}
{"L1": [{"start": 1400000040, "duration": 3}], "V1": {"start": {"0": 1400000040}, "end": {"0": "2025-01-01"}}}"""
LINES = b"""f,Type (0:line; 1:comb),offset,first,last,left [Hz],right,comment
27.5,0,0,1,1,0.2,0.4,a\n7,2,0.5,3,5,0.05,0.05,b\n40,3,0,1,1,1,1,c"""
DATED = b"f_low [kHz],f_high,start,end,reason\n0.02,21,1400000400,20250101,a\n0.03,31,,,b [until GPS 1400004000]"
SPECTRUM = """# alpha = .667, fref = 0.025 kHz, H0 = 67,9
,f [kHz],h^2 Omega [1e-8],1/σ² [1e8],kept,snr\n0,0.02,(1.5+2j),1e4,True,1\n1,0.03,,,False,
2,0.04,-2,4e4,1,0""".encode()
SPACED = b"A title\nfrequency in Hz  point estimate  variance\n20 1e-7 1e-14\n30 -1e-7 2e-14\n40 nan inf"
LISTING = b"""{"urls": ["http://127.0.0.1/H-H1_A-1264312320-32.hdf5"], "simulated": false,
"observing": {"H1": [[1264312320, 1264312350]]}}"""


def saved(write: Callable[[io.BytesIO], object]) -> bytes:
    write(file := io.BytesIO())
    return file.getvalue()


def hdf5_of(**datasets: object) -> bytes:
    with h5py.File(content := io.BytesIO(), "w") as file:
        file.update(datasets)
    return content.getvalue()


def unguarded_frame(folder: Path, samples: np.ndarray) -> bytes:
    """With its checksums switched off, to get past them."""
    state = "H1:GDS-CALIB_STATE_VECTOR"
    channels = {"H1:X": samples[:64], state: np.arange(64, dtype=np.uint32) // 20}
    frames.write(folder / "whole.gwf", channels, 1400000040, dict.fromkeys(channels, 1024))
    data, at = bytearray((folder / "whole.gwf").read_bytes()), 40
    while at < len(data):
        data[at + 8] = 0
        at += int.from_bytes(data[at : at + 8], "little")
    return bytes(data)


def decoders(folder: Path) -> dict[str, tuple[bytes, Callable[[bytes], object]]]:
    block = next(Simulator(Scenario()).blocks())

    def through_engine(data: bytes) -> None:
        if len(data) >= 32:  # with a right checksum, to get past it
            data = data[:28] + struct.pack("<I", zlib.crc32(data[:28] + data[32:])) + data[32:]
        engine = Engine(Analysis(("H1", "L1")), print)
        engine.feed(block.shifted(-1))
        engine.feed(wire.decode(data))

    def from_file(name: str, read: Callable[[Path], object]) -> Callable[[bytes], object]:
        return lambda data: ((folder / name).write_bytes(data), read(folder / name))

    def strain(path: Path) -> object:
        return [list(series.blocks(0, 2**60)) for series in scan([path], Chooser())]

    header = "# H1\n# 1024 samples per second\n# starting GPS 1400000040 duration 1\n"
    timed = "".join(f"{1400000040 + n / 1024:.6f},{x:.3e}\n" for n, x in enumerate(block.samples[:40]))
    config = b'port = 1\nnotch = [[1, 2], "3:4"]\ndetectors = ["H1"]\n'
    config += b'mqtt = "mqtt://a:b@c:1"\nstart = 2020-01-01\nveto = "x"\ntoken_file = "c.toml"'
    times, samples = 1400000040.0001 + np.arange(40) / 4096, block.samples[:40]
    table = ",time,H1,L1\n" + "".join(
        f"{n},{t:.3f},{x:.1e},\n" for n, (t, x) in enumerate(zip(times, samples, strict=True))
    )
    cache = b"H H1_T 1400000040 1 file://localhost/a%20b.gwf\nwhole.gwf 1400000040 1 0 0\nwhole.gwf\n"
    segments, pair = from_file("segments", read_segments), np.array([(1400000040, 1400000050)], "i8,i8")
    pair.dtype.names = "start_time", "end_time"
    return {
        "table": (table.encode(), from_file("a.csv", strain)),
        "npy": (saved(lambda file: np.save(file, np.c_[times, samples])), from_file("H1.npy", strain)),
        "npz": (saved(lambda file: np.savez(file, H1=samples, t0=times[0], fs=1024)), from_file("a.npz", strain)),
        "frame": (unguarded_frame(folder, block.samples), from_file("a.gwf", strain)),
        "frame list": (cache, from_file("a.lcf", strain)),
        "hdf5": (hdf5_of(time=times, H1=samples, DQmask=[31]), from_file("a.h5", strain)),
        "hdf5 segments": (hdf5_of(active=pair), segments),
        "json segments": (SEGMENTS_JSON, segments),
        "xml segments": (SEGMENTS_XML, segments),
        "named segments": (b"why,ifo,end,start\n,H1,2016-12-31 23:59:60,1100000000\n", segments),
        "block": (wire.encode(block), through_engine),
        "journal": (
            b"SGWJ\1\0\0\0" + wire.encode(block.between(0, block.start + 160)) * 3,
            from_file("000001-1.blocks", lambda path: list(Journal(folder, 1).replay())),
        ),
        "notch list": (b"low,high\n20.5 , 21 , a b\n60;61,5;c\n", from_file("notches", read_notch_list)),
        "lines and combs": (LINES, from_file("notches", read_notch_list)),
        "dated notches": (DATED, from_file("notches", read_notch_list)),
        "spectrum": (SPECTRUM, from_file("a.csv", lambda path: read_spectrum(path, Convention()))),
        "spaced spectrum": (SPACED, from_file("a.txt", lambda path: read_spectrum(path, Convention()))),
        "model": (b"h = 0.7\nlog10(f),ln(Omega h^2),note\n1,-20,a\n1.5,,b\n2,-19,\n", from_file("a.csv", read_model)),
        "gwosc listing": (LISTING, from_file("list.json", Listing.stored)),
        "veto list": (b"0 1400000040 1400000050 10\n2020-01-01T00:00Z,2020-01-02\n", from_file("veto", read_segments)),
        "config": (config, from_file("c.toml", lambda path: load({}, str(path), {}))),
        "text strain": ((header + "".join(f"{x:.1e}\n" for x in block.samples)).encode(), from_file("a.txt", strain)),
        "timed text": (timed.encode(), from_file("H1.txt", strain)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="for each decoder")
    parser.add_argument("names", nargs="*", metavar="DECODER", help="(default: all)")
    arguments = parser.parse_args()
    logging.disable()
    warnings.simplefilter("error", RuntimeWarning)
    with tempfile.TemporaryDirectory() as folder:
        for name, (sample, decode) in decoders(Path(folder)).items():
            if arguments.names and name not in arguments.names:
                continue
            decode(sample)
            chance, outcomes, deadline = random.Random(0), Counter[str](), time.monotonic() + arguments.seconds
            while time.monotonic() < deadline:
                data = mutated(sample, chance)
                try:
                    decode(data)
                    outcome = "read"
                except SgwmonError:
                    outcome = "refused"
                except Exception as error:
                    place = traceback.extract_tb(error.__traceback__)[-1]
                    outcome = f"{type(error).__name__} in {place.name}"
                    if outcome not in outcomes:
                        print(f"{name}: {outcome}: {str(error)[:100]} for {data[:200]!r}")
                outcomes[outcome] += 1
            print(f"{name}: {dict(outcomes)}", flush=True)


if __name__ == "__main__":
    main()
