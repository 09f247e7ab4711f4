"""Our frame reader against the two libraries that write frames, and lists of frames."""

import sys
import tracemalloc
from collections import deque
from pathlib import Path

import gwframe
import numpy as np
import pytest
from gwframe.types import Compression

from sgwmon.errors import SgwmonError
from sgwmon.io.strain import frames, gwf, gwf_structures
from sgwmon.io.strain.choice import Chooser
from tests.io.reading import GPS, H1, L1, RATE, assert_reads, catalog, read, without

pytestmark = pytest.mark.usefixtures("here")

FIXTURES = Path(__file__).parent / "frames"
SQUARES = np.arange(512) ** 2 % 1009
"""What the fixtures hold."""


def values(dtype, count):
    """Steady stretches, small steps and steps of the full width, so that each scheme is worth using."""
    random = np.random.default_rng(0)
    wide = np.frombuffer(random.bytes(count * 8), dtype)[:count]
    calm = np.cumsum(random.integers(-3, 4, count) * (np.arange(count) % 300 < 200)).astype(f"i{dtype[1]}").view(dtype)
    return np.where(np.arange(count) % 1000 < 20, wide, calm)


def read_back(path):
    with frames.open_frames(Path(path)) as reader:
        (vector,) = reader.channels["H1:X"]
        assert (vector.gps, vector.rate) == (GPS, RATE)
        return reader.read(vector), vector.packed.scheme & 0xFF


@pytest.mark.parametrize(
    ("dtype", "compression"),
    [
        *((dtype, "RAW") for dtype in ("u1", "f8")),
        *((dtype, "GZIP") for dtype in ("i2", "f4", "f8")),
        *((dtype, "DIFF_GZIP") for dtype in ("i2", "u4")),
        *((dtype, f"ZERO_SUPPRESS_WORD_{dtype[1]}") for dtype in ("i2", "u2", "i4", "u4", "f4", "i8", "f8")),
    ],
)
def test_every_compression_of_framecpp(dtype, compression):
    samples = values(dtype, 300_003 if dtype in ("u4", "f8") else 5003)
    gwframe.write("a.gwf", {"H1:X": samples}, GPS, RATE, compression=Compression[compression], compression_level=1)
    found, scheme = read_back("a.gwf")
    assert (found.dtype, found.tobytes() == samples.tobytes(), scheme) == (dtype, True, Compression[compression] & 0xFF)


@pytest.mark.parametrize("dtype", ["i2", "i4", "u4", "f4", "f8"])
def test_what_we_write_through_framel_is_read_by_framecpp_and_by_us(dtype):
    samples = values(dtype, 5 * RATE)
    frames.write(Path("a.gwf"), {"H1:X": samples}, GPS, {"H1:X": RATE})
    assert read_back("a.gwf")[0].tobytes() == gwframe.read("a.gwf", "H1:X").array.tobytes() == samples.tobytes()


def test_without_the_extra_writing_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "lalframe", None)
    with pytest.raises(SgwmonError, match=r'pip install ".\[frames\]"'):
        frames.write(Path("a.gwf"), {"H1:X": H1}, GPS, {"H1:X": RATE})


def test_many_frames_in_a_file_with_a_hole_and_invalid_channels():
    with gwframe.FrameWriter("a.gwf") as writer:
        for second in (0, 1, 3, 4, 5):
            frame, samples = gwframe.Frame(start=GPS + second, duration=1), H1[second * RATE : (second + 1) * RATE]
            frame.add_channel("H1:X", np.ma.array(samples, mask=second == 1), RATE, channel_type="adc")
            state = np.ma.array(np.full(16, 0x1E3, np.uint32), mask=second == 4)
            frame.add_channel("H1:GDS-CALIB_STATE_VECTOR", state, 16, channel_type="adc")
            writer.write_frame(frame)
    assert_reads("a.gwf", H1=without(H1, (1, 3), (4, 5)))
    assert_reads(f"a.gwf --start {GPS + 3.5}", H1=without(H1, (0, 3.5), (4, 5)))


def read_channels(path):
    with frames.open_frames(Path(path)) as reader:
        return {name: (own, np.concatenate(list(map(reader.read, own)))) for name, own in reader.channels.items()}


@pytest.mark.parametrize("name", ["chained-8.gwf", "chained-9.gwf", "no contents"])
def test_chains_slopes_and_marks_as_framel_and_framecpp_3_write_them(monkeypatch, name):
    if name == "no contents":
        whole = (FIXTURES / "chained-8.gwf").read_bytes()
        Path(name).write_bytes(whole[:-20] + bytes(8) + whole[-12:])  # seekTOC
    else:
        monkeypatch.delattr(gwf.FrameFile, "_from_walking")
    found = read_channels(name if name == "no contents" else FIXTURES / name)
    chained, samples = found["H1:CHAINED"]
    assert [each.gps - 1400000040 for each in chained] == [0, 0.5, 1, 1.5]
    np.testing.assert_array_equal(samples, SQUARES)
    (virgo, _), samples = found["V1:ENV_MAG"]
    assert (virgo.slope, virgo.bias, virgo.scaled_unit, virgo.slope_holds) == (0.5, 3, "nT", True)
    np.testing.assert_array_equal(samples, SQUARES)
    (ligo, _), samples = found["H1:PEM-MAG"]
    assert not ligo.slope_holds
    np.testing.assert_array_equal(samples, np.where(np.arange(512) // 16 == 20, np.nan, SQUARES))


def test_every_compression_of_version_9_and_its_marks():
    found = read_channels(FIXTURES / "schemes-9.gwf")
    marked = found.pop("H1:MARKED")[1]
    np.testing.assert_array_equal(marked, np.where(np.arange(256) // 16 == 4, np.nan, SQUARES[:256]))
    assert {own[0].packed.scheme & 0xFF for own, _ in found.values()} == {0, 1, 2, 4}
    for _, samples in found.values():
        np.testing.assert_array_equal(samples, SQUARES[:256])


@pytest.mark.parametrize("version", [4, 10])
def test_another_version_is_called_by_its_number(version):
    Path("a.gwf").write_bytes(b"IGWD\0" + bytes([version]) + (FIXTURES / "chained-9.gwf").read_bytes()[6:])
    with pytest.raises(SgwmonError, match=f"a.gwf is a frame file of format version {version}, and only 6 to 9"):
        read("a.gwf")


def test_strain_that_an_auxiliary_vector_marks_is_a_gap():
    frame = gwframe.Frame(start=GPS, duration=6)
    frame.add_channel(
        "H1:X", np.ma.array(H1, mask=np.isnan(without(H1, (2, 2.5)))), RATE, channel_type="adc", aux_mask=True
    )
    frame.write("a.gwf")
    assert_reads("a.gwf", H1=without(H1, (2, 2.5)))


@pytest.mark.parametrize(("strain", "flags"), [("H1:DCS-STRAIN", ""), ("H1:OMC-SUM", "--channel H1:OMC-SUM")])
def test_of_many_channels_only_the_wanted_ones_are_parsed(monkeypatch, strain, flags):
    frame = gwframe.Frame(start=GPS, duration=6)
    for number in range(300):
        frame.add_channel(f"H1:LSC-{number}", np.zeros(6 * RATE, np.float32), RATE, channel_type="adc")
    frame.add_channel(strain, H1, RATE)
    frame.add_channel("H1:GDS-CALIB_STATE_VECTOR", np.repeat(np.uint32([0x1E3, 0]), 48), 16)
    frame.write("a.gwf", compression=Compression.RAW)
    visited, structure = [], gwf_structures.Structure
    monkeypatch.setattr(gwf_structures, "Structure", lambda *fields: visited.append(fields) or structure(*fields))
    assert_reads(f"a.gwf {flags}", H1=without(H1, (3, 6)))
    assert len(visited) < 30


def test_no_changed_byte_changes_the_strain_unnoticed():
    gwframe.write("a.gwf", {"H1:X": H1[:RATE]}, GPS, RATE)
    whole, refused = Path("a.gwf").read_bytes(), 0
    for at in range(0, len(whole), 61):
        Path("b.gwf").write_bytes(whole[:at] + bytes([whole[at] ^ 0x10]) + whole[at + 1 :])
        try:
            (series,) = frames.scan(Path("b.gwf"), Chooser())
            (block,) = series.blocks(0, 2**60)
            assert (block.time_ns, block.rate, block.samples.tobytes()) == (GPS * 10**9, RATE, H1[:RATE].tobytes())
        except SgwmonError:
            refused += 1
    assert refused > H1[:RATE].nbytes * 0.9 / 61


def test_a_long_frame_is_never_held_whole():
    samples = np.tile(H1, 1024)
    gwframe.write("a.gwf", {"H1:X": samples}, GPS, RATE, compression=Compression.RAW)
    tracemalloc.start()
    deque(catalog("a.gwf").blocks("H1"), maxlen=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < samples.nbytes / 4


@pytest.fixture
def site(here):
    """A frame a second for each detector, in a folder with a space in its name."""
    Path("my frames").mkdir()
    paths = {}
    for detector, samples in (("H1", H1), ("L1", L1)):
        for second in range(6):
            path = paths[detector, second] = Path(
                f"my frames/{detector[0]}-{detector}_T-{GPS + second}-1.gwf"
            ).resolve()
            gwframe.write(
                path, {f"{detector}:DCS-STRAIN": samples[second * RATE : (second + 1) * RATE]}, GPS + second, RATE
            )
    return paths


LISTS = {
    "a.lcf": lambda d, gps, path: f"{d[0]} {d}_T {gps} 1 file://localhost{path}",
    "quoted.cache": lambda d, gps, path: f"{d[0]} {d}_T {gps} 1 {path.as_uri()}",
    "bare.cache": lambda d, gps, path: f"- - - - {path}",
    "a.ffl": lambda d, gps, path: f"{path}\t{gps}.000000 1  0 0",
    "urls.txt": lambda d, gps, path: f"file://{path}\r",
    "my frames/beside.lst": lambda d, gps, path: path.name,
    "my frames/from here": lambda d, gps, path: f"my frames/{path.name}",
}


def write_list(name, site):
    lines = [LISTS[name](detector, GPS + second, path) for (detector, second), path in site.items()]
    Path(name).write_text("\n".join(["# O3b", *lines, ""]))
    return repr(name)


@pytest.mark.parametrize("name", LISTS)
def test_lists_of_frames(site, name):
    assert_reads(write_list(name, site), H1=H1, L1=L1)


@pytest.mark.parametrize("flags", ["", "--channel H1:DCS-STRAIN --channel L1:DCS-STRAIN"])
def test_a_missing_file_or_channel_is_a_logged_gap(site, caplog, flags):
    site["H1", 1].unlink()
    gwframe.write(site["H1", 3], {"H1:OTHER": L1[:RATE]}, GPS + 3, RATE)
    gwframe.write(site["L1", 0], {"L1:SLOW": L1[:16]}, GPS, 16)
    Path("all.ffl").write_text(f"{write_list('a.ffl', site)[1:-1]} {GPS} 6 0 0")
    assert_reads(f"all.ffl {flags}", H1=without(H1, (1, 2), (3, 4)), L1=without(L1, (0, 1)))
    for lacking in (("H1", 1), ("H1", 3), ("L1", 0)):
        assert any("gap" in line and site[lacking].name in line for line in caplog.messages)


def test_a_list_is_opened_only_within_the_span_and_its_faults_are_named(site):
    site["H1", 0].write_text("damaged")
    assert_reads(f"{write_list('a.lcf', site)} --start {GPS + 1}", H1=without(H1, (0, 1)), L1=without(L1, (0, 1)))
    for text, words in (
        (Path("a.lcf").read_text(), "neither an HDF5 file nor a frame file"),
        (f"{site['H1', 1]}\nH H1_T {GPS}", "line 2: expected a line of a LAL cache"),
        (f"H H1_T {GPS} 1 osdf:///igwn/a.gwf", "only local files"),
        ("b.lcf", "more than 3 deep"),
    ):
        Path("b.lcf").write_text(text)
        with pytest.raises(SgwmonError, match=words):
            read("b.lcf")
