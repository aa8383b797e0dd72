"""What people have said of sensors, assets and modes: units, descriptions, severities and advice."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from edged.alarms.answers import Answer
from edged.alarms.priority import DEFAULT_SEVERITY, highest, one_higher
from edged.detection.events import UNKNOWN
from edged.detection.events import Event as Finding
from edged_drivers.shared.text.wording import one_line

LONGEST_UNIT, LONGEST_DESCRIPTION, LONGEST_ADVICE = 32, 200, 500
LIMIT_SEVERITY = "high"
"""The severity of a high or low limit on a sensor that has none."""


class SensorEntry(NamedTuple):
    unit: str = ""
    description: str = ""
    severity: str | None = None


class ModeEntry(NamedTuple):
    severity: str | None = None
    advice: str = ""

    def over(self, other: "ModeEntry") -> "ModeEntry":
        """This entry, with whatever it leaves open taken from `other`."""
        return ModeEntry(self.severity or other.severity, self.advice or other.advice)


@dataclass(frozen=True)
class Catalogue:
    """The one place in which an alarm of any kind gets its severity."""

    sensors: Mapping[str, SensorEntry] = field(default_factory=dict)
    modes: Mapping[str, ModeEntry] = field(default_factory=dict)
    asset_severities: Mapping[str, str] = field(default_factory=dict)
    holders: Mapping[str, str] = field(default_factory=dict)
    """Each sensor's asset. Context that several assets share has none."""

    def asset_of(self, sensors: Iterable[str]) -> str | None:
        """The asset that holds all these sensors, if there is one."""
        assets = {self.holders.get(name) for name in sensors}
        return assets.pop() if len(assets) == 1 else None

    def leading_asset(self, sensors: Iterable[str]) -> str | None:
        """A fault belongs to the asset of the sensor that moved most."""
        return next(filter(None, map(self.holders.get, sensors)), None)

    def sensor(self, name: str) -> SensorEntry:
        return self.sensors.get(name, SensorEntry())

    def mode(self, name: str) -> ModeEntry:
        return self.modes.get(name, ModeEntry())

    def with_captions(self, captions: Mapping[str, tuple[str, str]]) -> "Catalogue":
        """A recording's units and descriptions serve where the config gives none."""
        sensors = dict(self.sensors)
        for name, (unit, description) in captions.items():
            own = self.sensor(name)
            unit, description = one_line(unit, LONGEST_UNIT), one_line(description, LONGEST_DESCRIPTION)
            sensors[name] = SensorEntry(own.unit or unit, own.description or description, own.severity)
        return replace(self, sensors=sensors)

    def with_labels(self, answers: Iterable[Answer]) -> "Catalogue":
        """A later label overrules an earlier one, and the config overrules both."""
        taught: dict[str, ModeEntry] = {}
        for answer in answers:
            if answer.mode:
                said = ModeEntry(answer.severity, answer.advice)
                taught[answer.mode] = said.over(taught.get(answer.mode, ModeEntry()))
        modes = {name: self.mode(name).over(entry) for name, entry in taught.items()}
        return replace(self, modes={**self.modes, **modes})

    def process_severity(self, finding: Finding) -> str:
        """The mode's severity if it has one, and otherwise that of the most severe sensor that moved.

        A sensor with no severity of its own has its asset's.
        """
        if finding.one_of:
            each = (replace(finding, mode=mode, one_of=()) for mode in finding.one_of)
            return highest([self.process_severity(one) for one in each])
        # A model's mode has the default severity unless it was given another.
        modelled = None if finding.severity == DEFAULT_SEVERITY else finding.severity
        of_mode = self.mode(finding.mode).severity or modelled
        if not of_mode or finding.mode == UNKNOWN:
            usual = self.asset_severities.get(finding.asset or "", DEFAULT_SEVERITY)
            return highest([self._sensor_severity(name) or usual for name in finding.sensors] or [usual])
        # The first guess at a mode may be wrong, so it cannot yet make a severe sensor's alarm a mild one.
        return self.at_least(of_mode, finding.sensors) if finding.event == "raised" else of_mode

    def limit_severity(self, sensor: str, is_outer: bool) -> str:
        """High-high and low-low are the outer limits."""
        severity = self._sensor_severity(sensor) or LIMIT_SEVERITY
        return one_higher(severity) if is_outer else severity

    def at_least(self, severity: str, sensors: Sequence[str]) -> str:
        """`severity`, or any higher one that one of these sensors was given."""
        return highest([severity, *filter(None, map(self._sensor_severity, sensors))])

    def _sensor_severity(self, name: str) -> str | None:
        return self.sensor(name).severity or self.asset_severities.get(self.holders.get(name, ""))
