import contextlib
import io

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sgwmon.errors import SgwmonError
from sgwmon.io.notch_lists import read_notch_list, read_notch_rows
from sgwmon.io.segments.reading import read_segments
from sgwmon.io.strain.selection import notch_rows
from sgwmon.ledger.cuts import ListedNotch, as_pygwb_text
from tests.io.reading import settings_of


def read_veto_list(path):
    return [(each.start, each.end) for each in read_segments(path)]


def read(reader, tmp_path, text, encoding="utf-8"):
    path = tmp_path / "My List.TXT"
    path.write_bytes(text.encode(encoding))
    return reader(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "20.5  ,  20.75 ,  mains; maybe\n60,61,Netz ü, line #2",
        "Run 3 notches, made 2020-01-01\r\n\r\nLOW,HIGH,REASON\r\n20.5,20.75,a\r\n# comment\r\n60,61,\r\n,,\r\n",
        "low,high\n20.5,20.75\n60,61,mains",
        "    low   high\n0  20.5  20.75\n1  60.0  61.00",
        "low\thigh\n20.5\t20.75\ta, b\n60\t61",
        "sep=;\n20,5;20,75;a, b\n60;61;",
        '"20.5","20.75","a"\r6e1,6.1E1,b',
        "20.5 20.75 a, b\n  60 61 # c",
    ],
)
def test_notch_lists_as_people_save_them(tmp_path, text, encoding):
    assert read(read_notch_list, tmp_path, text, encoding) == [(20.5, 20.75), (60, 61)]


@pytest.mark.parametrize(
    "text",
    [
        "1126259446 1126259450.5\n1126259460 1126259462",
        "START;END\r\n1126259446;1126259450,5\r\n\r\n1126259460;1126259462\r\n",
        "# seg\tstart\tstop\tduration\n0\t1126259446\t1126259450.5\t4.5\n1\t1126259460\t1126259462\t2",
        "1126259446,1126259450.5,earthquake\n2015-09-14T09:50:43Z,2015-09-14T09:50:45Z,truck",
    ],
)
def test_veto_lists_as_people_save_them(tmp_path, text):
    assert read(read_veto_list, tmp_path, text, "utf-16") == [(1126259446, 1126259450.5), (1126259460, 1126259462)]


@pytest.mark.parametrize(
    ("reader", "text", "words"),
    [
        (read_notch_list, "20,21\n2O.5,21", "line 2: expected a low and a high"),
        (read_notch_list, "2O.5,21\n30,31", "line 1: expected a low and a high"),
        (read_notch_list, "low,high\nn/a,21,mains\n30,31", "line 2: expected a low and a high"),
        (read_notch_list, "#DIV/0!,21.5\n30,31", "line 1: expected a low and a high"),
        (read_notch_list, "", "is empty"),
        (read_notch_list, "20,25,20,75,mains", "line 1: more than two numbers"),
        (read_notch_list, "low,high,reason\n20,25,20,75,mains", "line 2: more than two numbers"),
        (read_notch_list, "low,high\n20,21,22", "line 2: more than two numbers"),
        (read_notch_list, "1,380;1,381", "line 1: expected a low and a high"),
        (read_notch_list, "frequency,width\n60,0.5", "line 2: the low edge"),
        (read_notch_list, "20,21\nnan,nan", "line 2"),
        (read_notch_list, "0,20.5,21\n1,60.5,61", "line 1: more than two numbers"),
        (read_notch_list, "frequency,width\n20,30", "line 2: the low edge"),
        (read_notch_list, '{"notches": [{"f_low": 20, "f_high": 21}]}', "no row of numbers|line 1"),
        (read_notch_list, "<html>Not found</html>", "no row of numbers"),
        (read_notch_list, "20,21,a [from GPS 1400003600 until GPS 1400000000]", "line 1: the notch ends before"),
        (read_notch_list, "20,21,a [from GPS 14OO]", "line 1: '14OO' is neither"),
        (read_notch_list, "7,1,0,5,3,0.1,0.1", "line 1: a comb needs"),
        (read_notch_list, "7,1,0,1,1e9,0.1,0.1", "line 1: last: expected a number from 0 to 1000000"),
        (read_notch_list, "40,3,0,1,1,0,0", "line 1: a band of type 3"),
        (read_veto_list, "1126259446 4", "line 1: 4 is too small"),
        (read_veto_list, "1126259450 1126259446", "line 1: the end is before"),
        (read_veto_list, "1.12626E+09,1.12627E+09", "line 1: a time has been rounded"),
        (read_veto_list, "1126259446 1126259450 1126259460", "line 1: the third number"),
    ],
)
def test_an_ambiguous_line_is_named(tmp_path, reader, text, words):
    with pytest.raises(SgwmonError, match=f"My List.TXT.*{words}"):
        read(reader, tmp_path, text)


def test_the_official_list_is_read_whole(data):
    path = data / "reference" / "Official_O3_HL_notchlist.txt"
    assert read_notch_list(path) == [tuple(map(float, line.split(",")[:2])) for line in path.read_text().splitlines()]


@settings(max_examples=300)
@given(st.binary(max_size=60) | st.text('0123456789.,;e-+ \t\n"#:TZnaif', max_size=60).map(str.encode))
def test_any_bytes_give_spans_or_our_own_error(tmp_path, content):
    (tmp_path / "list").write_bytes(content)
    for reader in (read_notch_list, read_veto_list):
        with contextlib.suppress(SgwmonError):
            assert all(0 <= low <= high < 2**33 for low, high in reader(tmp_path / "list"))


NOTCHES = pd.DataFrame({"f_low": [20.0, 60.0], "f_high": [20.75, 61.0], "reason": ["60", "comb #2; 1 Hz, or so"]})


@pytest.mark.parametrize(
    "text",
    [
        NOTCHES[["reason", "f_low", "f_high"]].to_csv(),
        NOTCHES[["reason", "f_high", "f_low"]].to_csv(index=False, sep="\t"),
        NOTCHES.to_csv(index=False, header=False),
        "20.0  ,  20.75  ,  60\n60 61 comb #2; 1 Hz, or so",
    ],
)
def test_notches_keep_their_reasons(tmp_path, text):
    assert [row[:3] for row in read(read_notch_rows, tmp_path, text)] == list(NOTCHES.itertuples(index=False))


def test_every_notch_list_is_used_even_one_with_no_rows(here):
    for name, text in {
        "a": as_pygwb_text([ListedNotch(22.0, 26.0, "fans")]),
        "b": "59, 61, mains",
        "c": as_pygwb_text([]),
    }.items():
        (here / name).write_text(text)
    _, given = settings_of("x --notch-list a --notch-list b --notch-list c --notch 30:31")
    assert [row[:3] for row in notch_rows(given)] == [(22, 26, "fans"), (30, 31, ""), (59, 61, "mains")]


LINES = (
    "Frequency or frequency spacing [Hz],Type (0:line; 1:comb; 2:comb with scaling width),Frequency offset [Hz],"
    "First visible harmonic, Last visible harmonic, Left width [Hz], Right width [Hz], Comments\n"
)
COMBS = "27.5,0,0,1,1,0.2,0.4,A fan\n7.0,2,0.5,3,4,0.05,0.05,A comb\n100,1,10,1,2,1,2,A comb\n"


@pytest.mark.parametrize(
    "text",
    [
        "# git tag: v1\n" + LINES + COMBS,
        (LINES + COMBS).replace(",", ";").replace(".", ","),
        (LINES + COMBS).replace(",", " "),
        "% Column 1 - frequency spacing (Hz) of comb\n" + COMBS.replace(",", "\t"),
        pd.read_csv(io.StringIO(LINES + COMBS)).iloc[:, ::-1].to_csv(),
    ],
)
def test_the_collaborations_lines_and_combs(tmp_path, text):
    teeth = [(low, high, "A comb") for low, high in ((21.35, 21.65), (28.3, 28.7), (109, 112), (209, 212))]
    assert [row[:3] for row in read(read_notch_rows, tmp_path, text)] == [(27.3, 27.9, "A fan"), *teeth]


@pytest.mark.parametrize(
    ("text", "bands"),
    [
        ("Frequency [Hz], Comments\n30.1,Unidentified\n40,", [(30.1, 30.1), (40, 40)]),
        ("frequency range,reason\n20,21,mains", [(20, 21)]),
        ("low [kHz],high [kHz]\n0.25,0.5", [(250, 500)]),
        ("start,end\n20,21", [(20, 21)]),
        (pd.DataFrame([(20.5, 21), (60, 61)]).to_csv(), [(20.5, 21), (60, 61)]),
    ],
)
def test_a_header_says_what_the_numbers_are(tmp_path, text, bands):
    assert read(read_notch_list, tmp_path, text) == bands


@pytest.mark.parametrize(
    "text",
    [
        "20, 21, a comb [from GPS 1400000400 until GPS 1400004000.0]\n30, 31, fan [until GPS 1400004000]\n40,41,[x]",
        "f_low,f_high,start,end,reason\n20,21,1400000400,1400004000,a comb\n30,31,,1400004000,fan\n40,41,,,[x]",
    ],
)
def test_notches_keep_their_dates(tmp_path, text):
    assert read(read_notch_rows, tmp_path, text) == [
        (20, 21, "a comb", 1400000400, 1400004000),
        (30, 31, "fan", None, 1400004000),
        (40, 41, "[x]", None, None),
    ]


def test_so_they_do_when_a_spreadsheet_has_quoted_every_cell(tmp_path):
    text = '"# low (Hz)"," high (Hz)"," reason"\n"41.2"," 41.3"," a fan [from GPS 1400000400]"'
    (row,) = read(read_notch_rows, tmp_path, text)
    assert (*row[:2], *row[3:]) == (41.2, 41.3, 1400000400, None)


def test_eight_digits_are_a_date(here):
    (here / "veto").write_text("20240518 20240519")
    _, given = settings_of("x --start 20240518 --end 2024-05-19")
    assert read_veto_list(here / "veto") == [(given.start, given.end)] == [(1400025618, 1400112018)]
