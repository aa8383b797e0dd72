"""What loggers, historians and spreadsheets put round their readings, and the options that overrule a guess."""

import json
from datetime import UTC, datetime

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal

from edged_drivers.errors import SetupError
from edged_drivers.files.recordings import RecordingOptions, read_recording, read_table
from tests.support.daemon import edged

NAN = np.nan
VALUES = np.random.default_rng(0).normal([40, 3], 1, (12, 2)).round(3)
ROWS = [f"{row / 4},{a},{b}" for row, (a, b) in enumerate(VALUES)]
STAMPED = [f"2025-05-06 07:00:{row:02},{a},{b}" for row, (a, b) in enumerate(VALUES)]
LABVIEW = [
    "LabVIEW Measurement,", "Writer_Version,2", "***End_of_Header***,", ",",
    "Channels,2,,", "Samples,6,6,", "Date,2025/05/06,2025/05/06,", "Delta_X,0.25,0.25,",
    "***End_of_Header***,,,", "X_Value,load,travel,Comment",
]  # fmt: skip

BLOCKS = {
    "labview": [*LABVIEW, *ROWS],
    "labview with a comment": [*LABVIEW, ROWS[0] + ",start", *ROWS[1:]],
    "labview in segments": [*LABVIEW, *ROWS[:6], *LABVIEW[3:], *ROWS[6:]],
    "labview with no times": [*LABVIEW, *(row[row.index(",") :] for row in ROWS)],
    "settings above": ["Range,100,10", "Gain,1,2", "Offset,0,0", "time (s),load,travel", *ROWS],
    "settings below": ["time (s),load,travel", "Range,100,10", "Gain,1,2", *ROWS],
    "sections": ["[Info]", "Serial,1234,5", "[Data]", "time (s),load,travel", *ROWS],
    "markers": ["time (s),load,travel", *ROWS[:4], "paused,0,0", "--- restart ---,,", *ROWS[4:]],
    "stamped markers": [
        "time,load,travel",
        *STAMPED[:4],
        "2025-05-06 07:00:03,Power restored,",
        *STAMPED[4:],
    ],
    "R": ['"load" "travel"', *(f'"{3 * row + 7}" {a} {b}' for row, (a, b) in enumerate(VALUES))],
    "R with names": ["load,travel", *(f"run{row},{a},{b}" for row, (a, b) in enumerate(VALUES))],
    "R with a time": ['"time","load","travel"', *(f'"{row + 5}",{line}' for row, line in enumerate(STAMPED))],
    "an index with gaps": [",load,travel", *(f"{row * row},{a},{b}" for row, (a, b) in enumerate(VALUES))],
}


@pytest.mark.parametrize("form", BLOCKS)
def test_only_readings_are_read(read, form):
    recording = read(BLOCKS[form])
    assert recording.names == ("load", "travel")
    assert_array_equal(recording.values, VALUES)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["980 W", "1.02 kW", "990 W", "0 W"], [980, 1020, 990, 0]),
        (["2 bar", "500 mbar", "3 Bar", "4"], [2, 0.5, 3, 4]),
        (["950", "1.2k", "990", "2M"], [950, 1200, 990, 2e6]),
        (["20", "21", "22", "23 °C"], [20, 21, 22, 23]),
        (["4 bar g", "5 bar g", "6 bar g", "7 bar g"], [4, 5, 6, 7]),
        (["1 W/m2K", "2 W/m²K", "3 W/m2K", "4 (W/m2K)"], [1, 2, 3, 4]),
        (["55 %RH", "56 % RH", "57%RH", "58 %RH"], [55, 56, 57, 58]),
        (["0.7", "<0.5", "> 9", "~4"], [0.7, 0.5, 9, 4]),
        (["[1.5]", "np.float64(2.5)", "b'3.5'", "4.5*"], [1.5, 2.5, 3.5, 4.5]),
        (["0x1F", "16#FF", "1.5\N{MULTIPLICATION SIGN}10⁻³", "- 4"], [31, 255, 0.0015, -4]),
        (["20 °C", "21 °C", "70 °F", "23 °C"], [20, 21, NAN, 23]),
    ],
)
def test_a_number_is_read_however_it_is_dressed(read, cells, values):
    recording = read(["time (s),a", *(f"{row},{cell}" for row, cell in enumerate(cells))])
    assert_array_equal(recording.values[:, 0], values)


@pytest.mark.parametrize(
    ("header", "encoding"),
    [("Průtok,Tlak v ohřívači", "cp1250"), ("Yağ bas\u0131nc\u0131,Ak\u0131ş", "cp1254")],
)
def test_a_guessed_code_page_is_noted(read, header, encoding):
    recording = read(f"{header}\n1,2\n".encode(encoding))
    assert ",".join(recording.names) == header
    assert encoding in recording.notes[0] and "--encoding" in recording.notes[0]


def test_a_code_page_that_cannot_be_told_is_offered(read):
    content = "Průtok,Tlak\n1,2\n".encode("cp1250")
    assert "cp1250 gives 'Průtok'" in read(content).notes[0]
    stated = read(content, encoding="cp1250")
    assert (stated.names, stated.notes) == (("Průtok", "Tlak"), ())
    with pytest.raises(SetupError, match="not in the encoding utf-8"):
        read(content, encoding="utf-8")


def utc(*parts):
    return datetime(*parts, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    ("cells", "options", "first"),
    [
        (["2024-11-03 01:30 EDT", "2024-11-03 01:00 EST"], {}, utc(2024, 11, 3, 5, 30)),
        (["27.10.2024 02:30 MESZ", "27.10.2024 02:00 MEZ"], {}, utc(2024, 10, 27, 0, 30)),
        (["2024-10-27 01:30 IST", "2024-10-27 01:00 GMT"], {}, utc(2024, 10, 27, 0, 30)),
        (
            ["2024-10-27 02:30:00", "2024-10-27 02:00:00"],
            {"time_zone": "Europe/Prague"},
            utc(2024, 10, 27, 0, 30),
        ),
        (["2024-05-01 08:00 CST", "2024-05-01 08:30 CST"], {"time_zone": "Asia/Shanghai"}, utc(2024, 5, 1)),
        (["2024-05-01T08:00:00Z", "2024-05-01T08:30:00Z"], {"time_zone": "+02:00"}, utc(2024, 5, 1, 8)),
        (["03/04/25 00:00", "03/04/25 00:30"], {"date_order": "mdy"}, utc(2025, 3, 4)),
        (["25/03/04 00:00", "25/03/04 00:30"], {"date_order": "ymd"}, utc(2025, 3, 4)),
    ],
)
def test_zones_and_date_orders(read, cells, options, first):
    recording = read(["time,a", *(f"{cell},1.5" for cell in cells)], **options)
    assert recording.times.tolist() == [first, first + 1800]


def test_options_overrule_the_layout(read):
    assert read("101,102\n5,6\n7,8\n", header_row=1).names == ("101", "102")
    assert read("Rig,one\n5,6\n7,8\n", header_row=0).names == ("x1", "x2")
    assert read("a:b\n5:6\n7:8\n", separator=":").values.tolist() == [[5, 6], [7, 8]]
    assert read('a,b\n"1,234",5\n"2,345",6\n', decimal=",").values[:, 0].tolist() == [1.234, 2.345]
    assert read("a,tick (ms)\n5,0\n4,20\n6,40\n", time_column="tick").period == 0.02


HISTORY = [
    "time,tag,value",
    *(f"2025-05-06 07:00:{10 * row:02},flow,{row}.5" for row in range(6)),
    *(
        f"2025-05-06 07:00:{second:02},door,{state}"
        for second, state in [(0, "off"), (21, "on"), (40, "Bad")]
    ),
]


def test_a_value_is_held_until_it_changes_or_goes_bad(read):
    recording = read(HISTORY, on_change=["DO*"]).arranged(["door", "flow"])
    assert_array_equal(recording.values[:, 0], [0, 0, 1, 1, NAN, NAN])
    assert np.argwhere(recording.held).tolist() == [[1, 0], [3, 0]]
    wide = read("a,b\n1,5\n2,\n3,Bad\n4,\n5,6\n", on_change=["b"])
    assert_array_equal(wide.values[:, 1], [5, 5, NAN, NAN, 6])


def test_a_history_of_nothing_but_changes_needs_a_period(read):
    with pytest.raises(SetupError, match="--period"):
        read(HISTORY, on_change=["*"])
    recording = read(HISTORY, on_change=["*"], period="5s")
    assert (recording.period, recording.select(["flow"])[:4, 0].tolist()) == (5, [0.5, 0.5, 1.5, 1.5])


def test_a_switch_that_never_changed_is_learned_and_its_change_alarms(tmp_path):
    noise = np.random.default_rng(2).normal(size=(2, 200))
    for name, flows, last in zip(("good", "open"), noise, ("", "1700001200|door|on"), strict=True):
        lines = [f"{1700000000 + 10 * row}|flow|{flow:.3f}" for row, flow in enumerate(flows)]
        (tmp_path / name).write_text("\n".join(["time|tag|value", "1700000000|door|off", *lines, last]))
    held = ("--on-change", "door", "--separator", "bar")
    edged("fit", "--healthy", tmp_path / "good", "--out", tmp_path / "m", *held)
    promise = ("--budget", "2", "--false-alarm-every", "30d")
    out = edged("replay", tmp_path / "open", "--model", tmp_path / "m", *promise, *held, "--json").stdout
    first = json.loads(out.splitlines()[0])
    assert first["sensors"] == ["door"] and 120 <= first["cycle"] < 130


def test_a_short_labview_file_keeps_its_names_and_its_period(read):
    recording = read([*LABVIEW, ",1.5,2.5", ",1.6,2.6"])
    assert (recording.names, recording.period, len(recording.values)) == (("load", "travel"), 0.25, 2)


def test_each_trend_has_its_own_times(read):
    recording = read(
        [
            "fast time,fast,slow time,slow",
            *(
                f"2025-05-06 07:00:0{n},{n}.5," + (f"2025-05-06 07:00:0{2 * n},{n}" if n < 2 else ",")
                for n in range(4)
            ),
        ]
    )
    assert_array_equal(recording.select(["fast", "slow"]), [[0.5, 0], [1.5, NAN], [2.5, 1], [3.5, NAN]])


def test_a_zone_in_the_heading_and_a_tag_like_a_comment(read):
    assert read('"Date Time, GMT-07:00",a\n2025-05-06 07:00:00,1\n').times[0] == utc(2025, 5, 6, 14)
    rows = [f"{tag},2025-05-06 07:00:0{row},{row}.5" for row in range(3) for tag in ("flow", "#rejects")]
    assert read(["tag,time,value", *rows]).names == ("flow", "#rejects")


def test_times_in_words_are_no_markers(read):
    assert read("time,a,b\nmorning,1,2\nnoon,3,4\nnight,5,6\n").values.tolist() == [[1, 2], [3, 4], [5, 6]]


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "Cover"
    book.active["A1"] = "Night shift"
    sheet = book.create_sheet("Log")
    for row in [[], [None, "time", "load", "travel"]] + [
        [None, datetime(2025, 5, 6, 7, 0, row), *pair] for row, pair in enumerate(VALUES.tolist())
    ]:
        sheet.append(row)
    book.save(tmp_path / "log.xlsx")
    recording = read_recording(tmp_path / "log.xlsx")
    assert (recording.names, recording.period) == (("load", "travel"), 1)
    assert_array_equal(recording.values, VALUES)
    assert "'Log' was read" in recording.notes[0]
    assert read_table(tmp_path / "log.xlsx").rows[0].line == 3
    with pytest.raises(SetupError, match="no sheet 'Day'; it has Cover, Log"):
        read_recording(tmp_path / "log.xlsx", options=RecordingOptions(sheet="Day"))
    sheet["XFD1000000"] = 1
    book.save(tmp_path / "log.xlsx")
    with pytest.raises(SetupError, match="limits"):
        read_recording(tmp_path / "log.xlsx")
    (tmp_path / "log.xls").write_bytes(b"\xd0\xcf\x11\xe0" + bytes(600))
    with pytest.raises(SetupError, match="cannot be read as a workbook"):
        read_recording(tmp_path / "log.xls")
