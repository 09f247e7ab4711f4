"""Segment lists as gwpy, GWOSC, NumPy and pandas write them, and what --veto and --segments do with them."""

import gzip
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy.time import Time
from gwpy.segments import DataQualityDict, DataQualityFlag, SegmentList

from sgwmon.core.timescale import parse_time
from sgwmon.errors import SgwmonError
from sgwmon.io.segments.reading import read_segments
from tests.io.reading import GPS, H1, L1, assert_reads, read, timed, without, write_hdf5

pytestmark = pytest.mark.usefixtures("here")

SPANS = [(GPS + 1, GPS + 2.5), (GPS + 4, GPS + 5)]
FLAG = DataQualityFlag("H1:BAD:1", known=[(GPS, GPS + 6)], active=SPANS, description='a "b", c')
TABLE = pd.DataFrame(SPANS, columns=["start", "end"])
DATES = pd.to_datetime(
    ["2020-01-28 02:19:17.0", "2020-01-28 02:19:18.5", "2020-01-28 02:19:20.0", "2020-01-28 02:19:21.0"]
)
DATED = pd.DataFrame({"Start (UTC)": DATES[::2], "End (UTC)": DATES[1::2]})


def text(content):
    return lambda path: Path(path).write_text(content)


def lines(layout):
    return text("".join(f"{layout.format(n=n, start=start, end=end)}\n" for n, (start, end) in enumerate(SPANS)))


def packed_xml(path):
    FLAG.write("a.xml", format="ligolw")
    Path(path).write_bytes(gzip.compress(Path("a.xml").read_bytes()))


FOR_ALL = {
    "gwpy.txt": lambda path: SegmentList(FLAG.active).write(path),
    "gwpy.h5": lambda path: SegmentList(FLAG.active).write(path, path="segments"),
    "array.h5": lambda path: write_hdf5(path, {"vetoes": SPANS}),
    "numpy.txt": lambda path: np.savetxt(path, SPANS),
    "numbered.txt": lambda path: np.savetxt(path, np.c_[[0, 1], SPANS]),
    "commented.txt": lambda path: np.savetxt(path, TABLE[["end", "start"]], header="gps_end gps_start"),
    "pairs.json": text(json.dumps(SPANS)),
    "pandas.json": TABLE.to_json,
    **{
        f"{way}.json": lambda path, way=way: TABLE.to_json(path, orient=way)
        for way in ("records", "split", "index", "table")
    },
    "lines.json": lambda path: TABLE.to_json(path, orient="records", lines=True),
    "index.csv": TABLE.to_csv,
    "index only.csv": lambda path: TABLE.to_csv(path, header=False),
    "numbered.csv": pd.DataFrame(SPANS).to_csv,
    "printed.txt": text(TABLE.to_string(float_format="%.1f")),
    "any order.csv": TABLE.assign(reason=["", "a truck, #2"], snr=7)[["reason", "snr", "end", "start"]].to_csv,
    "durations.tsv": lambda path: (
        TABLE.assign(end=[1.5, 1]).set_axis(["GPS start", "duration"], axis=1).to_csv(path, sep="\t")
    ),
    "dates.csv": DATED.to_csv,
    "zoned.csv": DATED.apply(lambda column: column.dt.tz_localize("UTC").dt.tz_convert("US/Pacific")).to_csv,
    "dates.txt": text(
        "2020-01-28 02:19:17 2020-01-28 02:19:18.5 truck\n2020-01-28 2:19:20 UTC 2020-01-28 02:19:21 UTC"
    ),
    "grouped.csv": lines('"{start:,}","{end:,}"'),
    "short header.txt": text(f"start end\n0 {GPS + 1} {GPS + 2.5} 1.5\n1 {GPS + 4} {GPS + 5} 1"),
    "labels.txt": lines("lock{n} {start} {end}"),
    "prose.txt": text(f"# from Ann to Bob\n{GPS + 1} {GPS + 2.5} truck\n{GPS + 4} {GPS + 5}"),
}
FOR_H1 = {
    "flag.json": FLAG.write,
    "flag.h5": FLAG.write,
    "flags.h5": DataQualityDict({FLAG.name: FLAG, "L1:OK:1": DataQualityFlag("L1:OK:1", known=SPANS)}).write,
    "flag.xml": lambda path: FLAG.write(path, format="ligolw"),
    "flag.xml.gz": packed_xml,
    "timeline.json": text(
        json.dumps({"dataset": "O3b", "id": "H1_BAD", "start": GPS, "end": GPS + 6, "segments": SPANS})
    ),
    "by detector.json": text(json.dumps({"H1": SPANS, "L1": []})),
    "detector.txt": lines("H1 {start} {end}"),
    "flag.txt": lines("{n},H1:DMT-OVERFLOW:1,{start},{end}"),
    "ifo.csv": TABLE.assign(ifo="h1").to_csv,
}


@pytest.mark.parametrize("name", FOR_ALL | FOR_H1)
def test_forms(name):
    (FOR_ALL | FOR_H1)[name](name)
    detectors = ("H1",) if name in FOR_H1 else ()
    assert [(s.start, s.end, s.detectors) for s in read_segments(Path(name))] == [(*span, detectors) for span in SPANS]


@pytest.mark.parametrize(
    "utc", ["2016-12-31T23:59:59", "2016-12-31T23:59:60", "2015-06-30T23:59:60.5", "2017-01-01T00:00:00"]
)
def test_leap_seconds_as_astropy_counts_them(utc):
    for form in (f"{utc}Z", utc.replace("T", " ")):
        assert parse_time(form) == pytest.approx(Time(utc).gps, abs=1e-6)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('{"detail": "Not found."}', "neither `segments` nor `active`"),
        (json.dumps({"known": SPANS}), "neither `segments` nor `active`"),
        (json.dumps({"next": "page 2", "results": [{"start": GPS, "stop": GPS + 1}]}), "only one page"),
        (json.dumps({"segments": SPANS})[:-3], "not a list of segments in JSON"),
        ("[" * 9999, "not a list of segments in JSON"),
        ("<?xml version='1.0'?><LIGO_LW><Table Name='veto_definer:table'/></LIGO_LW>", "no segment table"),
        ('<!DOCTYPE LIGO_LW [<!ENTITY a "b">]><LIGO_LW>&a;</LIGO_LW>', "entities, which are never expanded"),
        ('<!DOCTYPE LIGO_LW [<!ENTITY a SYSTEM "list">]><LIGO_LW>&a;</LIGO_LW>', "entities, which are never expanded"),
        ("2020-01-28T23:59:60Z 2020-01-29T00:00:05Z", "line 1: .*neither GPS seconds nor"),
        (f"start,end\nn/a,{GPS}", "line 2"),
        (f"H1 {GPS}", "no row of numbers|line 1"),
        (f"H1 {GPS} {GPS + 1}\nL1 {GPS}", "line 2: expected a start and an end"),
        (f"start and end are {GPS}", "no row of numbers"),
    ],
    ids=lambda value: value[:20],
)
def test_nothing_is_read_as_an_empty_list(content, words):
    Path("list").write_text(content)
    with pytest.raises(SgwmonError, match=words):
        read_segments(Path("list"))


@pytest.fixture
def lists(here):
    write_hdf5("two.h5", {"H1:X": timed(H1), "L1:X": timed(L1)})
    write_hdf5("virgo.h5", {"V1:X": timed(H1)})
    for name, spans in {"a": [(1, 2)], "b": [(1.5, 3), (50, 60)], "H1:FLAG.txt": [(0, 1)], "early": [(0, 4)]}.items():
        np.savetxt(name, GPS + np.array(spans))
    for flag, span in {"H1_DATA": (0, 4), "H1_CBC_CAT1": (1, 6), "L1_DATA": (2, 6)}.items():
        Path(flag).write_text(json.dumps({"id": flag, "segments": [[GPS + edge for edge in span]]}))


@pytest.mark.parametrize(
    ("flags", "h1", "l1", "words"),
    [
        (
            "--veto a --veto b",
            [(1, 3)],
            [(1, 3)],
            "--veto b removed 1.5 s of H1, 1.5 s of L1; 1 of its 2 rows lie outside",
        ),
        ("--veto H1:a --veto l1:b", [(1, 2)], [(1.5, 3)], "--veto H1:a removed 1 s of H1\n"),
        ("--veto H1:FLAG.txt", [(0, 1)], [(0, 1)], "removed 1 s of H1, 1 s of L1"),
        ("--veto V1:a", [(0, 0)], [(0, 0)], "--veto V1:a removed nothing; 1 of its 1 rows are for other detectors"),
        ("--segments a --segments b", [(0, 1), (3, 6)], [(0, 1), (3, 6)], "--segments a kept 1 of 6 s of H1"),
        ("--segments early --segments L1:b --veto a", [(1, 2), (4, 6)], [(0, 2), (3, 6)], "kept 1.5 of 6 s of L1"),
        (
            "--segments H1_DATA --segments L1_DATA",
            [(0, 2), (4, 6)],
            [(0, 2), (4, 6)],
            "L1_DATA kept 4 of 6 s of H1, 4 of",
        ),
        ("--segments H1:H1_DATA --segments H1:H1_CBC_CAT1", [(0, 1), (4, 6)], [(0, 0)], "kept 5 of 6 s of H1"),
        ("--veto H1_DATA --time-shift 1", [(0, 4)], [(0, 0)], "DATA is good time, which belongs to --segments"),
    ],
)
def test_every_list_is_used_and_says_what_it_did(lists, caplog, flags, h1, l1, words):
    assert_reads(f"two.h5 {flags}", H1=without(H1, *h1), L1=without(L1, *l1))
    assert words in caplog.text


def test_a_row_for_one_detector_leaves_the_other_baselines_alone(lists):
    Path("rows").write_text(f"V1 {GPS} {GPS + 1}\nH1L1 {GPS + 2} {GPS + 3}\nG1 {GPS} {GPS + 6}")
    assert_reads("two.h5 virgo.h5 --veto rows", H1=without(H1, (2, 3)), L1=without(L1, (2, 3)), V1=without(H1, (0, 1)))
    with pytest.raises(SgwmonError, match="--veto L1:H1_DATA: the file says that it is for H1"):
        read("two.h5 --veto L1:H1_DATA")


def test_unix_times_are_called_that(lists, caplog):
    np.savetxt("unix", [[DATES[0].timestamp(), DATES[1].timestamp()]])
    assert_reads("two.h5 --veto unix", H1=H1, L1=L1)
    assert "removed 0 s of H1, 0 s of L1" in caplog.text
    assert "look like Unix times" in caplog.text


def test_lists_in_a_config_file_lie_beside_it(lists):
    Path("run").mkdir()
    Path("run/c.toml").write_text('veto = ["H1:../a", "../b"]\nsegments = "../early"')
    assert_reads("two.h5 --config run/c.toml", H1=without(H1, (1, 3), (4, 6)), L1=without(L1, (1.5, 3), (4, 6)))
