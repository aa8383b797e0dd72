"""The table of known faults, as people write it."""

from datetime import UTC, datetime

import numpy as np
import pytest

from edged.errors import InputError
from edged.studies.backtest.history import KnownFault
from edged.studies.backtest.labels import MOST_FAULTS, read_labels
from edged_drivers.files.recordings import Recording, RecordingOptions

START = datetime(2026, 3, 1, tzinfo=UTC).timestamp()


def recording(rows, first=None, period=60.0):
    times = None if first is None else first + period * np.arange(rows)
    return Recording(("a",), True, np.zeros((rows, 1)), times, None if first is None else period)


DAYS, MONTHS, HOURS = recording(3 * 1440, START), recording(9000, START, 3600), recording(600, START + 72_000)
ELAPSED, BARE = recording(1000, 0.0, 2.0), recording(1000)


@pytest.fixture
def read(tmp_path):
    def read_text(text, of, **options):
        (tmp_path / "faults.csv").write_text(text)
        return read_labels(tmp_path / "faults.csv", of, ["seal_worn"], RecordingOptions(**options))

    return read_text


@pytest.mark.parametrize(
    ("text", "of", "expected"),
    [
        ("start,end,mode\n10,20,leak\n30,30,\n", BARE, [(10, 20, "leak"), (30, 30)]),
        ("10,20,failure\n40,50,unknown\n", BARE, [(10, 20, "failure"), (40, 50)]),
        ("Log\n\nFault;From;To;Who\nSeal worn;10;20;Ann\n", BARE, [(10, 20, "seal_worn")]),
        ("start,end\n", BARE, []),
        ('start,end\n"1,200",2.000\n30.000,40.000\n', DAYS, [(1200, 2000), (30, 40)]),
        ("start,end\n900,\n5,2000\n3000,3100\n900,999\n", BARE, [(900, 999), (5, 999)]),
        ("start (s),end (s)\n9,21.5\n", ELAPSED, [(5, 10)]),
        ("start,end\n2026-03-01T01:00:30Z,2026-03-01 03:00+01:00\n", DAYS, [(61, 120)]),
        ("start,end\n02/03/2026 00:00,02/03/2026 1:00 AM\n", DAYS, [(1440, 1500)]),
        ("start,end\n03/02/2026,03/02/2026\n", DAYS, [(1440, 2879)]),
        ("Start date,Start time,End date,End time\n2.3.2026,1:00,2.3.2026,3:00\n", MONTHS, [(25, 27)]),
        (f"start,end\n{START + 60:.0f},{1000 * START + 120_000:.0f}\n", DAYS, [(1, 2)]),
        ("start,end\n23:30,00:15\n", HOURS, [(210, 255)]),
    ],
)
def test_rows_and_times_in_their_usual_forms(read, text, of, expected):
    assert read(text, of)[0] == [KnownFault(*fault) for fault in expected]


def test_what_was_assumed_is_said(read):
    _, notes = read("start,end,what\n900,,a\n5,2000,b\n3000,3100,c\n900,999,d\n", ELAPSED)
    for words in (
        "passed over: what",
        "taken for rows",
        "no end",
        "cut short",
        "from line 4",
        "line 5 repeats",
    ):
        assert any(words in note for note in notes), words


def test_the_recordings_zone_and_order_of_dates_hold_for_the_labels(read):
    text = "start,end\n04/05/2026 02:00,04/05/2026 04:00\n"
    with pytest.raises(InputError, match="--date-order dmy or mdy"):
        read(text, MONTHS)
    faults, _ = read(text, MONTHS, date_order="mdy", time_zone="Europe/Prague")
    assert faults == [KnownFault(35 * 24, 35 * 24 + 2)]


@pytest.mark.parametrize(
    ("text", "of", "message"),
    [
        ("when,what\n10,leak\n", BARE, "needs the columns start and end"),
        ("start,end\n1,2\n20,10\n", BARE, "line 3: the end is before the start"),
        ("start,end\n,10\n", BARE, "line 2: the start is empty"),
        ("start,end\nnoon,10\n", BARE, "'noon' is neither a row nor a time"),
        ("start,end\n-1,10\n", BARE, "counted from 0"),
        ("start,end\n1.5,10\n", ELAPSED, r"call the column 'start \(s\)'"),
        ("start,end\n2026-03-01,2026-03-02\n", BARE, "the recording has none; give rows"),
        ("start,end\n2026-03-01,2026-03-02\n", ELAPSED, "is a date, but the recording has none"),
        ("start,end\n5,2026-03-02\n", DAYS, "write both alike"),
        ("start,end\n2025-03-01,2025-03-02\n", DAYS, "no fault falls in .* 0 to 4,319, from 2026-03-01"),
        ("start,end\n08:00,09:00\n", DAYS, "has no date"),
        (f"start,end,mode\n1,2,{'x' * 101}\n", BARE, "at most 100"),
        pytest.param("start,end\n" + "1,2\n" * (MOST_FAULTS + 1), BARE, "the most is 10,000", id="too many"),
    ],
)
def test_a_bad_table_names_the_line_and_the_mend(read, text, of, message):
    with pytest.raises(InputError, match=message):
        read(text, of)
