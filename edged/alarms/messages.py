"""What an alarm says to an operator, in the sensors' own units."""

import math
import re
from collections.abc import Sequence

from edged.alarms.catalogue import Catalogue
from edged.alarms.events import Event, Level, Symptom
from edged.detection.events import UNKNOWN
from edged.detection.events import Event as Finding
from edged.detection.tuning import CONFIDENT
from edged.text import quantity, some_of

SYMPTOMS_TOLD = 3
_MOST_DIGITS = 12
_SUREST = 0.99  # No model of a plant is right so surely that a message could say 100%.
_GROWTH = {"spread": "It has spread", "worse": "It has grown worse"}
_OF_A_LEVEL = ("high", "low", "drifted", "out_of_step")


def message_of(
    finding: Finding, symptoms: Sequence[Symptom], labelled_by: str | None = None, like: str | None = None
) -> str:
    """It leads with the likeliest cause: a mode, or else a sensor. `like` names a similar, earlier alarm."""
    at_limit = {symptom.sensor for symptom in symptoms if symptom.at_limit}

    def remoteness(sensor: str) -> tuple[bool, bool]:
        """A saturated output only answers a fault. What moved first is nearest to it."""
        return sensor in at_limit, sensor != finding.first_sensor

    place = finding.place or {}
    told = sorted(symptoms, key=lambda symptom: remoteness(symptom.sensor))[:SYMPTOMS_TOLD]
    if {"x", "y", "width", "height"} <= place.keys():
        where = f" near x={place['x'] + place['width'] // 2}, y={place['y'] + place['height'] // 2}"
        told = told[:1]  # One pixel is much like its neighbours.
    else:
        where = f" on {some_of(sorted(finding.sensors, key=remoteness))}" if finding.sensors else ""
    sure = f"({min(finding.confidence, _SUREST):.0%} sure)"
    if labelled_by:
        verdict = f"{finding.mode}{where} (labelled by {labelled_by})"
    elif finding.one_of:
        verdict = f"{' or '.join(finding.one_of)}{where} (one of these, {sure[1:]}"
    elif finding.mode == UNKNOWN:
        verdict = f"Change{where}, {'so far ' * (finding.event == 'raised')}like no known failure"
        verdict += f" but most like {like}" if like else ""
    elif finding.event == "raised":
        verdict = f"Possibly {finding.mode}{where} {sure}"
    else:
        verdict = f"{'Probably ' * (finding.confidence < CONFIDENT)}{finding.mode}{where} {sure}"
    message = f"{verdict}: {'; '.join(map(describe, told))}" if told else verdict
    return f"{message}. {_GROWTH[finding.reason]}" if finding.reason and not labelled_by else message


def with_asset(text: str, event: Event) -> str:
    """A text about this alarm, led by its asset unless a name in it already says which, as `pump-3.flow` does."""
    if not event.asset or text.startswith(f"{event.asset}: "):
        return text
    # The asset must be a whole part of the name: `pump-30.flow` does not name `pump-3`.
    as_part = re.compile(rf"(?<![^\W_]){re.escape(event.asset)}(?![^\W_])")
    names = filter(None, (*event.sensors[:1], event.mode, event.source, event.device))
    return text if any(name in text and as_part.search(name) for name in names) else f"{event.asset}: {text}"


def describe(symptom: Symptom, limit: Level | None = None) -> str:
    """For a `limit`, the symptom's expected value is the limit's.

    >>> describe(Symptom(sensor="oil", kind="high", value=63.417, expected=61.02, tolerance=0.8))
    'oil is high at 63.42, expected 61.02 ± 0.80'
    """
    subject = f"{symptom.sensor}'s rise a cycle" if symptom.is_rate else symptom.sensor
    subject += f" ({symptom.description})" if symptom.description else ""
    return f"{subject} {what_is_beyond(symptom, limit) if limit else what_is_wrong(symptom)}"


def what_is_beyond(symptom: Symptom, limit: Level) -> str:
    value, bound = symptom.value, symptom.expected
    # A reading just past the limit gets the digits that tell the two apart.
    digits = next((n for n in range(4, 15) if f"{value:.{n}g}" != f"{bound:.{n}g}"), 15)
    side = "above" if symptom.kind == "high" else "below"
    named = f"its {limit.replace('_', '-')} limit of {quantity(bound, symptom.unit, 15)}"
    return f"is {side} {named}, at {quantity(value, symptom.unit, digits)}"


def told_symptoms(finding: Finding, catalogue: Catalogue) -> list[Symptom]:
    """Those that show something wrong. A level that has come back inside its band would only puzzle."""
    told = []
    for symptom in finding.symptoms:
        is_finite = math.isfinite(symptom.value + symptom.expected + symptom.tolerance)  # JSON has no NaN.
        is_inside = symptom.kind in _OF_A_LEVEL and abs(symptom.value - symptom.expected) < symptom.tolerance
        if is_finite and not is_inside:
            entry = catalogue.sensor(symptom.sensor)
            # The monitor judges a limit by how it was reached. Only here is the unit known, which settles a percentage.
            is_saturated = symptom.kind == "stuck" and entry.unit == "%" and symptom.value in (0.0, 100.0)
            fields = symptom._asdict() | {"at_limit": symptom.at_limit or is_saturated}
            told.append(Symptom(**fields, unit=entry.unit, description=entry.description))
    return told


def what_is_wrong(symptom: Symptom) -> str:
    unit = f" {symptom.unit}" if symptom.unit else ""
    if (kind := symptom.kind) == "stuck":
        return f"is {'at its limit of' if symptom.at_limit else 'stuck at'} {symptom.value:.7g}{unit}"
    value, expected, tolerance = _numbers(symptom)
    healthy = f"{expected} ± {tolerance}{unit}" if symptom.tolerance else expected + unit
    value, expected = value + unit, expected + unit
    if kind == "noisy":
        how = "noisy" if symptom.value >= symptom.expected else "unusually still"
        return f"is {how}, moving {value} from read to read, usually {expected}"
    if kind == "drifted":
        return f"has drifted to {value}, from {healthy} at commissioning"
    if kind == "timing" and not symptom.expected:
        return f"has been in a state that is new to this hour of the week, for {symptom.value:.0f} cycles"
    if kind == "timing":
        return f"has been in one state for {symptom.value:.0f} cycles, usually {symptom.expected:.0f}"
    if kind == "out_of_step":
        return f"is out of step with {some_of(symptom.others) or 'the rest'} at {value}, expected {healthy}"
    return f"is {kind} at {value}, expected {healthy}"


def _numbers(symptom: Symptom) -> list[str]:
    """With the digits that show both the tolerance and the difference, and no more."""
    numbers = symptom.value, symptom.expected, symptom.tolerance
    largest = max(map(abs, numbers)) or 1.0
    finest = min(filter(None, (abs(symptom.value - symptom.expected), symptom.tolerance)), default=largest)
    last = max(math.floor(math.log10(finest)) - 1, math.floor(math.log10(largest)) - _MOST_DIGITS)
    if 1e-5 <= largest < 1e12:
        return [f"{number:z.{max(-last, 0)}f}" for number in numbers]
    return [f"{n:.{max(math.floor(math.log10(abs(n))) - last, 1)}e}" if n else "0" for n in numbers]
