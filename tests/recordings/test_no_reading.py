"""Cells that hold a number and are no reading: by a rating beside them, or by being a marker."""

import numpy as np
import pytest

from edged import Model, Monitor
from edged.daemon.training.fitting import FitJob, fit_baseline
from edged_drivers.errors import SetupError
from edged_drivers.files.recordings.markers import find_markers
from tests.support.daemon import edged

NOISE = np.random.default_rng(0).normal(size=(300, 2))


def stamp(row):
    return f"2025-05-06 {row // 60:02}:{row % 60:02}:00"


def table(header, line, good, bad):
    """Twelve rows, of which the third is rated bad."""
    return [header, *(f"{stamp(row)},{line.format(bad if row == 2 else good)}" for row in range(12))]


def missing(recording):
    return np.argwhere(np.isnan(recording.values)).tolist()


@pytest.mark.parametrize(
    ("good", "bad"),
    [
        ("{ok}", "{down}"),
        ('"{alarm,unackedAlarm}"', '"{fault,stale}"'),
        ("{ok} @ 10", "{null}"),
        ('"{true,false,false,false}"', '"{false,true,false,false}"'),
        ('"[0,0,0,0]"', '"[0,0,0,1]"'),
        ("no-fault-detected", "open-loop"),
        ("Reliable", "Unreliable"),
        ("Good", "Bad_CommunicationError"),
        ("OK", "Error"),
    ],
)
@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("Timestamp,Trend Flags,Status,Value (°C)", "{{ }},{},21.5"),
        ("Time,Supply air,Supply air Status Flags", "21.5,{}"),
        ("Time,Supply air,Quality of Supply air", "21.5,{}"),
        ("Time,AHU1.SAT,AHU1.SAT_Q", "21.5,{}"),
        ("Time,Point name,Value,Reliability", "SAT,21.5,{}"),
    ],
)
def test_the_ratings_of_building_controllers_and_historians(read, header, line, good, bad):
    recording = read(table(header, line, good, bad))
    assert (recording.values.shape, missing(recording)) == ((12, 1), [[2, 0]])


@pytest.mark.parametrize("point", ["", "SAT,"])
def test_a_rating_that_is_given_as_a_number_too_is_no_sensor(read, point):
    header = f"TIMESTAMP,{point and 'POINT_NAME,'}TRENDFLAGS_TAG,STATUS,STATUS_TAG,VALUE"
    recording = read(table(header, point + "{{ }},{},21.5", "0,{ok}", "4,{down}"))
    assert (recording.values.shape, missing(recording)) == ((12, 1), [[2, 0]])


@pytest.mark.parametrize(
    ("header", "line", "good", "bad", "option", "lost"),
    [
        ("Time,Flow,Head,Quality", "1.5,2.5,{}", "Good", "Bad", "Quality", [[2, 0], [2, 1]]),
        ("Time,Flow,Flow_QC,Head,Head_QC", "1.5,1,2.5,{}", "1", "4", "*_QC", [[2, 1]]),
        ("Time,Flow,Head,Flow status,Head status", "1.5,2.5,{},1", "1", "0", "* status", [[2, 0]]),
    ],
)
def test_a_column_that_may_be_a_rating_is_noted_with_the_option_that_heeds_it(
    read, header, line, good, bad, option, lost
):
    content = table(header, line, good, bad)
    assert not missing(read(content))
    assert sum(f"--quality-column {option!r}" in note for note in read(content).notes) == 1
    recording = read(content, quality_column=option, good_quality=[good])
    assert (recording.names, missing(recording)) == (("Flow", "Head"), lost)


def test_a_pattern_that_matches_no_column_is_refused(read):
    with pytest.raises(SetupError, match="matches no column"):
        read(table("Time,Flow,Head", "1.5,{}", 1, 2), quality_column="*_Q")


def test_a_declared_marker_is_missing_in_the_sensors_named_and_ends_a_hold(read):
    rows = ["0,0", "-1,0x7FFF", ",", "5,6"]
    content = ["time,flow,head", *(f"{stamp(row)},{cells}" for row, cells in enumerate(rows))]
    recording = read(content, invalid=[-1, "0x7FFF", "he*=0"], on_change=["flow"])
    assert missing(recording) == [[0, 1], [1, 0], [1, 1], [2, 0], [2, 1]]
    assert "names none of its sensors" in read(content, invalid=["level=0"]).notes[-1]


@pytest.mark.parametrize("marker", [-9999, -999.9, -999.900024, 32767, 3276.7, -32768, 65535, -127, 3.4e38])
def test_a_usual_marker_is_found_however_often_it_stands(marker):
    for rows in (1, 150, 280):
        values = 40 + NOISE
        values[:rows, 1] = marker
        assert [tuple(found) for found in find_markers(values)] == [(1, marker, rows, False)]


def test_a_marker_is_found_beside_another_and_beside_a_wide_range():
    flow = 4000 + 4000 * np.sin(np.arange(300) / 40)
    flow[[5, 9, 20]] = -9999, -32768, 32767
    assert [found.value for found in find_markers(flow[:, None])] == [-32768, -9999, 32767]


def test_readings_that_only_reach_a_markers_value_are_none():
    counter, saturating = np.arange(9700.0, 10_000), np.minimum(32_700 + 50 * NOISE[:, 0].round(1), 32767)
    assert find_markers(np.column_stack([counter, saturating])) == []
    (valve,) = find_markers(np.where(NOISE[:, :1] > 0, 32767.0, 0.0))
    assert valve.may_be_level


@pytest.fixture
def gaps():
    values = [18, 3] + 0.2 * NOISE
    values[40:75, 0] = values[200:230, 0] = -32768
    return values


def expected_level(model):
    mean, sd = Monitor(model, 1, 1000, threshold=10).expected(np.array([0]))
    return float(mean[0]), float(sd[0])


def test_a_fit_learns_no_marker_and_a_replay_names_it(tmp_path, gaps):
    file, model = tmp_path / "tank.csv", tmp_path / "tank.model"
    np.savetxt(file, gaps, "%.3f", ",", header="level,flow", comments="")
    fitted = edged("fit", "--healthy", file, "--out", model)
    assert "65 cell(s) of 'level' hold -32768, a usual marker" in fitted.stderr
    assert "regimes" not in fitted.stdout
    assert expected_level(Model.load(model)) == pytest.approx((18, 0.2), abs=0.1)

    replay = ("replay", file, "--model", model, "--budget", 2, "--false-alarm-every", 1000)
    assert "give --invalid=-32768" in (undeclared := edged(*replay)).stderr
    assert "raised" in undeclared.stdout
    assert "raised" not in edged(*replay, "--invalid", "-32768").stdout
    assert "marker" not in edged("fit", "--healthy", file, "--out", model, "--invalid", "none").stderr
    assert (
        "is no marker" in edged("fit", "--healthy", file, "--out", model, "--invalid", "x", status=2).stderr
    )


def test_a_baseline_that_is_learned_on_site_has_no_marker(gaps):
    roles = {"context": [], "counters": [], "angles": []}
    cells, usable = np.arange(gaps.size, dtype=np.uint32), np.ones(len(gaps), bool)
    job = FitJob(
        ("level", "flow"), cells, gaps.ravel(), usable, {}, 300, True, 1.0, "informed", roles, 1, 1000
    )
    model, report = fit_baseline(job)
    assert "-32768" in report[0]
    assert not any("regimes" in line for line in report)
    assert expected_level(model) == pytest.approx((18, 0.2), abs=0.1)
