"""Notches that are added, tried and taken back while a run goes on."""

import shutil

import numpy as np
import pytest

from benchmarks.statistics import studies
from sgwmon.conditioning.grid import LAYERS
from sgwmon.correlation import fine
from sgwmon.correlation.estimates import estimates
from sgwmon.ledger.cuts import ListedNotch
from sgwmon.results import frequency
from sgwmon.results.history import thinned
from sgwmon.simulation.scenario import InjectedLine, Scenario
from tests.support import GPS, assert_same, blocks, ingest, recording

SCENARIO = Scenario(seed=6, omega=3e-6, lines=(InjectedLine(60, 0.2), *studies.COMB[:8]))
BANDS = tuple(sorted((*studies.COMB_NOTCHES, (59.9, 60.1), (100.0, 140.0))))
NOTCHES = tuple(ListedNotch(*band, "test") for band in BANDS)
STREAM, EARLY = blocks(1530, 30, SCENARIO), 2 * 31
"""The first `EARLY` blocks end in the middle of a minute, and of a piece."""


def assert_close(first, second):
    """What a view must meet: Ω within 0.1σ and σ within 2%."""
    for one, two in zip(first, second, strict=True):
        assert abs(one.omega - two.omega) < 0.1 * one.sigma
        assert one.sigma / two.sigma == pytest.approx(1, abs=0.02)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """The early part's folder, then the early and the final status without notches, then the final one with."""
    folder = tmp_path_factory.mktemp("early")
    with recording(folder) as recorder:
        early = ingest(recorder, STREAM[:EARLY])
    with recording() as plain, recording(notches=BANDS) as listed:
        return folder, early, ingest(plain, STREAM), ingest(listed, STREAM)


@pytest.fixture
def state(runs, tmp_path):
    return shutil.copytree(runs[0], tmp_path / "state")


def test_a_notch_reaches_the_past_and_the_future_outlasts_a_restart_and_can_be_taken_back(runs, state):
    _, early, plain, listed = runs
    assert abs(plain.estimate("rank").omega - listed.estimate("rank").omega) > 2 * listed.estimate("rank").sigma
    with recording(state) as recorder:
        tried = recorder.snapshot.span("H1L1").trying(BANDS)
        assert (tried.suspect, early.suspect, recorder.snapshot.notches.bands) == (False, True, ())
        first = recorder.add_notches(NOTCHES, "a comb")
        assert_close(recorder.snapshot.status().combined.estimates, tried.estimates)
        recorder.undo_notches(first.number)
        assert_same(recorder.snapshot.status(), early, 1e-6)
        second = recorder.add_notches(NOTCHES, "again")
        ingest(recorder, STREAM[EARLY:80])
    with recording(state) as recorder:
        status = ingest(recorder, STREAM[80:])
        assert (status.run, status.suspect) == (1, False)
        assert status.baselines[0].live_seconds == listed.baselines[0].live_seconds
        assert_close(status.combined.estimates, listed.combined.estimates)
        history, shown = thinned(recorder.snapshot.spans(), "rank", 0, 8, 500), status.estimate("rank")
        assert (history.running_omega[-1], history.running_sigma[-1]) == pytest.approx((shown.omega, shown.sigma))
        recorder.undo_notches(second.number)
        assert_close(recorder.snapshot.status().combined.estimates, plain.combined.estimates)
        assert recorder.snapshot.status().suspect


def test_changed_notches_in_the_settings_start_no_run(runs, state):
    _, early, _, listed = runs
    with recording(state, notches=BANDS):
        pass
    with recording(state) as recorder:
        assert_same(recorder.snapshot.status(), early, 1e-6)
    with recording(state, notches=BANDS) as recorder:
        status = ingest(recorder, STREAM[EARLY:])
        assert len(recorder.database.runs()) == 1
    assert_close(status.combined.estimates, listed.combined.estimates)


def test_time_that_an_exclusion_cuts_is_left_out_and_said_so(state):
    # The first minute ends a chunk, and the next chunk has five.
    with recording(state) as recorder:
        whole = recorder.snapshot.status().baselines[0].live_seconds
        later = recorder.snapshot.span("H1L1", GPS + 360).trying(BANDS)
        recorder.exclude(GPS, GPS + 120, None, "a lorry")
        spectrum = frequency.omega_spectrum(recorder.snapshot.span("H1L1"), "rank")
        assert spectrum.live_seconds == later.running.live_seconds == whole - 356
        assert spectrum.omega == frequency.omega_spectrum(recorder.snapshot.span("H1L1", GPS + 360), "rank").omega
        assert spectrum.note.startswith("240 s")
        assert recorder.snapshot.status().baselines[0].live_seconds == whole - 116
        recorder.add_notches(NOTCHES, "a comb")
        (baseline,) = recorder.snapshot.status().baselines
        assert (baseline.live_seconds, baseline.excluded_seconds, baseline.unnotched_seconds) == (whole - 356, 116, 240)
        assert baseline.note.startswith("240 s")
        assert_close(baseline.estimates, later.estimates)
        assert [check.passed for check in baseline.checks if check.name == "lines"] == [None] * 3


def test_an_exclusion_made_in_advance_costs_only_its_own_time(state):
    with recording(state) as recorder:
        recorder.exclude(GPS + 1030, GPS + 1090, None, "planned")
        ingest(recorder, STREAM[EARLY:80])
        recorder.add_notches(NOTCHES, "a comb")
        (baseline,) = recorder.snapshot.status().baselines
    assert (baseline.excluded_seconds, baseline.unnotched_seconds) == (120, 0)


@pytest.mark.parametrize(("off_centre", "most"), [(0, 0.001), (1 / 64, 0.1)])
def test_a_notch_added_later_is_as_deep_as_the_docs_say(off_centre, most):
    """A pure line's cross-spectrum, summed over every pair of samples up to 32 s apart, then less often to 92 s."""
    layer, lags = LAYERS[1], np.arange(-92 * 64, 92 * 64 + 1) / 64
    lagged = np.clip((92 - np.abs(lags)) / 60, 0, 1) * np.cos(2 * np.pi * (41.25 + off_centre - 32) * lags)
    spectrum = np.fft.rfft(np.bincount(np.rint(lags * 64).astype(int) % (128 * 64), lagged)).real[:-1]
    signal = np.zeros((3, 496 * 128), np.float32)
    signal[:, layer.part(64)] = spectrum
    cells = np.ones((3, 3, 496 * 8))
    sums = fine.RawSums(signal, signal[0], 1 + 0 * signal[0], 1 + 0 * signal[0], cells, cells[0], signal).shortened()
    bare, notched = (
        estimates(fine.Notched(sums, each).sums)[0].omega for each in ((), ((41.25 - 1 / 64, 41.25 + 1 / 64),))
    )
    assert abs(notched / bare) < most
