"""Runs that each release stored take a fill."""

from sgwmon.cli.main import main
from tests.released.freeze import write_files
from tests.support import browsing


def test_a_stored_run_agrees_with_its_strain_and_gains_its_whole_spectrum(old, tmp_path):
    folder, before = old("live")
    baseline = before["status"]["baselines"][0]
    assert main(["fill", str(write_files(tmp_path / "strain")), "--state-dir", str(folder)]) == 0
    with browsing(folder) as recorder:
        span = recorder.snapshot.span("H1L1")
        assert span.running.live_seconds == sum(baseline.get(key, 0) for key in ("live_seconds", "unnotched_seconds"))
        assert span.reading.spectrum_seconds == span.running.live_seconds
        assert span.trying([(50, 51)]).running.unnotched_seconds == 0
