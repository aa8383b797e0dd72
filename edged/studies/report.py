"""The story of a replay, as one HTML file that needs nothing else."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from edged import __version__
from edged.alarms.catalogue import Catalogue
from edged.alarms.events import Event
from edged.alarms.grouping import brief_subject
from edged.alarms.lifecycle import STANDING, Transition
from edged.detection.arrays import Floats, Indices
from edged.detection.monitor import Monitor
from edged.errors import InputError
from edged.learning.schedule import FIRST_DATE
from edged.page.alarm_log import AlarmLog
from edged.page.assembly import assemble
from edged.page.document import Parts, history_parts, patch, plant_parts
from edged.page.encoding import picture_url, to_json
from edged.page.history import MOST_WITH_READINGS, Detail, History
from edged.page.limit_scenes import limit_scene
from edged.page.traces import READS_BEFORE, WHOLE_AROUND, thinned
from edged.studies.backtest.misses import missed_fault
from edged.studies.backtest.summary import Backtest, fault_table, totals
from edged.studies.reader import Reader
from edged.studies.recorded_limits import RecordedLimits
from edged.text import some_of
from edged_drivers.camera import layout_from_names
from edged_drivers.files.recordings import Recording

MOMENTS = 1000
MOST_ALARMS = MOST_WITH_READINGS
MOST_DRIFTED = 5
MOST_MISSED = 20
EVIDENCE_ALLOWANCE = 2e7
"""Modes' evidence looked up in a whole replay, at about a tenth of a microsecond each."""
LOOK_UP_OVERHEAD = 300
"""The fixed cost of one look-up, in modes."""


def _asset_table(events: Sequence[Event]) -> list[tuple[str, ...]]:
    """A header, and a line for each asset that raised an alarm; those with most first."""
    raised: dict[str, list[Event]] = {}
    for event in events:
        if event.asset and event.event is Transition.RAISED:
            raised.setdefault(event.asset, []).append(event)
    latest = {event.alarm: event for event in events}
    lines: list[tuple[str, ...]] = [("Asset", "Alarms", "First at row", "What")]
    for asset, own in sorted(raised.items(), key=lambda item: -len(item[1])):
        subjects = list(dict.fromkeys(brief_subject(vars(latest[event.alarm])) for event in own))
        lines.append((asset, f"{len(own):,}", f"{own[0].cycle:,}", some_of(subjects)))
    return lines


class Report:
    """The recording's columns must be in the order of the model's sensors."""

    def __init__(
        self,
        recording: Recording,
        monitor: Monitor,
        title: str = "replay",
        notes: Sequence[str] = (),
        catalogue: Catalogue | None = None,
        limits: RecordedLimits | None = None,
        reader: Reader | None = None,
    ) -> None:
        model, rows = monitor.model, len(recording.values)
        self._recording = recording
        self._monitor = monitor
        self._title = title
        self._notes = notes
        self._limits = limits
        self._reader = reader
        self._was_read = np.zeros(recording.values.shape, dtype=bool)
        self._layout = layout_from_names(model.sensors)
        times = recording.times
        self._dates = times if times is not None and (times > FIRST_DATE).all() else None
        detail = Detail(1, max(1, math.ceil(rows / MOMENTS)), MOMENTS, keeps_latest_scenes=False)
        self._history = History({name: n for n, name in enumerate(model.sensors)}, monitor.budget, detail)
        self._history.catalogue = catalogue or Catalogue()
        cost = rows * (LOOK_UP_OVERHEAD + len(model.mode_names))
        self._history.follow(monitor, evidence_every=math.ceil(cost / EVIDENCE_ALLOWANCE))

    def record(self, row: int, sensors: Indices, values: Floats) -> None:
        """Just before the monitor observes these reads."""
        self._was_read[row, sensors] = True
        self._history.record(row, None if self._dates is None else self._dates.item(row), sensors, values)

    def write(self, path: Path, events: Sequence[Event], backtest: Backtest | None = None) -> None:
        self._history.finish()
        parts = dict(self._parts(events))
        if backtest:
            words = {"table": fault_table(backtest), "totals": dict(totals(backtest))}
            parts["backtest"] = to_json(backtest.model_dump(mode="json") | words)
            for number, fault in enumerate(
                [one for one in backtest.each_fault if not one.caught][:MOST_MISSED]
            ):
                missed = missed_fault(fault, self._recording, self._was_read, self._monitor.model.sd)
                parts[f"missed/{number}"] = to_json(missed)
        document = b"".join(patch({}, parts)).decode()
        page = assemble("report", f"{self._title} · edged report", document)
        try:
            path.write_text(page.html, encoding="utf-8", errors="replace")
        except OSError as error:
            raise InputError(f"{path}: the report cannot be written: {error.strerror}") from error

    def _parts(self, events: Sequence[Event]) -> Parts:
        history, monitor, sensors = self._history, self._monitor, self._monitor.model.sensors
        raised, cleared = (
            {event.alarm: event.cycle for event in events if event.event is transition}
            for transition in (Transition.RAISED, Transition.CLEARED)
        )
        rows, listed = len(self._recording.values), set(list(raised)[:MOST_ALARMS])
        drift = sorted(monitor.drift().items(), key=lambda each: -abs(each[1]))
        alarms = AlarmLog(MOST_ALARMS)
        alarms.add(event for event in events if event.alarm in listed)
        latest = {event.alarm: event for event in events}
        run = {
            "title": self._title,
            "version": __version__,
            "rows": rows,
            "reads": int(self._was_read.sum()),
            "period": self._recording.period,
            "modes": len(monitor.model.mode_names),
            "budget": monitor.budget,
            "method": monitor.method,
            "false_alarm_every": monitor.false_alarm_every,
            "raised": len(raised),
            "assets": len(monitor.assets),
            "by_asset": _asset_table(events),
            "standing": [alarm for alarm, event in latest.items() if event.state in STANDING],
            "spans": [
                (row, cleared.get(alarm, rows)) for alarm, row in raised.items() if not latest[alarm].limit
            ],
            "vouched_rows": monitor.vouched_cycles,
            "drift": [{"sensor": name, "sd": round(sd, 2)} for name, sd in drift[:MOST_DRIFTED] if sd],
            "notes": self._notes or self._recording.notes,
            **(self._reader.spending if self._reader else {}),
        }
        yield "run", to_json(run)
        yield from plant_parts(
            sensors, [("", np.arange(len(sensors)), self._layout)] if self._layout else [], history.catalogue
        )
        yield "spread", to_json(history.reads.spread(0, history.cycle))
        yield from history_parts(history, alarms.cases.values(), with_recent=False)
        yield from self._pictures()
        for alarm, case in alarms.cases.items():
            if self._limits and case.latest.limit:
                trace = self._limit_trace(self._limits, case.latest, raised[alarm], cleared.get(alarm, rows))
                yield f"scene/{alarm}", limit_scene(case.latest, raised[alarm], trace)

    @staticmethod
    def _limit_trace(limits: RecordedLimits, event: Event, raised: int, cleared: int) -> Floats:
        values = limits.values[:, limits.names.index(event.sensors[0])]
        first = max(event.onset_cycle - max(READS_BEFORE, (cleared - event.onset_cycle) // 4), 0)
        cycles = np.arange(first, min(cleared + WHOLE_AROUND, len(values)))
        cycles = cycles[np.isfinite(values[cycles])]
        return thinned(np.column_stack([cycles, values[cycles], np.ones((len(cycles), 3))]), (raised,))

    def _pictures(self) -> Parts:
        """The last frame, and each alarm's."""
        if not self._layout or self._layout.grid is None or self._history.cycle < 0:
            return
        grid = self._layout.grid
        rows = {f"picture/0.{scene.key}": scene.raised for scene in self._history.scenes}
        for key, row in (rows | {"picture/0": self._history.cycle}).items():
            frame = np.where(grid < 0, np.nan, self._recording.values[row][grid])
            if (seen := frame[np.isfinite(frame)]).size:
                grey = np.nan_to_num((frame - seen.min()) * 255 / (np.ptp(seen) or 1.0)).clip(0, 255)
                yield key, to_json(picture_url(grey.astype(np.uint8)))
