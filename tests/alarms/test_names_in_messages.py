"""What an operator is told of a fault's name, from the readings to the alarm's message."""

from dataclasses import replace

import numpy as np
import pytest

from edged import Model, Monitor
from edged.alarms.book import AlarmBook
from edged.alarms.catalogue import Catalogue, ModeEntry
from edged.alarms.process import ProcessAlarms
from edged.learning.fit import fit_model

SENSORS = ["valve", "flow", "level", "oil"]


def noise(rows, seed=0):
    return 50 + np.random.default_rng(seed).normal(size=(rows, len(SENSORS)))


def published(model, rows, catalogue=None):
    monitor, book = Monitor(model, 2, 10**6), AlarmBook("test", wall_clock=lambda: 86400.0)
    alarms = ProcessAlarms(book)
    alarms.catalogue = catalogue or Catalogue()
    for row in rows:
        for finding in monitor.observe(row[monitor.plan()]):
            alarms.report(finding)
    return book.take_events()


def written(**modes):
    return Model.gaussian(np.full(len(SENSORS), 50.0), 1, modes, sensors=SENSORS, catch_all=True)


@pytest.fixture(scope="module")
def fitted():
    return fit_model(SENSORS, [noise(2000, 9)]).model


def test_a_message_leads_with_its_mode_and_is_never_wholly_sure():
    rows = noise(300)
    rows[50:, :2] += 8
    raised, *_, named = published(written(leak=[8, 8, 0, 0]), rows)
    assert raised.message.startswith("Possibly leak on ") and not raised.isolated
    assert named.message.startswith("leak on ") and named.isolated
    assert named.confidence > 0.99 and "(99% sure)" in named.message


@pytest.mark.parametrize(
    ("is_confirmed", "asset", "message"),
    [
        (True, None, "leak cleared: the plant has recovered"),
        (True, "pump-2", "pump-2: leak cleared: the machine has recovered"),
        (False, None, "leak cleared: the plant has recovered. Its name was never confirmed"),
    ],
)
def test_a_clearing_claims_no_more_than_is_known(is_confirmed, asset, message):
    rows = noise(400)
    rows[50:150, :2] += 8
    monitor, book = Monitor(written(leak=[8, 8, 0, 0]), 2, 10**6), AlarmBook("test")
    alarms = ProcessAlarms(book)
    for row in rows:
        for finding in monitor.observe(row[monitor.plan()]):
            if is_confirmed or finding.event != "isolated":
                alarms.report(replace(finding, asset=asset))
    assert book.take_events()[-1].message == message


def test_a_tie_names_both_and_has_the_higher_severity():
    rows, catalogue = noise(300), Catalogue(modes={"seal": ModeEntry("critical"), "gasket": ModeEntry("low")})
    rows[50:, :2] += 4
    last = published(written(gasket=[4, 4, 0, 0], seal=[4, 4, 0, 0]), rows, catalogue)[-1]
    assert (last.event, last.mode, last.isolated, last.severity) == ("isolated", "unknown", False, "critical")
    assert sorted(last.one_of) == sorted(one.mode for one in last.candidates[:2]) == ["gasket", "seal"]
    assert last.message.startswith(" or ".join(last.one_of)) and "(one of these, " in last.message


def test_an_unknown_fault_names_the_earlier_alarm_that_it_is_like(fitted):
    rows = noise(1300)
    rows[100:300, 1] += 9
    rows[500:700, 3] += 9
    rows[1000:, 1] += 14
    events = published(fitted, rows)
    assert events[-1].like_alarm == events[0].alarm != events[-1].alarm
    assert (
        f"like no known failure but most like alarm {events[0].alarm} of 1970-01-02 00:00 UTC"
        in events[-1].message
    )
    assert not any(one.like_alarm for one in events if one.alarm != events[-1].alarm)


@pytest.mark.parametrize("is_fitted", [True, False])
@pytest.mark.parametrize(
    ("values", "words"),
    [
        (np.linspace(50, 100, 40), "valve is at its limit of 100"),
        (np.linspace(50, 0, 40), "valve is at its limit of 0"),
        ([100.0], "valve is at its limit of 100"),
        ([0.0], "valve is stuck at 0"),
        ([50.5], "valve is stuck at 50.5"),
    ],
)
def test_a_saturated_output_is_at_its_limit_and_a_dead_sensor_is_stuck(fitted, is_fitted, values, words):
    rows = noise(700)
    rows[200:, 0] = np.append(values, np.full(500 - len(values), values[-1]))
    monitor = Monitor(fitted if is_fitted else written(), 2, 10**6)
    for row in rows:
        monitor.observe(row[monitor.plan()])
    (symptom,) = monitor.symptoms(monitor.standing[0].fault)
    assert (symptom.kind, symptom.at_limit) == ("stuck", "limit" in words)
    messages = [one.message for one in published(fitted if is_fitted else written(), rows)]
    assert not any(("stuck" if "limit" in words else "limit") in message for message in messages)


def test_the_cause_comes_before_the_output_that_fights_it(fitted):
    rows = noise(500)
    rows[200:, 1] -= 7
    rows[200:, 0] = 100.0
    message = published(fitted, rows)[-1].message
    assert message.startswith("Change on flow, valve") and "valve is at its limit of 100" in message
    assert message.index("flow is low") < message.index("valve is at")
