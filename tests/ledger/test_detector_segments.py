"""Every second of a detector is accounted for."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sgwmon.alerts.alert import Thresholds
from sgwmon.batch.job import Job
from sgwmon.batch.spans import SpanTask, analyse_span
from sgwmon.core.block import TICKS, Flags
from sgwmon.engine.engine import Analysis
from sgwmon.engine.omissions import STATES, LeftOut
from sgwmon.ledger.ledger import Ledger
from sgwmon.ledger.segments import Segments
from tests.support import GPS, blocks, client, ingest, recording

ANALYSIS = Analysis(("H1", "L1"))
EXPECTED = [
    ("H1", 0, 30, "observing"),
    ("H1", 30, 45, "not_observing"),
    ("H1", 45, 100, "observing"),
    ("H1", 100, 110, "screened"),
    ("H1", 110, 250, "observing"),
    ("L1", 0, 55, "observing"),
    ("L1", 55, 190, "missing"),
    ("L1", 190, 250, "observing"),
]


@pytest.fixture(scope="module")
def stream():
    def spoilt(block, second):
        if block.detector == "H1" and 30 <= second < 45:
            return replace(block, flags=block.flags | Flags.NOT_OBSERVING)
        return replace(block, samples=0 * block.samples) if block.detector == "H1" and 100 <= second < 110 else block

    timed = [(block, block.start // TICKS - GPS) for block in blocks(250, 5)]
    return [spoilt(block, second) for block, second in timed if block.detector == "H1" or not 55 <= second < 190]


def listed(segments):
    return [(each.detector, each.start - GPS, each.end - GPS, each.state) for each in segments]


def test_live_across_a_restart(tmp_path, stream, caplog):
    for blocks_ in (stream[:51], stream[50:]):
        with recording(tmp_path) as recorder:
            ingest(recorder, blocks_)
    (line,) = [line for line in caplog.messages if "missing" in line]
    assert line.startswith(f"L1: 135 s of strain are missing, and lost from GPS {GPS + 55} to {GPS + 190}")
    with recording(tmp_path) as recorder, client(recorder) as http:
        assert listed(recorder.snapshot.segments()) == EXPECTED
        assert [each["missing_seconds"] for each in http.get("/api/v1/status").json()["detectors"]] == [0, 135]
        assert 'sgwmon_missing_seconds{detector="L1"} 135' in http.get("/metrics").text
        found = http.get("/api/v1/segments", params={"start": GPS + 60, "end": GPS + 70, "detector": "L1"}).json()
        assert found["segments"] == [{"detector": "L1", "start": GPS + 60, "end": GPS + 70, "state": "missing"}]
        assert len(list(recorder.database.entries(1, "segments", "H1", 0, math.inf))) == 1


def test_files_serially_and_in_spans_as_on_workers(stream):
    class Files:
        simulated = True

        def blocks(self, name):
            return (block for block in stream if block.detector == name)

    job = Job(Files(), ANALYSIS, (GPS + 250) * TICKS)
    for edges in ([0, None], [0, GPS + 120, None]):
        ledger = Ledger(1, ANALYSIS, Thresholds())
        for start, end in pairwise(edges):
            sums = analyse_span(SpanTask(job, {"H1L1": start}, end))
            for minute in sums.left_out:
                ledger.record_left_out(minute)
        found = [each for own in ledger.segments.values() for each in own.extended(sums.tail.left_out).between()]
        assert listed(found) == EXPECTED


@settings(max_examples=40)
@given(st.lists(st.tuples(st.integers(0, 5), st.lists(st.sampled_from("onsm"), min_size=4, max_size=4)), max_size=8))
def test_replacing_and_storing_agree_with_a_letter_for_each_second(changes):
    ledger, letters, first = Ledger(1, ANALYSIS, Thresholds()), np.full(360, "m"), 86400 * 16000 - 180
    for number, quarters in changes:
        start, states = first + 60 * number, "".join(15 * each for each in quarters)
        ledger.set_segments("H1", start + 5, start + 60, [LeftOut("H1", start, (), states)])
        letters[60 * number + 5 : 60 * number + 60] = list(states[5:])
    expected = "".join(letters).strip("m")
    days = [data for _, data in sorted(ledger.unsaved.entries.items()) if data]
    for segments in (ledger.segments["H1"], Segments.load("H1", days, 0)):
        found = [each.state for each in segments.between() for _ in range(each.start, each.end)]
        assert (found, segments.missing_seconds) == ([STATES[each] for each in expected], expected.count("m"))


def test_time_from_before_segments_were_kept_is_not_called_missing():
    segments = Segments.load("H1", [], GPS).extended([LeftOut("H1", GPS + 60, (), "o" * 60)])
    assert listed(segments.between()) == [("H1", 0, 60, "missing"), ("H1", 60, 120, "observing")]
    assert segments.missing_seconds == 60
