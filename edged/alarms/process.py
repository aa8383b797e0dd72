"""Turns the monitor's faults into process alarms: one fault, one alarm, across restarts and reloads."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

from edged.alarms.book import AlarmBook
from edged.alarms.catalogue import Catalogue
from edged.alarms.events import Candidate, Event, subject_of
from edged.alarms.lifecycle import Transition
from edged.alarms.messages import message_of, told_symptoms
from edged.detection.events import UNKNOWN
from edged.detection.events import Event as Finding
from edged.detection.tuning import CONFIDENT
from edged.text import verdict_of

MOST_ENDED = 100


class ProcessAlarms:
    """A standing alarm whose evidence was lost is an orphan: its fault is adopted when found again."""

    def __init__(self, book: AlarmBook) -> None:
        self._book = book
        self.catalogue = Catalogue()
        self.links: dict[int, str] = {}
        """The alarm of each of the monitor's standing faults."""
        self.ended: dict[int, str] = {}
        """The same for the faults that have lately cleared, which an operator may still answer."""
        self._raised_times: dict[str, str] = {}  # Of those alarms, as far as they cleared since the start.
        self._orphan_ages = {event.alarm: 0 for event in book.standing("process")}

    def relink(self, links: Mapping[int, str], faults: Iterable[int]) -> bool:
        """Take up a restored monitor's faults. False if one has no standing alarm: the evidence is stale."""
        standing = [event.alarm for event in self._book.standing("process")]
        restored = {fault: links.get(fault, "") for fault in faults}
        consistent = all(alarm in standing for alarm in restored.values())
        self.links = restored if consistent else {}
        self._orphan_ages = {
            alarm: self._orphan_ages.get(alarm, 0) for alarm in standing if alarm not in self.links.values()
        }
        return consistent

    def alarm_of(self, fault: int) -> str | None:
        return self.links.get(fault) or self.ended.get(fault)

    def is_orphan(self, alarm: str) -> bool:
        return alarm in self._orphan_ages

    def report(self, finding: Finding, by: str | None = None) -> None:
        """`by` is the operator whose answer this follows from."""
        details = self._details(finding, by if finding.event == "isolated" else None)
        if finding.event == "raised":
            alarm = self._adopt(finding) or self._book.raise_alarm(kind="process", **details)
            self.links[finding.fault] = alarm
            if set(finding.sensors) - set(self._book.open[alarm].sensors):  # An orphan, which showed fewer.
                orphan = self._book.open[alarm]
                name: dict[str, Any] = {"mode": orphan.mode, "confidence": orphan.confidence}
                self._report_growth(orphan, replace(finding, event="isolated", reason="spread", **name))
        elif finding.event == "isolated":
            latest = self._book.open[self.links[finding.fault]]
            if finding.reason and not by:
                self._report_growth(latest, finding)
            elif by or not (latest.isolated and _is_sure(finding) and latest.mode == finding.mode):
                self._book.move(
                    latest.alarm, Transition.ISOLATED, isolated=_is_sure(finding), by=by, **details
                )
        elif finding.accepted:
            reason = f"accepted as normal by {by}" if by else "accepted as normal"
            self._clear(self._unlink(finding.fault), reason, by, accepted=True)
        else:
            alarm = self._unlink(finding.fault)
            self._clear(alarm, _recovery_of(self._book.open[alarm]))

    def _report_growth(self, latest: Event, finding: Finding) -> None:
        is_named = (finding.mode == latest.mode and latest.isolated and not finding.one_of) or _is_sure(
            finding
        )
        details = self._details(finding, None)
        self._book.move(
            latest.alarm, Transition.ISOLATED, isolated=is_named, reason=finding.reason, **details
        )

    def acknowledge_answered(self, alarm: str, mode: str | None, by: str) -> None:
        """An alarm that had cleared by itself needs no more attention once it is answered."""
        verdict = verdict_of(mode)
        message = f"{subject_of(self._book.open[alarm])}: {verdict} by {by}"
        details = (
            {"mode": mode, "confidence": 1.0, "candidates": (), "isolated": True, "one_of": ()}
            if mode
            else {"accepted": True}
        )
        self._book.move(alarm, Transition.ACKNOWLEDGED, by=by, message=message, **details)

    def describe_anew(self, finding: Finding, by: str) -> None:
        """An operator has changed the severity or the advice of this standing fault's mode."""
        latest = self._book.open[self.links[finding.fault]]
        severity, advice = self.catalogue.process_severity(finding), self.catalogue.mode(finding.mode).advice
        if (severity, advice) != (latest.severity, latest.advice):
            self.report(finding, by)

    def _unlink(self, fault: int) -> str:
        self.ended[fault] = alarm = self.links.pop(fault)
        if alarm in self._book.open and (raised := self._book.open[alarm].raised_time):
            self._raised_times[alarm] = raised
        if len(self.ended) > MOST_ENDED:
            self._raised_times.pop(self.ended.pop(next(iter(self.ended))), None)
        return alarm

    @property
    def has_orphans(self) -> bool:
        return bool(self._orphan_ages)

    @property
    def orphans(self) -> Collection[str]:
        return self._orphan_ages.keys()

    def age_orphans(self, patience: int, can_see: Callable[[tuple[str, ...]], bool]) -> None:
        """Count a cycle of looking, and clear the orphans that were not found in `patience` such cycles."""
        for alarm in list(self._orphan_ages):
            self._orphan_ages[alarm] += can_see(self._book.open[alarm].sensors)
            if self._orphan_ages[alarm] >= patience:
                del self._orphan_ages[alarm]
                self._clear(alarm, "the fault is no longer seen")

    def clear_all(self, by: str, assets: Collection[str] | None = None) -> None:
        """Those of these assets, or with None of the whole plant."""
        faults = {alarm: fault for fault, alarm in self.links.items()}
        for event in self._book.standing("process"):
            if assets is None or event.asset in assets:
                self._clear(event.alarm, f"reset by {by}", by)
                self._orphan_ages.pop(event.alarm, None)
                if event.alarm in faults:
                    self._unlink(faults[event.alarm])

    def _clear(self, alarm: str, reason: str, by: str | None = None, accepted: bool = False) -> None:
        message = f"{subject_of(self._book.open[alarm])} cleared: {reason}"
        self._book.move(alarm, Transition.CLEARED, message=message, by=by, accepted=accepted)

    def _adopt(self, finding: Finding) -> str | None:
        def likeness(event: Event) -> tuple[bool, int]:
            same_name = event.mode == finding.mode != UNKNOWN
            return same_name, len(set(event.sensors) & set(finding.sensors))

        # Like assets share their modes' names, so a name says nothing about another asset's alarm.
        orphans = (self._book.open[alarm] for alarm in self._orphan_ages)
        own = (event for event in orphans if not finding.asset or event.asset in (None, finding.asset))
        best = max(own, key=likeness, default=None)
        if best is None or not any(likeness(best)):
            return None
        del self._orphan_ages[best.alarm]
        return best.alarm

    def _details(self, finding: Finding, labelled_by: str | None) -> dict[str, Any]:
        symptoms = told_symptoms(finding, self.catalogue)
        like_alarm = None if finding.like_fault is None else self.alarm_of(finding.like_fault)
        raised = self._raised_times.get(like_alarm or "")
        like = like_alarm and f"alarm {like_alarm}" + (
            f" of {raised[:10]} {raised[11:16]} UTC" if raised else ""
        )
        return {
            # The monitor does not count the cycles spent learning.
            "onset_cycle": max(0, self._book.cycle - (finding.cycle - finding.onset_cycle)),
            "asset": finding.asset,
            "mode": finding.mode,
            "confidence": _probability(finding.confidence),
            "candidates": [Candidate(mode=m, probability=_probability(p)) for m, p in finding.candidates],
            "sensors": finding.sensors,
            "severity": self.catalogue.process_severity(finding),
            "advice": self.catalogue.mode(finding.mode).advice,
            "place": dict(finding.place) if finding.place else None,
            "symptoms": symptoms,
            "message": message_of(finding, symptoms, labelled_by, like),
            "one_of": finding.one_of,
            "like_alarm": like_alarm,
        }


def _recovery_of(latest: Event) -> str:
    """Other machines may still be in alarm, and a name that was only a guess must not end as a fact."""
    is_guess = latest.mode != UNKNOWN and not latest.isolated
    doubt = ". Its name was never confirmed" if is_guess else ""
    return f"the {'machine' if latest.asset else 'plant'} has recovered{doubt}"


def _is_sure(finding: Finding) -> bool:
    return finding.confidence >= CONFIDENT and not finding.one_of


def _probability(value: float) -> float:
    return min(1.0, round(float(value), 4))
