"""Runs the daemon's monitor and alarm book over a recording."""

import hashlib
import itertools
from collections.abc import Callable, Iterator

import numpy as np

from edged.alarms.book import AlarmBook
from edged.alarms.catalogue import Catalogue
from edged.alarms.events import Event
from edged.alarms.places import located
from edged.alarms.process import ProcessAlarms
from edged.config.model import placed
from edged.config.plant import Config
from edged.config.schema import SuspendSettings
from edged.config.suspension import Suspension
from edged.detection.arrays import Floats, Indices, Mask
from edged.detection.events import Event as Finding
from edged.detection.monitor import Monitor
from edged.learning.schedule import FIRST_DATE, WeekClock, schedule_zone
from edged.studies.backtest.history import AlarmHistory
from edged.studies.backtest.operator import Answer, Operator
from edged.studies.reader import Reader
from edged.studies.recorded_limits import RecordedLimits
from edged.studies.recorded_suspensions import RecordedSuspensions
from edged_drivers.camera import ChangeMap, layout_from_names
from edged_drivers.files.recordings import Recording

Viewer = Callable[[int, Indices, Floats], None]

LONGEST_GAP = 1000
OPERATOR = "the operator"


class Replay:
    """The monitor is shown only the cells that it asks for. A seed gives the same events, ids and all."""

    def __init__(
        self,
        recording: Recording,
        monitor: Monitor,
        name: str,
        suspend: SuspendSettings | None = None,
        config: Config | None = None,
        reader: Reader | None = None,
    ) -> None:
        """`config` gives the budgets, the limits, the assets' suspension, and the sensors' units and severities.

        `reader` is that of an earlier recording, to go on with.
        """
        self.recording = recording.arranged(monitor.model.sensors)
        self.monitor = monitor
        config = config and placed(config, monitor.model)
        self.reader, sensors = reader or Reader(monitor, config), monitor.model.sensors
        self._row = 0
        zone = schedule_zone(monitor.model, config.monitor.schedule if config else None)
        self._week = WeekClock(zone) if zone else None
        self._changes = ChangeMap(monitor.model.sensors, monitor.model.mean, monitor.model.sd)
        layout = layout_from_names(monitor.model.sensors)
        self._boxes = dict(zip(monitor.model.sensors, layout.boxes.tolist(), strict=True)) if layout else {}
        self._suspension = suspend and Suspension(suspend, recording.period or 1.0)
        self._gate = recording.arranged([suspend.sensor]).values[:, 0] if suspend else None
        has_gates = config and any(asset.suspend for asset in config.assets.values())
        self._assets = RecordedSuspensions(recording, sensors, config) if config and has_gates else None
        origin = hashlib.sha256(f"{name}{monitor.model.fingerprint()}".encode())
        origin.update(self.recording.values[:1000].tobytes())
        ids = (hashlib.sha256(origin.digest() + b"%d" % n).hexdigest()[:32] for n in itertools.count())
        self._book = AlarmBook(name, wall_clock=lambda: self.date_of(self._row), new_id=lambda: next(ids))
        self._alarms = ProcessAlarms(self._book)
        catalogue = config.catalogue if config else Catalogue()
        self.catalogue = self._alarms.catalogue = catalogue.with_captions(self.recording.captions)
        self.limits = (
            RecordedLimits(recording, sensors, config, self._book) if config and config.limits else None
        )

    def events(
        self,
        viewer: Viewer | None = None,
        history: AlarmHistory | None = None,
        operator: Operator | None = None,
    ) -> Iterator[Event]:
        """`viewer` sees each row's reads just before the monitor does. `operator` answers what `history` notes."""
        nothing, held = np.empty(0, dtype=np.int64), self.recording.held
        for number, (row, gap) in enumerate(zip(self.recording.values, self._gaps(), strict=True)):
            self._book.cycle = self._row = number
            findings = [finding for _ in range(gap) for finding in self._observe(nothing, row[nothing])]
            present = ~np.isnan(row)
            if self._suspension and self._gate is not None:
                self._suspension.update(self._gate[self._row])
                present &= not self._suspension.active
            if self._assets:
                present &= ~self._assets.update(number)
            # Asking for a cell that was never recorded would waste a read that the gateway did make.
            chosen = self.reader.plan(None if present.all() else present)
            if self._assets or self.limits:
                chosen = self._with_limits_and_gates(chosen, present)
            self.reader.note(chosen)
            if viewer:
                viewer(self._row, chosen, row[chosen])
            findings += self._observe(chosen, row[chosen], None if held is None else held[number, chosen])
            if history:
                history.note(number, findings)
            for answer in operator.attend(number, findings) if operator else ():
                self._report(answer)
            yield from self._book.take_events()

    def _with_limits_and_gates(self, planned: Indices, present: Mask) -> Indices:
        """Makes their reads, and checks the limits. Returns the reads that the monitor is to see."""
        limits, assets = self.limits, self._assets
        due = limits.due(self._row, self.reader.rested()) if limits else planned[:0]
        seen, read = self.reader.make_room(planned, present, due, assets.gates_for if assets else None)
        if limits:
            is_suspended = bool(self._suspension and self._suspension.active)
            limits.observe(self._row, read, is_suspended | assets.stopped if assets else is_suspended)
        return seen

    def date_of(self, row: int) -> float | None:
        """Seconds since 1970, if the recording has dates."""
        times = self.recording.times
        return float(times[row]) if times is not None and times[row] > FIRST_DATE else None

    def _observe(self, sensors: Indices, values: Floats, held: Mask | None = None) -> list[Finding]:
        self._changes.note(sensors, values)
        date = self.date_of(self._row) if self._week and len(sensors) else None
        hour = self._week.hour(date) if self._week and date else None
        findings = self.monitor.observe(values, sensors, held, hour)
        for finding in findings:
            self._alarms.report(located(finding, self._boxes, self._changes))
        return findings

    def _report(self, answer: Answer) -> None:
        if answer.action == "reset":
            self._alarms.clear_all(OPERATOR, [answer.alarm.asset] if answer.alarm.asset else None)
        for finding in answer.events:
            self._alarms.report(located(finding, self._boxes, self._changes), OPERATOR)

    def _gaps(self) -> list[int]:
        """The cycles missing before each row, which a fitted model must be told of."""
        times, period = self.recording.times, self.recording.period
        if times is None or not period or not any(part.dynamics for part in self.monitor.model.parts):
            return [0] * len(self.recording.values)
        missing = np.nan_to_num(np.round(np.diff(times, prepend=times[0]) / period) - 1)
        return [int(count) for count in np.clip(missing, 0, LONGEST_GAP)]
