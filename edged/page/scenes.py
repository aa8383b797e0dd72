"""What was read around a fault, kept after the rest of the history has moved on."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from edged.alarms.events import Symptom as Told
from edged.alarms.messages import what_is_wrong
from edged.detection.arrays import Floats
from edged.detection.events import Event as Finding
from edged.detection.events import Symptom
from edged.page.encoding import to_json
from edged.page.reads import CYCLE, ReadLog
from edged.page.timeline import Moment, Timeline
from edged.page.traces import hold_of, rounded, start_of, thinned

MOMENTS_BEFORE = 80
MOMENTS_AFTER = 50
REFRESH_EVERY = 5
SENSORS_SHOWN = 6
OTHERS_SHOWN = 3


class Scene:
    """The readings behind the fault's latest message and, if it `has_charts`, the evidence around its alarm."""

    def __init__(
        self,
        finding: Finding,
        cycle: int,
        onset: int,
        numbers: Mapping[str, int],
        reads: ReadLog,
        timeline: Timeline,
        has_charts: bool,
    ) -> None:
        self.key = f"{cycle}.{finding.fault}"
        self.finding = finding
        self.raised = cycle
        self.standing = True
        self.has_charts = has_charts
        self.moments: list[Moment] = []
        self.traces: dict[str, Floats] = {}
        self._numbers, self._reads, self._timeline = numbers, reads, timeline
        self._onset = onset
        self._first = onset - MOMENTS_BEFORE * timeline.step
        self._after_cycles = MOMENTS_AFTER * timeline.step
        self._before = reads.spread(self._first, onset - 1) if has_charts else None
        self._after: dict[str, Any] | None = None
        self._json: bytes | None = None
        self._seen_to = cycle - 1
        self._symptoms: list[Symptom] = []
        self._shown: Sequence[tuple[str, Symptom | None]] = ()
        self.tell(finding, cycle, onset)

    @property
    def is_whole(self) -> bool:
        return self._seen_to >= self._told + self._after_cycles

    def is_due(self, cycle: int) -> bool:
        wait = REFRESH_EVERY * self._timeline.step
        return not self.is_whole and cycle >= min(self._seen_to + wait, self._told + self._after_cycles)

    def tell(self, finding: Finding, cycle: int, onset: int) -> None:
        """The pictures follow the alarm's message, so each new finding chooses and cuts them afresh."""
        self.finding = finding
        symptoms = [s for s in finding.symptoms if math.isfinite(s.value + s.expected + s.tolerance)]
        if symptoms or not self._symptoms:
            self._symptoms, self._told, self._onset = symptoms, cycle, onset
            bare = [(name, None) for name in finding.sensors[:SENSORS_SHOWN]]
            self._shown = [(symptom.sensor, symptom) for symptom in symptoms] if symptoms else bare
            self._starts = {
                name: start_of(symptom, self._trace(name), onset, cycle) for name, symptom in self._shown
            }
        self.refresh(cycle)

    def refresh(self, cycle: int) -> None:
        """Take in what was read since the last time."""
        if self.has_charts and self._seen_to < self.raised + self._after_cycles:
            start = self.moments[-1].cycle + 1 if self.moments else self._first
            self.moments += [moment for moment in self._timeline.moments if moment.cycle >= start]
            if self.standing:
                self._after = self._reads.spread(self._onset, cycle)
        if not self.is_whole:
            self._take_traces()
        self._seen_to = cycle
        self._json = None

    def _take_traces(self) -> None:
        others = [name for symptom in self._symptoms for name in symptom.others[:OTHERS_SHOWN]]
        earliest = min(self._starts.values(), default=0.0)
        starts = self._starts | dict.fromkeys(others, earliest)
        self.traces = {
            name: thinned(self._trace(name, start), (self.raised, self._told))
            for name, start in starts.items()
        }

    def _trace(self, name: str, start: float = 0.0) -> Floats:
        """What the log still holds, after what only this scene does."""
        rows = self._reads.trace(self._numbers[name], start)
        if (kept := self.traces.get(name)) is not None:
            rows = np.vstack([kept[kept[:, CYCLE] < (rows[0, CYCLE] if len(rows) else math.inf)], rows])
        return rows[rows[:, CYCLE] >= start]

    @property
    def json(self) -> bytes:
        self._json = self._json or to_json(
            {
                "key": self.key,
                "onset": self._onset,
                "told": self._told,
                "first": self.moments[0].cycle if self.moments else self.raised,
                "last": self.moments[-1].cycle if self.moments else self.raised,
                "has_charts": self.has_charts,
                "before": self._before,
                "after": self._after,
                "traces": [self._picture(name, symptom) for name, symptom in self._shown],
            }
        )
        return self._json

    def _picture(self, name: str, symptom: Symptom | None) -> dict[str, object]:
        rows = self.traces[name][self.traces[name][:, CYCLE] >= self._starts[name]]
        if not symptom:
            return {"sensor": name, "reads": rounded(rows)}
        others = symptom.others[:OTHERS_SHOWN]
        caption = what_is_wrong(Told(**symptom._asdict()))
        return {
            "sensor": name,
            "reads": rounded(rows, abs(symptom.value - symptom.expected) or math.inf),
            "held": hold_of(rows, symptom.value, self._told) if symptom.kind == "stuck" else None,
            "symptom": symptom._asdict(),
            "caption": caption + " (its rise a cycle)" * symptom.is_rate,
            "others": [[read[:2] for read in rounded(self.traces[other])] for other in others],
        }
