"""Gives an operator's answers to the monitor, and takes them back."""

import time
import uuid
from contextlib import suppress
from typing import Any

from edged.alarms.answers import Answer, find_answer
from edged.alarms.book import LATEST
from edged.alarms.catalogue import ModeEntry
from edged.alarms.events import timestamp
from edged.config.sources import resolve
from edged.daemon.loop.cycle import Cycle
from edged.daemon.loop.monitor_binding import reset_command
from edged.daemon.storage.checkpoint import Arrays
from edged.daemon.storage.store import StateStore
from edged.daemon.training.buffer import TrainingBuffer
from edged.daemon.training.saved_readings import SavedReadings
from edged.detection.diagnosis.diagnoser import MOST_ENDED
from edged.detection.events import UNKNOWN
from edged.detection.events import Event as Finding
from edged.detection.monitor import Monitor
from edged.errors import InputError
from edged.text import some_of, verdict_of
from edged_drivers.files.recordings import name_key


def answerable(store: StateStore, cycle: Cycle) -> dict[str, Finding]:
    """By alarm, the monitor's latest word on each fault that can be accepted or labelled."""
    process, findings = store.process, cycle.binding.monitor.answerable if cycle.binding else []
    alarms = {process.alarm_of(finding.fault): finding for finding in sorted(findings, key=lambda f: f.fault)}
    return {alarm: finding for alarm, finding in alarms.items() if alarm and not process.is_orphan(alarm)}


class Teacher:
    """Serves one command. Whatever it refuses, it refuses before it has changed anything."""

    def __init__(self, store: StateStore, cycle: Cycle, kept_readings: Arrays, via: str, by: str) -> None:
        """`kept_readings` are those that the baseline was fitted to, if it holds an accepted alarm."""
        self._store = store
        self._cycle = cycle
        self._kept_readings = kept_readings
        self._via = via
        self._by = by

    def answer(self, text: str, mode: str | None, said: ModeEntry, replaces: str | None) -> dict[str, Any]:
        """With no mode, the alarm is accepted as normal. `replaces` is the answer that the operator knew of."""
        self._refuse_limit(text)
        mode = mode and self._spelled(mode, said)
        monitor, answers = self._monitor(), self._store.answers
        alarm, finding = self._find(text)
        if not mode and self._cycle.binding and (refusal := self._cycle.binding.why_no_accept(finding.asset)):
            raise InputError(refusal)
        earlier = answers.get(alarm)
        if earlier and replaces not in (None, earlier.answer):
            raise InputError(f"this alarm has meanwhile been {verdict_of(earlier.mode)} by {earlier.by}")
        if earlier and earlier.mode == mode:
            if any(said):
                self._describe_anew(earlier, said, finding)
            return {"answer": earlier.answer, "alarm": alarm, "mode": mode, "repeated": True}
        refit = self._refit_without(earlier) if earlier else None
        is_new = mode not in self._cycle.mode_names
        findings = monitor.label(finding.fault, mode) if mode else monitor.accept(finding.fault)
        answers.pop(alarm, None)
        answers[alarm] = answer = Answer(
            answer=uuid.uuid4().hex[:16],
            alarm=alarm,
            mode=mode,
            sensors=finding.sensors,
            time=timestamp(time.time()),
            via=self._via,
            by=self._by,
            fault=finding.fault,
            severity=said.severity,
            advice=said.advice,
            asset=finding.asset,
        )
        if earlier and earlier.fault not in (None, finding.fault):  # A restart made two faults of this alarm.
            with suppress(InputError):
                findings += _take_back(monitor, earlier)
        was_cleared = alarm not in self._store.process.links.values()
        self._cycle.answered(findings, self._by, refit, labelled=finding.fault if mode else None)
        if was_cleared and alarm in self._store.book.open:
            self._store.process.acknowledge_answered(alarm, mode, self._by)
        details = {"new_mode": is_new} if mode else {}
        replaced = {"replaced": earlier.answer} if earlier else {}
        return {"answer": answer.answer, "alarm": alarm, "mode": mode, **details, **replaced}

    def forget(self, text: str) -> dict[str, Any]:
        answer = find_answer(self._store.answers.values(), text)
        monitor, refit = self._monitor(), self._refit_without(answer)
        findings = _take_back(monitor, answer)
        del self._store.answers[answer.alarm]
        self._cycle.answered(findings, self._by, refit)
        return {
            "answer": answer.answer,
            "alarm": answer.alarm,
            "mode": answer.mode,
            "refits": answer.in_baseline,
        }

    def _spelled(self, mode: str, said: ModeEntry) -> str:
        """A known mode in another letter case is that mode. Refuses what the config would overrule."""
        catalogue = self._cycle.setup.config.catalogue
        known = resolve(mode, {*self._cycle.mode_names, *catalogue.modes})
        if not known and name_key(mode) == UNKNOWN:
            raise InputError(
                f"{mode!r} would be taken for {UNKNOWN!r}, an unnamed fault; give it another name"
            )
        mode = known or mode
        for key, given, written in zip(said._fields, said, catalogue.mode(mode), strict=True):
            if given and written and given != written:
                raise InputError(f"the config gives the mode {mode} its {key}; change it there, and reload")
        return mode

    def _describe_anew(self, earlier: Answer, said: ModeEntry, finding: Finding) -> None:
        """The same label again, with another severity or advice, which is now the latest word on its mode."""
        entry = said.over(ModeEntry(earlier.severity, earlier.advice))
        del self._store.answers[earlier.alarm]
        self._store.answers[earlier.alarm] = earlier.model_copy(update=entry._asdict())
        self._cycle.describe_modes()
        if finding.fault in self._store.process.links:
            self._store.process.describe_anew(finding, self._by)

    def _refuse_limit(self, text: str) -> None:
        """Whatever the monitor is doing, the reason is the same."""
        events = self._store.book.open.values()
        meant = [event for event in events if text and event.alarm.startswith(text)]
        if not any(event.mode == text for event in self._store.book.standing("process")):
            meant += [event for event in events if event.limit and event.sensors == (text,)]
            if meant and all(event.limit for event in meant):
                raise InputError(_NO_ANSWER_TO_A_LIMIT)

    def _monitor(self) -> Monitor:
        if not self._cycle.binding:
            raise InputError(
                "the baseline is still being learned; try again once `edged status` says monitoring, "
                "or clear an alarm that stands with `edged reset`"
            )
        return self._cycle.binding.monitor

    def _find(self, text: str) -> tuple[str, Finding]:
        book, known = self._store.book, answerable(self._store, self._cycle)
        # A mode means the alarm that stands under it, before any that has cleared.
        for matches in (
            [event.alarm for event in book.standing("process") if event.mode == text],
            [alarm for alarm in {*book.open, *known} if text and alarm.startswith(text)],
            [alarm for alarm, finding in known.items() if finding.mode == text],
            book.newest(lambda event: event.kind == "process") if text == LATEST else [],
        ):
            if len(matches) > 1:
                raise InputError(
                    f"more than one alarm matches {text!r}; give one of the ids {some_of(matches, 5)}"
                )
            if matches:
                self._check_answerable(matches[0], known)
                return matches[0], known[matches[0]]
        raise InputError(
            f"no alarm that stands or has lately cleared matches {text!r}; `edged status` lists their ids. "
            f"The readings of the last {MOST_ENDED} to clear are kept"
        )

    def _check_answerable(self, alarm: str, known: dict[str, Finding]) -> None:
        if alarm in known:
            return
        if self._store.book.open[alarm].limit:
            raise InputError(_NO_ANSWER_TO_A_LIMIT)
        if self._store.book.open[alarm].kind == "source":
            raise InputError(
                f"alarm {alarm} is of a device that did not answer, so there is nothing to learn; "
                "mend the device, shelve the alarm, or take its sensors out of the config"
            )
        if self._store.process.is_orphan(alarm):
            raise InputError(
                f"the readings behind alarm {alarm} were lost in a restart or a reload, and are being "
                "gathered again; try again in a moment"
            )
        raise InputError(
            f"the readings behind alarm {alarm} are no longer kept; acknowledge it, and answer its next occurrence"
        )

    def _refit_without(self, answer: Answer) -> TrainingBuffer | None:
        """If a finished baseline holds this answer, the readings from which it is fitted again."""
        setup, asset_of = self._cycle.setup, self._cycle.training.asset_of
        asset = asset_of(answer)
        training = self._cycle.training.buffers.get(asset)
        if not answer.in_baseline or (training and answer.alarm in training.episodes.by_alarm):
            return None
        afresh = f"{reset_command(asset, relearn=True)}, while the plant is healthy, starts afresh"
        refusal = f"answer {answer.answer} was given while the baseline was learned, and is now part of it"
        if training:
            raise InputError(f"{refusal}; it cannot be taken out while new sensors are learned. {afresh}")
        training = (
            TrainingBuffer.resumed(setup, asset, SavedReadings(self._kept_readings, setup.provenance))
            if asset or not setup.assets
            else None
        )
        if not training or answer.alarm not in training.episodes.by_alarm:
            raise InputError(f"{refusal}, and the readings to fit it again are gone. {afresh}")
        accepts = (one for one in self._store.answers.values() if not one.mode and asset_of(one) == asset)
        later = [one.answer for one in accepts if one.alarm not in training.episodes.by_alarm]
        if later and training.learns_all:
            raise InputError(
                f"{refusal}; fitting that again would lose what was accepted since, so first forget "
                f"{some_of(later, 10)}. {afresh}"
            )
        return training


_NO_ANSWER_TO_A_LIMIT = (
    "a limit cannot be accepted or labelled; acknowledge or shelve its alarm, "
    "or change the limit in the config"
)


def _take_back(monitor: Monitor, answer: Answer) -> list[Finding]:
    return [] if answer.fault is None else monitor.forget(answer.fault)
