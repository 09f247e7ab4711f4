"""`--gwosc`, against a local stand-in."""

import errno
import fcntl
import io
import json
import os
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import h5py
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


def flock_as_on_nfs(flock, file, operation):
    if operation & fcntl.LOCK_EX and hasattr(file, "writable") and not file.writable():
        raise OSError(errno.EBADF, "Bad file descriptor")
    flock(file, operation)


def test_the_cache_stays_under_its_size_and_deletes_only_its_own(gwosc, analyze, tmp_path, monkeypatch):
    limit, sizes = 2.5 * max(map(len, gwosc.files.values())), []
    own = tmp_path / "cache" / "sgwmon" / FIRST_FILE
    own.parent.mkdir(parents=True)
    own.touch()
    monkeypatch.setattr(fcntl, "flock", partial(flock_as_on_nfs, fcntl.flock))
    gwosc.before_download = lambda: sizes.append(cached_bytes(tmp_path))
    words = ("--gwosc", *WHOLE, "--gwosc-cache-gb", limit / 1e9, "--state-dir", tmp_path / "state")
    status = analyze(*words)
    assert len(sizes) == 8
    assert max(*sizes, cached_bytes(tmp_path)) <= limit < sum(len(gwosc.files[name]) for name, _ in gwosc.downloads)
    assert own.exists()
    # The stored run is known again with no server, though most of its files are gone; also once its list is old.
    monkeypatch.setattr("gwosc.api.v2.JSON_CACHE", {})
    gwosc.faults[""] = [500] * 1000
    assert analyze(*words)["run"] == status["run"]
    assert len(gwosc.faults[""]) == 1000
    os.utime(next(tmp_path.rglob("list-*.json")), (0, 0))
    assert analyze(*words)["run"] == status["run"]
    assert (len(gwosc.faults[""]), len(sizes)) == (930, 8)


def test_only_this_searchs_flag_cuts_and_the_log_says_how_much(gwosc, caplog):
    with h5py.File(content := io.BytesIO(gwosc.files[FIRST_FILE]), "r+") as file:
        file["quality/simple/DQShortnames"] = [b"DATA", b"CBC_CAT1", b"BURST_CAT1", b"STOCH_CAT1"]
        file["quality/simple/DQmask"][:8] = [0b1001] * 5 + [0b0111] * 3
        file["quality/injections/Injmask"][20:22] = 22
    gwosc.files = gwosc.files | {FIRST_FILE: content.getvalue()}
    with caplog.at_level("INFO"):
        catalog = gwosc_catalog(Settings(start=START, end=START + 32))
        assert sum(len(block.samples) for block in catalog.blocks("H1") if not block.flags) == 27 * 4096
    assert caplog.text.count("by its masks, 3 s fail category 1 and 2 s hold hardware injections") == 1
    assert "pulsars are injected" in caplog.text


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
        ("/runs", [503] * 25),  # more than the library bears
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
        (FIRST, "/runs", [429] * 70, "keeps answering with status 429"),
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
