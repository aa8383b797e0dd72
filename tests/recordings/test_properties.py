import contextlib
import csv

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

from edged_drivers.errors import SetupError
from edged_drivers.files.recordings import RecordingWriter, read_recording, read_table
from edged_drivers.files.recordings.numbers import parse_number

AWKWARD = ["time", "Date", "t", "tag", "value", "index", "on", "Bad", "1", "1,5", "=1+1", "-a", "@b", "'c"]
AWKWARD += [
    "a;b",
    'a"b',
    "a,b",
    " a",
    "a  b",
    "a\tb",
    "#1",
    "12:30",
    "2024-01-02",
    "°C",
    "V",
    "Total",
    "a\nb",
]
names = st.sampled_from(AWKWARD) | st.text(st.characters(categories="LNPS"), min_size=1, max_size=8)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "file.csv"


@settings(max_examples=200)
@given(st.lists(names, min_size=1, max_size=5, unique=True), st.integers(1, 6), st.data())
def test_what_is_written_is_read_back(path, sensors, rows, data):
    values = data.draw(arrays(np.float64, (rows, len(sensors)), elements=st.floats(allow_infinity=False)))
    times = 1.7e9 + 0.25 * np.arange(rows)
    with RecordingWriter(path, sensors) as writer:
        for time, row in zip(times, values, strict=True):
            writer.write(time, row)
    recording = read_recording(path)
    assert recording.names == tuple(sensors)
    assert_array_equal(recording.values, values)
    assert_allclose(recording.times, times, rtol=0, atol=1e-4)
    with path.open(encoding="utf-8-sig", newline="") as file:
        assert not any(cell.startswith(tuple("=+-@\t0123456789")) for cell in next(csv.reader(file)))


def test_sensors_that_were_not_read_are_empty(path):
    with RecordingWriter(path, ["a", "b", "c"]) as writer:
        writer.write(0.12, [3.5, np.nan], sensors=[2, 0])
    assert path.read_text() == "time,a,b,c\n1970-01-01T00:00:00.120Z,,,3.5\n"


@given(st.integers(-(10**12), 10**12), st.integers(0, 5), st.sampled_from([",.", ".,", " ,", "'.", " ."]))
def test_a_number_is_read_under_any_convention(digits, places, marks):
    plain = f"{digits / 10**places:,.{places}f}"
    written = plain.translate(str.maketrans(",.", marks))
    assert parse_number(written, marks[1]) == float(plain.replace(",", ""))


PIECES = [*',;\t "\n\n\n#|-.', "1", "2.5", "1,5", "a", "time", "tag", "value", "Bad", "on", "12:30", "1e999"]
PIECES += ["2024-01-02", "31/12/99", "°C", "Total", "sep=", "\0", "1700000000"]


@settings(max_examples=500)
@given(st.lists(st.sampled_from(PIECES), max_size=40).map("".join).map(str.encode) | st.binary(max_size=60))
@example(b"time\n12:30\n")
@pytest.mark.filterwarnings("error")
def test_any_file_is_read_or_refused(path, content):
    path.write_bytes(content)
    with contextlib.suppress(SetupError):
        recording = read_recording(path)
        assert recording.values.shape[1] == len(set(recording.names))
        assert not np.isinf(recording.values).any()
    with contextlib.suppress(SetupError):
        table = read_table(path)
        assert all(len(row.cells) == len(table.header) for row in table.rows)
