"""Generated machines, for tests of faults that anyone would see on a chart."""

from functools import cache

import numpy as np

from benchmarks.plants import autoregressive, shocks
from edged import Monitor
from edged.learning.fit import fit_model
from tests.support.fitted import fitted

MONTH = 30 * 86400
"""The default horizon, in cycles of one second."""
DAY = 1440
"""In rows of one minute."""
PUMP = ("running", "air", "amps", "shake", "head", "bearing")


def clusters(rows, seed, count=12, memory=0.98, common=0.8):
    """Sensors about 50 with an sd of 1, in unrelated fours that each share a `common` part of their variance."""
    random = np.random.default_rng(seed)
    drive = autoregressive(shocks(random, rows, count // 4), memory)[:rows].repeat(4, axis=1)
    return 50 + np.sqrt(common) * drive + np.sqrt(1 - common) * random.normal(size=(rows, count))


@cache
def cluster_model(count=12, memory=0.98, common=0.8):
    return fitted(clusters(3000, 77, count, memory, common))


def pump(days, seed, extra_heat=lambda day: 0.0):
    """A row a minute of a pump that works 16 hours each weekday. Its bearing lags half an hour behind its heat."""
    random, day = np.random.default_rng(seed), np.arange(days * DAY) / DAY
    on = (np.abs(day % 1 - 0.583) < 1 / 3) & (day % 7 < 5)
    duty, air = (
        autoregressive(shocks(random, day.size, 1), 0.98)[: day.size, 0],
        20 - 3 * np.cos(2 * np.pi * day),
    )
    bearing = air + on * (42 + 1.5 * duty + extra_heat(day))
    for row in range(1, day.size):
        bearing[row] += (bearing[row - 1] - bearing[row]) * 29 / 30
    working = (
        [40, 2.0, 4.5]
        + np.outer(duty, [1.2, 0.05, -0.1])
        + random.normal(size=(day.size, 3)) * [0.3, 0.1, 0.03]
    )
    readings = [
        air + random.normal(0, 0.1, day.size),
        *(working.T * on),
        bearing + random.normal(0, 0.05, day.size),
    ]
    return np.column_stack([on, *readings]).round(2)


@cache
def pump_model(context=("running", "air")):
    return fit_model(PUMP, [pump(14, 77)], context=context).model


def play(monitor, rows):
    """An empty cell cannot be asked for."""
    return [event for row in rows for event in monitor.observe(row[monitor.plan(np.isfinite(row))])]


def restarted(monitor, model=None, **options):
    """A new monitor with this one's snapshot. A snapshot does not hold `options`, such as `adapt`."""
    other = Monitor(model or monitor.model, monitor.budget, monitor.false_alarm_every, **options)
    other.restore(monitor.snapshot())
    return other


def listed(events):
    """The sensors that an operator was told of."""
    return {name for event in events if event.event != "cleared" for name in event.sensors}


def raised(events):
    return [event for event in events if event.event == "raised"]
