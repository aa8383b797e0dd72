"""Running or standing at an hour of the week at which the plant never has."""

import numpy as np
import pytest

from edged import Monitor
from edged.errors import InputError
from edged.learning.fit import Metadata, fit_model
from edged.learning.schedule import Dates, WeekClock
from tests.support.daemon import edged, json_lines
from tests.support.machines import raised, restarted

MONDAY = 1_767_571_200  # 5 January 2026, 00:00 UTC.
WEEK = 7 * 96  # Rows of 15 minutes.


def shop(weeks, seed, days=(0, 1, 2, 3, 4)):
    """It works from 07:00 to 18:00 on these days of the week."""
    row = np.arange(weeks * WEEK)
    works = np.isin(row // 96 % 7, days) & (row % 96 >= 28) & (row % 96 < 72)
    return (12 + 33 * works + np.random.default_rng(seed).normal(0, 0.5, row.size))[:, None]


def play(monitor, rows, first=0):
    return [
        one
        for row, values in enumerate(rows, first)
        for one in monitor.observe(values, [0], hour=row % WEEK / 4)
    ]


@pytest.fixture(scope="module")
def model():
    return fit_model(
        ["load"], [shop(4, 0)], metadata=Metadata(Dates([MONDAY + 900.0 * np.arange(4 * WEEK)], "UTC"))
    ).model


@pytest.mark.parametrize(
    ("days", "day"), [((0, 1, 2, 3, 4, 5), 5), ((0, 1, 3, 4), 2)], ids=["runs", "stands"]
)
def test_a_day_outside_the_schedule_alarms_within_two_hours_and_clears_with_it(model, days, day):
    events = play(Monitor(model, 1, 2880), shop(1, 1, days))
    assert 96 * day + 28 < events[0].cycle <= 96 * day + 36 and events[0].symptoms[0].kind == "timing"
    assert len(raised(events)) == 1 and events[-1].event == "cleared" and events[-1].cycle >= 96 * day + 72


def test_the_usual_week_is_quiet_and_so_is_any_week_with_no_hours_given(model):
    assert play(Monitor(model, 1, 2880), shop(4, 2)) == []
    monitor = Monitor(model, 1, 2880)
    assert not any(monitor.observe(row, [0]) for row in shop(1, 3, (0, 1, 3, 4))[: 5 * 96])


def test_an_accept_teaches_the_whole_stay_and_forget_takes_it_back(model):
    monitor, rows, told = Monitor(model, 1, 2880), shop(3, 4, range(6)), 5 * 96 + 44
    (alarm,) = raised(play(monitor, rows[:told]))
    monitor.accept(alarm.fault)
    monitor = restarted(monitor)
    assert play(monitor, rows[told : 2 * WEEK], told) == []
    monitor.forget(alarm.fault)
    assert len(raised(play(monitor, rows[2 * WEEK :]))) == 1


def test_a_schedule_is_learned_on_site_in_two_weeks():
    monitor = Monitor(fit_model(["load"], [shop(4, 0)]).model, 1, 2880)
    assert play(monitor, shop(3, 5)) == []
    assert raised(play(monitor, shop(1, 6, range(6))))[0].cycle // 96 == 21 + 5


def test_the_week_follows_the_plants_own_clock():
    clock = WeekClock("Europe/Prague")
    assert [clock.hour(MONDAY + 86400 * days) for days in (0, 7 * 26, -1)] == [1.0, 2.0, 145.0]
    with pytest.raises(InputError, match="no time zone"):
        WeekClock("Mars/Olympus")


def test_the_commands_read_stamps_with_no_offset_on_the_plants_clock(tmp_path):
    def write(name, rows, week):
        stamps = np.datetime64("2026-01-05T00:00") + np.timedelta64(15, "m") * (
            week * WEEK + np.arange(len(rows))
        )
        (tmp_path / name).write_text(
            "time,load\n" + "".join(f"{t},{v:.2f}\n" for t, (v,) in zip(stamps, rows, strict=True))
        )
        return tmp_path / name

    model, healthy = tmp_path / "shop.model", write("healthy.csv", shop(4, 0), 0)
    assert (
        "Asia/Tokyo"
        in edged(
            "fit", "--healthy", healthy, "--schedule", "--time-zone", "Asia/Tokyo", "--out", model
        ).stdout
    )
    later = write("later.csv", shop(1, 7, range(6)), 4)
    events = json_lines(
        edged("replay", later, "--model", model, "--budget", 1, "--false-alarm-every", "30d", "--json").stdout
    )
    assert events[0]["cycle"] // 96 == 5 and "new to this hour of the week" in events[0]["message"]
    np.savetxt(tmp_path / "undated.csv", shop(1, 8), header="load", comments="")
    refusal = edged("fit", "--healthy", tmp_path / "undated.csv", "--schedule", "--out", model, status=2)
    assert "--schedule needs each row's date" in " ".join(refusal.stderr.split())
