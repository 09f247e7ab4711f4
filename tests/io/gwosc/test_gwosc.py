"""`--gwosc`, against a local stand-in."""

import json
import socket
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from sgwmon.cli.main import main
from sgwmon.io.gwosc.catalog import gwosc_catalog
from sgwmon.settings.table import Settings
from tests.io.gwosc.conftest import START
from tests.support import assert_same, sgwmon

WHOLE, FIRST = ("--start", START, "--end", START + 192), ("--start", START, "--end", START + 32)
FIRST_FILE = f"H-H1_GWOSC_O3a_4KHZ_R1-{START}-32.hdf5"


@pytest.fixture
def analyze(capsys):
    def run(*words, status=0):
        assert main(["analyze", "--json", *map(str, words)]) == status
        output, errors = capsys.readouterr()
        return errors if status else json.loads(output)

    return run


def fetched(gwosc):
    return sorted((name[2:4], int(name.split("-")[2]) - START) for name, _ in gwosc.downloads)


def cached_bytes(tmp_path):
    return sum(path.stat().st_size for path in (tmp_path / "cache").rglob("*.hdf5*"))


def first_samples():
    catalog = gwosc_catalog(Settings(start=START, end=START + 32))
    return np.concatenate([block.samples for block in catalog.blocks("H1")])


def test_only_shared_files_are_fetched_once_and_give_what_files_give(gwosc, analyze, tmp_path):
    status = analyze("--gwosc", *WHOLE)
    assert fetched(gwosc) == [(name, start) for name in ("H1", "L1") for start in (0, 32, 64, 160)]
    (tmp_path / "by-hand").mkdir()
    for name, _ in gwosc.downloads:
        (tmp_path / "by-hand" / name).write_bytes(gwosc.files[name])
    assert_same(status, analyze(tmp_path / "by-hand"), sigmas=1e-6)
    assert 60 < status["baselines"][0]["live_seconds"] <= 40 + 26 + 32
    assert_same(status, analyze("--gwosc", *WHOLE), sigmas=1e-6)
    assert len(gwosc.downloads) == 8


def test_a_time_shift_and_a_veto_decide_which_files_are_shared(gwosc, analyze, tmp_path):
    analyze("--gwosc", "--start", START, "--end", START + 96, "--time-shift", 64, "--detectors", "H1,L1")
    assert fetched(gwosc) == [("H1", 64), ("L1", 0)]
    gwosc.downloads.clear()
    (tmp_path / "veto.txt").write_text(f"{START} {START + 160}\n")
    analyze("--gwosc", *WHOLE, "--veto", tmp_path / "veto.txt")
    assert fetched(gwosc) == [("H1", 160), ("L1", 160)]


def test_the_cache_stays_under_its_size_and_deletes_only_its_own(gwosc, analyze, tmp_path):
    limit, sizes = 2.5 * max(map(len, gwosc.files.values())), []
    own = tmp_path / "cache" / "sgwmon" / FIRST_FILE
    own.parent.mkdir(parents=True)
    own.touch()
    gwosc.before_download = lambda: sizes.append(cached_bytes(tmp_path))
    words = ("--gwosc", *WHOLE, "--gwosc-cache-gb", limit / 1e9, "--state-dir", tmp_path / "state")
    status = analyze(*words)
    assert len(sizes) == 8
    assert max(*sizes, cached_bytes(tmp_path)) <= limit < sum(len(gwosc.files[name]) for name, _ in gwosc.downloads)
    assert own.exists()
    # The stored run is known again, though most of its files are gone.
    assert analyze(*words)["run"] == status["run"]
    assert len(sizes) <= 9


def test_readers_that_share_a_cache_with_no_room_get_their_strain(gwosc):
    catalog = gwosc_catalog(Settings(start=START, end=START + 96, gwosc_cache_gb=0))
    with ThreadPoolExecutor(4) as pool:
        counts = pool.map(lambda name: sum(len(block.samples) for block in catalog.blocks(name)), ["H1", "L1"] * 2)
    assert list(counts) == [76 * 4096, 86 * 4096] * 2


@pytest.mark.parametrize(
    ("piece", "faults"),
    [
        *((piece, [429, 500, "cut", 503]) for piece in ("/runs", "strain-files", "segments", FIRST_FILE)),
        *((FIRST_FILE, [damage] * 2) for damage in ("flipped", "short", "another", "page")),
        (FIRST_FILE, ["cut", "no ranges"]),
        (FIRST_FILE, ["cut", "flipped"]),
    ],
)
def test_passing_faults_change_nothing(gwosc, tmp_path, piece, faults):
    gwosc.faults[piece] = list(faults)
    assert np.isfinite(first_samples()).sum() == 32 * 4096
    assert gwosc.faults[piece] == []
    assert next(tmp_path.rglob(FIRST_FILE)).read_bytes() == gwosc.files[FIRST_FILE]


def test_a_cut_transfer_is_taken_up_by_the_next_command(gwosc, analyze):
    gwosc.faults[FIRST_FILE] = ["cut", *[500] * 6]
    assert "status 500" in analyze("--gwosc", *FIRST, status=1)
    first_samples()
    (_, first), (_, second) = gwosc.downloads
    assert (first, second) == (0, pytest.approx(len(gwosc.files[FIRST_FILE]) / 2, abs=2**16))


def test_a_file_that_is_spoilt_in_the_cache_is_fetched_again(gwosc, tmp_path):
    samples = first_samples()
    next(tmp_path.rglob(FIRST_FILE)).write_bytes(gwosc.files[FIRST_FILE][:-1000])
    assert np.array_equal(first_samples(), samples)


@pytest.mark.parametrize(
    ("words", "piece", "faults", "message"),
    [
        (FIRST, FIRST_FILE, ["flipped"] * 3, "came damaged 3 times"),
        (FIRST, FIRST_FILE, [404], "status 404"),
        (FIRST, "/runs", [429] * 10, "keeps answering with status 429"),
        (FIRST, "/runs", ["page"], "does not answer as GWOSC does"),
        (("--start", START - 999, "--end", START - 99), "", [], "GWOSC has no strain from GPS"),
        (("--start", START + 100, "--end", START + 160), "", [], "H1 for 20 s, L1 for 10 s, V1 for 10 s"),
        ((*WHOLE, "--detectors", "H1,K1"), "", [], "no strain of K1"),
        ((*WHOLE, "--detectors", "H1,L1,V1"), "", [], "in which V1 observes together"),
        ((*FIRST, "--gwosc-cache", __file__), "", [], "cannot be written"),
    ],
)
def test_what_cannot_be_fetched_gets_one_line(gwosc, analyze, tmp_path, words, piece, faults, message):
    gwosc.faults[piece] = list(faults)
    (line,) = analyze("--gwosc", *words, status=1).splitlines()
    assert message in line
    assert cached_bytes(tmp_path) == 0


def test_wrong_usage_and_a_missing_extra(analyze, monkeypatch):
    assert "needs --start and --end" in analyze("--gwosc", "--start", START, status=2)
    assert "either files" in analyze("--gwosc", *FIRST, "a.hdf5", status=2)
    assert "either files" in analyze(status=2)
    monkeypatch.setitem(sys.modules, "gwosc.api.v2", None)
    assert "sgwmon[gwosc]" in analyze("--gwosc", *FIRST, status=1)


def test_with_no_network_one_line_says_so():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}"
        done = sgwmon("analyze", "--gwosc", *FIRST, status=1, GWOSC_SERVER_URL=url)
    assert done.stderr == f"sgwmon: GWOSC cannot be reached at {url}; check the network\n"
