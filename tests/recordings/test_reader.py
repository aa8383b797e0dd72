"""One small recording, saved in many ways, must read the same."""

import gzip
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from edged_drivers.errors import SetupError
from edged_drivers.files.recordings import align_recordings, decode_text, read_recording
from tests.support.video import write_video

NAMES = ("Öl °C", "pressure", "flow")
VALUES = np.array([[60.5 + row, -0.125 * row, 1234.5 + 1000 * row] for row in range(6)])
START = datetime(2024, 3, 14, 23, 58, tzinfo=UTC)
STAMPS = [START + timedelta(minutes=row) for row in range(6)]
NAN = np.nan


def lines(separator=",", number=str, stamp="%Y-%m-%d %H:%M:%S", time="time"):
    stamped = stamp if callable(stamp) else lambda moment: moment.strftime(stamp)
    rows = [[stamped(moment), *map(number, row)] for moment, row in zip(STAMPS, VALUES.tolist(), strict=True)]
    return [separator.join(cells) for cells in [[time, *NAMES], *rows]]


def german(value):
    return f"{value:,.3f}".translate(str.maketrans(",.", ".,"))


HEAD, *BODY = PLAIN = lines()
TEXT = "\n".join(PLAIN)
SAME = {
    "no final newline": TEXT,
    **{
        name: TEXT.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "gzip": gzip.compress(TEXT.encode()),
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "tabs": lines("\t"),
    "bars": lines("|"),
    "runs of spaces": lines("   "),
    "space after commas": lines(", "),
    "decimal commas": lines(";", lambda value: str(value).replace(".", ",")),
    "thousands points": lines(";", german),
    "thousands points and tabs": lines("\t", german),
    "thousands points and spaces": lines("  ", german),
    "thousands commas": lines(",", '"{:,}"'.format),
    "thousands spaces": lines(";", lambda value: german(value).replace(".", "\N{NARROW NO-BREAK SPACE}")),
    "thousands apostrophes": lines(";", lambda value: f"{value:,}".replace(",", "'")),
    "minus sign": lines(number=lambda value: str(value).replace("-", "\N{MINUS SIGN}")),
    "fortran": lines(number=lambda value: f"{value:.6E}".replace("E", "D")),
    "units in cells": lines(number="{} kPa".format),
    "declared separator": ["sep=;", *lines(";")],
    "title": ["Press 3, night shift", "", *PLAIN],
    "title as wide as the table": ["Press,3 night,shift,log", "", *PLAIN],
    "padded title": ["Press 3,,,", "Exported:,2024-03-15,,", ",,,", *PLAIN],
    "comments": ['# a 3" pipe', *PLAIN[:3], "# restarted", *PLAIN[3:]],
    "commented header": ["# " + HEAD, *BODY],
    "units": [HEAD, "UTC,°C,bar,l/s", *BODY],
    "few units": [HEAD, ",,bar,", *BODY],
    "dashes for units": [HEAD, ",-,-,-", *BODY],
    "logger header": ["TOA5,Station,CR1000,1234", HEAD, "TS,degC,bar,l/s", ",Smp,Avg,Avg", *BODY],
    "blank lines": [part for line in PLAIN for part in (line, "", "  ", ",,,")],
    "trailing separators": [line + "," for line in PLAIN],
    "total": [*PLAIN, "Total,378,-1.875,22407", "End of report"],
    "joined files": [*PLAIN[:4], "\ufeff" + HEAD, *PLAIN[4:]],
    "torn last line": TEXT + "\n2024-03-15 00:04:00,66",
    "power cut": TEXT + "\n2024-03-1" + "\0" * 500,
    "newest first": [HEAD, *reversed(BODY)],
    "shuffled": [HEAD, *(BODY[row] for row in (3, 0, 4, 1, 5, 2))],
    "row numbers": [f"{row - 1 if row else ''},{line}" for row, line in enumerate(PLAIN)],
    "text column": [HEAD + ",operator", *(line + ",Ann" for line in BODY)],
    "date and time apart": lines(stamp="%d/%m/%Y,%H:%M:%S", time="Date,Time"),
    "epoch": lines(stamp=lambda moment: f"{moment.timestamp():.0f}", time="ts"),
    "epoch milliseconds": lines(stamp=lambda moment: f"{moment.timestamp() * 1000:.0f}", time="Timestamp"),
    "serial date": lines(stamp=lambda moment: str(moment.timestamp() / 86400 + 25569), time="Date"),
    "zone": lines(stamp=lambda moment: f"{moment + timedelta(hours=5.5):%Y-%m-%dT%H:%M:%S}+05:30"),
    **{
        spelling: lines(";", stamp=spelling)
        for spelling in (
            "%Y-%m-%dT%H:%M:%S.%fZ",
            "%d.%m.%Y %H:%M",
            "%m/%d/%y %I:%M:%S %p",
            "%d-%b-%y %H:%M:%S",
            "%B %d, %Y %H:%M",
            "%a %b %d %H:%M:%S %Y",
            "%Y/%m/%d %H:%M:%S,000",
            "%Y%m%dT%H%M%SZ",
            "%Y%m%d%H%M%S",
            "%Y-%m-%d_%H-%M-%S",
            "%Y年%m月%d日 %H:%M",
        )
    },
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_reads_the_same(read, form):
    recording = read(SAME[form])
    assert recording.names == NAMES
    assert_array_equal(recording.values, VALUES)
    assert_array_equal(recording.times, [moment.timestamp() for moment in STAMPS])
    assert recording.period == 60


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("a,b\n1,Bad\n#N/A,2\n,inf\nI/O Timeout,4\n", [[1, NAN], [NAN, 2], [NAN, NAN], [NAN, 4]]),
        ("a,b\nBad,Bad\n1,2\n3,4\n", [[NAN, NAN], [1, 2], [3, 4]]),
        ("a,b\n#N/A,1\n2,3\n", [[NAN, 1], [2, 3]]),
        ("pump,open\nON,true\noff,FALSE\nRunning,Yes\n", [[1, 1], [0, 0], [1, 1]]),
        (
            "a,b,c\n,,\n1,,\n,,\n,2,\n,,3\n",
            [[NAN] * 3, [1, NAN, NAN], [NAN] * 3, [NAN, 2, NAN], [NAN, NAN, 3]],
        ),
        ("a;b\n1,234;5,678\n2,345;6,789\n", [[1.234, 5.678], [2.345, 6.789]]),
        ("a;b\n1.234;0,5\n987;0,25\n", [[1234, 0.5], [987, 0.25]]),
        ('a,b\n"1,234",0.5\n987,0.25\n', [[1234, 0.5], [987, 0.25]]),
        ("a;b\n1,5;2.5\n1,125;2.125\n", [[1.5, 2.5], [1.125, 2.125]]),
        ("1,5 2,5\n3,5 4,5\n", [[1.5, 2.5], [3.5, 4.5]]),
        ("0,1,2\n0.5,1.5,2.5\n0.7,1.1,2.2\n", [[0.5, 1.5, 2.5], [0.7, 1.1, 2.2]]),
        ("time,101,102\n0,5,6\n1,7,8\n", [[5, 6], [7, 8]]),
        ("1,,3\n4,,6\n", [[1, NAN, 3], [4, NAN, 6]]),
        ("T,p\n20.5,1\n20.1,2\n20.7,3\n", [[20.5, 1], [20.1, 2], [20.7, 3]]),
        ("a,cycle_time\n5,1.1\n4,1.2\n6,1.3\n", [[5, 1.1], [4, 1.2], [6, 1.3]]),
        ("a,b\n1,2\n", [[1, 2]]),
        ("time,signal,value\n0,0.5,1\n1,0.7,2\n", [[0.5, 1], [0.7, 2]]),
        ("time,sensor_id,value\n0,7,1\n0,9,2\n1,7,3\n1,9,4\n", [[1, 2], [3, 4]]),
    ],
)
def test_values(read, content, values):
    assert_array_equal(read(content).values, values)


def test_a_cell_that_is_no_number_is_missing_and_is_reported(read):
    recording = read("a,b\n1 bar,2\n3 bar,about 4\n50 psi,6\n7 bar,8 or 9\n")
    assert_array_equal(recording.values, [[1, 2], [3, NAN], [NAN, 6], [7, NAN]])
    assert "'50 psi' on line 4" in recording.notes[0]
    assert "2 cell(s)" in recording.notes[1]


def test_a_decimal_comma_that_first_shows_late_in_the_file(read):
    recording = read(["a\tb", *["1\t2"] * 15_000, "1,5\t2", "1,125\t2"])
    assert recording.values[-2:, 0].tolist() == [1.5, 1.125]


@pytest.mark.parametrize(
    ("header", "cells", "period"),
    [
        ("Elapsed (ms)", ["0", "250", "500"], 0.25),
        ("time_min", ["0", "3", "6"], 180),
        ("t [s]", ["0.1", "0.2", "0.3"], 0.1),
        ("time", ["0", "3", "6"], None),
        ("clock", ["23:59:58", "23:59:59", "00:00:00"], 1),
        ("day", ["01/02/2024", "02/02/2024", "03/02/2024"], 86400),
        ("day", ["02/01/2024", "02/02/2024", "02/03/2024"], 86400),
        ("when", [f"2024-03-14 10:0{row // 4}" for row in range(16)], 15),
    ],
)
def test_period(read, header, cells, period):
    recording = read([f"{header},a", *(f"{cell},{row}.5" for row, cell in enumerate(cells))])
    assert (recording.names, recording.period) == (("a",), period)
    assert recording.values[:, 0].tolist() == [row + 0.5 for row in range(len(cells))]


def test_the_repeated_hour_of_autumn_keeps_its_order(read):
    minutes = [*range(0, 60, 2), *range(0, 60, 2)]
    recording = read(["time,a", *(f"2024-10-27 02:{m:02},{row}" for row, m in enumerate(minutes))])
    assert recording.values[:, 0].tolist() == list(range(60))
    assert "steps back" in recording.notes[0]


def test_a_time_column_with_no_header_is_no_sensor(read):
    assert read([f"{row * 0.05:.2f} {row % 3} {row % 7}" for row in range(30)]).names == ("x1", "x2")
    assert read([f"{1710000000 + row} {row % 3}" for row in range(5)]).period == 1


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no rows"),
        ('a,b\n"1,234",5\n"2,345",6\n', r"line 2, column 'a': '1,234' could be 1.234 or 1234"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", "decimal commas"),
        ("a\n1,5\n3,5\n", "decimal commas"),
        ("a,b\n1,2\n3,4,5\n6,7\n8,9\n", "line 3 has 3 cells"),
        ("1 2 3\n4 5\n6 7 8\n9 1 2\n", "line 2 has 2 cells"),
        ('a,b\n1,2\n"3,4\n5,6\n7,8\n', "line 3: a quotation mark"),
        ("a,b\n1,2\n3,4\nb,a\n5,6\n7,8\n", "another order"),
        ("a,b,a\n1,2,3\n", "2 columns are named 'a'"),
        (b"PK\x03\x04....", "save or export it as CSV"),
        (bytes(range(256)) * 4, "not a text file"),
        (gzip.compress(TEXT.encode())[:-20], "cannot be read"),
        ("온도,압력\n1,2\n".encode("cp949"), "save the file as UTF-8"),
    ],
)
def test_refusals_name_the_file_and_the_cause(read, content, message):
    with pytest.raises(SetupError, match=f"plant.csv.*{message}"):
        read(content)


def test_what_is_not_a_file(tmp_path):
    with pytest.raises(SetupError, match="No such file"):
        read_recording(tmp_path / "absent.csv")
    with pytest.raises(SetupError, match="folder"):
        read_recording(tmp_path)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Größe = '5 µm ±2 °C'", "cp1252"),
        ("Przepływ, ciśnienie", "cp1250"),
        ("Давление масла, °C", "cp1251"),
        ("温度センサー", "cp932"),
        ("温度,压力", "gbk"),
    ],
)
def test_code_pages(tmp_path, text, encoding):
    (tmp_path / "text").write_bytes(f"{text}\r\n".encode(encoding))
    assert decode_text(tmp_path / "text") == text + "\n"
    with pytest.raises(SetupError, match="limit"):
        decode_text(tmp_path / "text", limit=3)


def test_ignore_and_progress(read):
    seen = []
    recording = read(["a,Label,b", *["1,0,2"] * 30_000], ignore=["label", "absent"], progress=seen.append)
    assert (recording.names, recording.ignored) == (("a", "b"), ("label",))
    assert seen == sorted(seen) and seen[0] < 0.5 and seen[-1] == 1
    assert read("1 2 3\n4 5 6\n", ignore=["x2"]).values.tolist() == [[1, 3], [4, 6]]


def test_sensors_are_matched_by_name_else_by_position(read):
    recording = read("Oil Temp (°C),extra,FLOW\n1,2,3\n")
    assert recording.select(["flow", "oil_temp"]).tolist() == [[3, 1]]
    assert "position" in recording.arranged(["a", "b", "c"]).notes[0]
    assert_array_equal(recording.arranged(["lost", "flow"], allow_missing=True).values, [[NAN, 3]])
    with pytest.raises(SetupError, match="no column for sensor 'extro'; is 'extra' meant"):
        recording.select(["flow", "extro", "oil_temp"])
    with pytest.raises(SetupError, match="3 column"):
        recording.select(["a", "b"])
    twins = read("a_1,A 1\n1,2\n")
    assert twins.select(["A 1", "a_1"]).tolist() == [[2, 1]]
    with pytest.raises(SetupError, match="unclear"):
        twins.select(["a1"])


def test_only_a_file_with_no_header_is_turned(read):
    turned = read("1 2 3\n4 5 6\n").arranged(["a", "b"])
    assert turned.values.tolist() == [[1, 4], [2, 5], [3, 6]]
    assert "a line for each sensor" in turned.notes[0]
    assert read("1 2\n3 4\n").select(["a", "b"]).tolist() == [[1, 2], [3, 4]]
    with pytest.raises(SetupError):
        read("p q r\n1 2 3\n4 5 6\n").select(["a", "b"])


def test_a_short_recording_of_many_sensors_is_not_turned(read):
    noise = np.random.default_rng(0).normal(size=(5, 40))
    (recording,) = align_recordings([read([" ".join(map(str, row)) for row in noise])])
    assert_array_equal(recording.values, noise)


def test_public_recordings(data):
    paths = [data / "tep/d00.dat", data / "tep/d00_te.dat"]
    turned, upright = align_recordings([read_recording(path) for path in paths])
    assert_array_equal(turned.values, np.loadtxt(paths[0]).T)
    assert_array_equal(upright.values, np.loadtxt(paths[1]))
    assert align_recordings([read_recording(paths[0])])[0].values.shape == (500, 52)
    pump = read_recording(data / "skab/valve1/0.csv", ignore=["anomaly", "changepoint"])
    expected = np.loadtxt(data / "skab/valve1/0.csv", delimiter=";", skiprows=1, usecols=range(1, 9))
    assert_array_equal(pump.values, expected)
    assert pump.period == 1


def long_rows(offset=lambda row, column: 0.0, quality=lambda row, column: "Good"):
    return [
        f"{moment + timedelta(seconds=offset(row, column)):%Y-%m-%d %H:%M:%S.%f},{name},{value},"
        f"{quality(row, column)}"
        for row, moment in enumerate(STAMPS)
        for column, (name, value) in enumerate(zip(NAMES, VALUES[row], strict=True))
    ]


LONG_HEAD = "DateTime,TagName,Value,Quality"
LONG = {
    "aligned": [LONG_HEAD, *long_rows()],
    "no header": long_rows(),
    "other names": ["Zeit,Messstelle,Betrag,Güte", *long_rows()],
    "tag by tag": [LONG_HEAD, *sorted(long_rows(), key=lambda line: line.split(",")[1])],
    "newest first": [LONG_HEAD, *reversed(long_rows())],
    "bursts": [LONG_HEAD, *long_rows(lambda row, column: 0.3 * column + (-1) ** row)],
    "spread over the scan": [LONG_HEAD, *long_rows(lambda row, column: 19 * column + 0.4 * (-1) ** row)],
}


@pytest.mark.parametrize("form", LONG)
def test_long_form(read, form):
    recording = read(LONG[form])
    assert_array_equal(recording.select(NAMES), VALUES)
    assert recording.period == pytest.approx(60, abs=2)


@pytest.mark.parametrize(("good", "bad"), [("Good", "Uncertain"), ("192", "0"), ("0", "0x80310000")])
def test_a_reading_of_poor_quality_is_missing(read, good, bad):
    recording = read([LONG_HEAD, *long_rows(quality=lambda *cell: bad if cell == (2, 1) else good)])
    assert np.argwhere(np.isnan(recording.values)).tolist() == [[2, 1]]


def test_quality_codes_of_unknown_meaning_are_refused(read):
    content = [LONG_HEAD, *long_rows(quality=lambda row, column: row % 2)]
    with pytest.raises(SetupError, match="which are good is unclear"):
        read(content)
    assert read(content, ignore=["quality", "flow"]).names == NAMES[:2]


def test_a_slow_tag_is_not_filled_in(read):
    recording = read([LONG_HEAD, *(line for n, line in enumerate(long_rows()) if n % 6 != 5)])
    assert np.isnan(recording.values[:, 2]).tolist() == [False, True] * 3


def test_a_video_is_a_recording(tmp_path):
    frames = np.random.default_rng(0).integers(0, 2**16, (4, 6, 8), dtype=np.uint16)
    write_video(tmp_path / "part.mkv", frames, rate=25)
    recording = read_recording(tmp_path / "part.mkv")
    assert_array_equal(recording.select(["x3y2"])[:, 0], frames[:, 2, 3])
    assert recording.period == pytest.approx(0.04)
