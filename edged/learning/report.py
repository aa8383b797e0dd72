"""Puts what a fit learned into words. Each `describe_` function returns the report's text for one step."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from edged.detection.arrays import Indices, Mask
from edged.detection.baseline.dynamics import JOINT, OWN, Dynamics
from edged.detection.baseline.memory import MOST_SENSORS
from edged.detection.model import Model
from edged.detection.threshold import safe_threshold
from edged.learning.check import Checked
from edged.learning.modes import LearnedModes
from edged.learning.signals import Recognised
from edged.learning.survey import FEWEST_READS, Survey
from edged_drivers.shared.text.wording import first_few

# The report lists at most this many sensors in a line, and this many regime groups, so that it stays readable.
_LISTED = 6
# The user is warned of a sensor with fewer reads than this, because its calibration is then very cautious.
_FEW_READS = 100
# A sensor is called heavy-tailed if its Student-t distribution has at most this many degrees of freedom.
_HEAVY_TAIL = 4
# A sensor is called irregular if its evidence for a middling shift is tempered by a factor below this.
_STRONG_TEMPER = 0.5
# A healthy recording is called disturbed if the statistic rose this many nats above log(rows), which chance reaches.
_DISTURBANCE = 15.0
# These are the units in which a duration may be given, largest first, each with its length in seconds.
_UNITS = (("days", 86400), ("hours", 3600), ("minutes", 60), ("seconds", 1))


def describe_assets(model: Model, were_found: bool) -> list[str]:
    """List each asset's sensors. `were_found` says that the fit found the assets, so the user may want to correct
    them.
    """
    count = _count(len(model.assets), "asset")
    advice = "To correct them, give --asset NAME=GLOB for each; --asset 'plant=*' keeps the plant whole."
    lines = [f"Found {count}, each watched by itself. {advice}" if were_found else f"Fitted {count}."]
    holders = np.bincount(np.concatenate(model.part_sensors))
    for asset in model.assets:
        own = asset.sensors[holders[asset.sensors] == 1]
        lines.append(f"Asset {asset.name!r} has {_count(own.size, 'sensor')}: {_listed(model.sensors, own)}.")
    if (holders > 1).any():
        lines.append(f"Context that assets share: {_listed(model.sensors, np.flatnonzero(holders > 1))}.")
    return lines


def describe_signals(names: Sequence[str], likely: Recognised) -> list[str]:
    kinds = (
        ("Taken for counters, and watched by their rate", likely.counters),
        ("Taken for angles in degrees, and watched on the circle", likely.angles),
        ("Only ever rise, and may be counters; if so, say so with --counter", likely.rising),
    )
    return [f"{words}: {_listed(names, np.array(which))}." for words, which in kinds if which]


def describe_operation(model: Model) -> list[str]:
    """Say which sensors follow the context, which switch between regimes, and how many have relations."""
    memory, names = model.dynamics and model.dynamics.memory, model.sensors
    if not memory:
        return [
            f"With over {MOST_SENSORS:,} sensors, regimes and relations are not learned, and it will not adapt. "
            "Unless this is a picture, divide it with --asset."
        ]
    remembered, lines = memory.sensors, []
    if model.context:
        driven = np.flatnonzero(remembered["drivers"][:, 0] >= 0)
        lines.append(f"The context explains much of: {_listed(names, driven) or 'no sensor'}.")
    for number in np.flatnonzero(memory.groups["states"])[:_LISTED]:
        group, members = memory.groups[number], np.flatnonzero(remembered["group"] == number)
        timed = ", and are judged on how long they stay in each" if group["dwell_sd"].any() else ""
        lines.append(f"Switch between {group['states']} regimes{timed}: {_listed(names, members)}.")
    if (related := np.count_nonzero(remembered["inputs"][:, 0] >= 0)) > 0:
        lines.append(f"The relations of {_count(int(related), 'sensor')} to the others are watched.")
    return lines


def describe_baseline(names: Sequence[str], found: Survey, dynamics: Dynamics) -> list[str]:
    """Say how the sensors are predicted, and list those that are unusual in some way."""
    sensors, calibration, blocks = dynamics.sensors, dynamics.calibration, dynamics.blocks
    known, own = sensors["known"], calibration[:, OWN]
    varying = known & ~found.constant & ~sensors["context"]
    lines = ["Each sensor is predicted from its own past."]
    if len(blocks.sizes):
        helped = np.count_nonzero(calibration["used"][:, JOINT])
        lines.append(
            f"{_count(int(blocks.sizes.sum()), 'sensor')} move together, in {_count(len(blocks.sizes), 'group')}; "
            f"held-out rows show that this predicts {helped:,} of them better."
        )
    kinds: list[tuple[str, Mask]] = [
        (f"Not monitored, with fewer than {FEWEST_READS} readings", ~known),
        (
            f"Fewer than {_FEW_READS} readings, so only large faults will show",
            known & (found.reads < _FEW_READS),
        ),
        ("Never changed, so any lasting change is a fault", found.constant & ~sensors["context"]),
        ("On/off or coarsely quantised", varying & sensors["coarse"]),
        ("Hold their value between samples, so a repeat is no new reading", found.holding),
        ("Level wanders, so slow drift within its range is followed", varying & sensors["wanders"]),
        ("Heavy-tailed", varying & ~sensors["coarse"] & (own["tail"] <= _HEAVY_TAIL)),
        ("Had glitches, which were left out", found.glitches > 0),
        (
            "Less regular than their model, so their evidence counts for less",
            known & (own["temper"][:, 1] < _STRONG_TEMPER),
        ),
        (
            "Never read twice running, so repeated reads count for less",
            known & (sensors["shortest_gap"] > 2) & ~found.holding,
        ),
    ]
    return lines + [
        f"{words}: {_listed(names, np.flatnonzero(which))}." for words, which in kinds if which.any()
    ]


def describe_modes(names: Sequence[str], learned: LearnedModes) -> list[str]:
    """Say what each new mode moves, where its recordings hold the fault, and which modes are hard to tell apart."""
    dynamics, lines = learned.dynamics, []
    for name, places in learned.rows.items():
        mode = dynamics.mode_names.index(name)
        signature = dynamics.signatures[dynamics.signatures["mode"] == mode]
        moved = signature["sensor"][
            np.argsort(-np.abs(signature["shift"]) - np.abs(np.log(signature["spread"])), kind="stable")
        ]
        line = f"Mode {name!r} moves {_listed(names, moved) if len(moved) else 'no sensor plainly'}"
        line += "; its dynamics were learned too." if mode in dynamics.filter_modes else "."
        for first, last, length in places:
            if last + 1 - first < length:
                line += f" The fault was found in rows {first:,} to {last:,} of {length:,}."
        lines.append(line)
    for name, pairs in itertools.groupby(learned.alike, lambda pair: pair[0]):
        rivals = ", ".join("the healthy plant" if other is None else repr(other) for _, other in pairs)
        lines.append(f"Mode {name!r} is hard to tell from {rivals}; record more of it, or add a sensor.")
    return lines


def describe_check(model: Model, checked: Checked, rows: int, origins: Indices) -> list[str]:
    """Say what the held-out check did to the threshold, and where a healthy recording looks disturbed.

    `rows` is the number of healthy rows that the fit used, and `origins` is as `join` returns it.
    """
    replayed = checked.replayed
    budget = math.ceil(
        len(model.sensors) / 4
    )  # This is the middle one of the budgets that are usually checked.
    excess = safe_threshold(model, budget, rows) - math.log(rows)
    verdict = f"raised the threshold by {excess:.1f}" if excess >= 0.05 else "did not raise the threshold"
    lines = [
        f"Replaying {replayed:,} held-out rows {verdict}.",
        f"The data vouch for false_alarm_every up to {rows:,} cycles{_duration(rows, model.period)}. "
        "A longer one assumes that the plant does nothing that this recording did not show.",
    ]
    if checked.worst_peak > math.log(replayed) + _DISTURBANCE:
        recording, row = origins[checked.worst_row]
        lines.append(
            f"Healthy recording {recording + 1} looks disturbed near row {row:,}. "
            "If that was a fault, learn without it: the model now takes such things for normal."
        )
    return lines


def describe_data(sensors: int, rows: int, used: int, filled: float, period: float | None) -> str:
    """Say how much data there was. The fit kept `used` of the `rows`, and `filled` is the share of cells with a
    read.
    """
    line = f"Learned {_count(sensors, 'sensor')} from {_count(rows, 'healthy row')}"
    line += "" if period is None else f", one every {period:g} s"
    line += "" if filled > 0.99 else f", with {1 - filled:.0%} of the cells empty"
    return line + ("." if used == rows else f"; {used:,} of them were enough, taken in long stretches.")


def _listed(names: Sequence[str], sensors: Indices) -> str:
    return first_few([names[sensor] for sensor in sensors], _LISTED, quoted=False)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _duration(cycles: int, period: float | None) -> str:
    """Return the length of so many cycles as text, such as " (3.5 days)", or "" if the period is not known."""
    if period is None:
        return ""
    name, size = next((unit for unit in _UNITS if cycles * period >= 2 * unit[1]), _UNITS[-1])
    return f" ({cycles * period / size:.3g} {name})"
