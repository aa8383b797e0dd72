"""Takes an operator's answers to alarms: "that was normal" and "that was this failure".

A fault has at most one answer at a time.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from edged.detection.diagnosis.fault import Fault, Finding, State
from edged.detection.events import UNKNOWN, Event
from edged.detection.model import Example
from edged.detection.pipeline import Pipeline
from edged.errors import InputError

MOST_EXAMPLES = 256  # The most examples that one asset holds of its own.
MOST_ACCEPTS = 1000  # The most accepts that are listed. Older ones stay learned.


class Answer(NamedTuple):
    fault: int  # The fault's number.
    mode: str | None  # The label, or None if the fault was accepted as normal.
    sensors: tuple[str, ...]  # The sensors that the fault's event listed.
    revocable: bool = True  # Whether `forget` can still take it back.


class Answers:
    """One asset's answers. `in_force` and `examples` are keyed by the fault's number, which methods call `key`."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline, self._diagnoser, self._given = pipeline, pipeline.diagnoser, pipeline.model.examples
        self.in_force: dict[int, Answer] = {}
        self.examples: dict[int, Example] = {}
        self._shared: tuple[Example, ...] = ()  # The examples from other assets of the same type.

    @property
    def own_examples(self) -> tuple[Example, ...]:
        """The model's examples, and then those of this asset's labels."""
        return (*self._given, *self.examples.values())

    def listed(self) -> list[Answer]:
        return [answer._replace(revocable=self._is_revocable(answer)) for answer in self.in_force.values()]

    def knows(self, key: int) -> bool:
        """Whether this fault is one of this asset's: standing, lately cleared, or answered."""
        faults = (*self._diagnoser.faults, *self._diagnoser.ended)
        return key in self.in_force or any(fault.key == key for fault in faults)

    def accept(self, key: int, cycle: int) -> list[Event]:
        pipeline, earlier = self._pipeline, self.in_force.get(key)
        if earlier and earlier.mode is None:
            return []
        fault = self._fault(key)
        if not pipeline.accepts:
            raise InputError(
                "this model cannot learn a new normal; fit it again with `edged fit`, or turn `adapt` on"
            )
        stands = fault in self._diagnoser.faults
        if not (stands or pipeline.accepts.has(key)):
            raise InputError("this alarm's readings are no longer kept; accept it when it is next raised")
        events = self._take_back(key, cycle, renamed=fault) if earlier else []
        self._note(fault, None)
        for old in [one.fault for one in self.in_force.values() if one.mode is None][:-MOST_ACCEPTS]:
            del self.in_force[old]
        if stands:
            return events + self._diagnoser.accept(fault, cycle)
        pipeline.accept(fault, stood=False)
        return events

    def label(self, key: int, mode: str, cycle: int) -> list[Event]:
        if not isinstance(mode, str) or not mode or mode == UNKNOWN:
            raise InputError(f"a mode cannot be named {mode!r}; give it another name, as text")
        earlier = self.in_force.get(key)
        if earlier and earlier.mode == mode:
            return []
        example = self.examples.get(key)
        if example is None:
            fault = self._fault(key)
            if len(self.own_examples) >= MOST_EXAMPLES:
                raise InputError(f"a model holds at most {MOST_EXAMPLES} examples; forget a label first")
            example = fault.example or self._diagnoser.example_of(fault)
        if example is None:
            raise InputError(
                "the reads do not yet show what this fault moves; label it once it has stood for longer"
            )
        standing = next((one for one in self._diagnoser.faults if one.key == key and one.stands), None)
        events = self._take_back(key, cycle, renamed=standing) if earlier else []
        if earlier:
            self.in_force[key] = earlier._replace(mode=mode)
        else:
            self._note(self._fault(key), mode)
        self.examples[key] = example.renamed(mode)
        self.apply_examples()
        return events + self._diagnoser.label(standing, mode, cycle) if standing else events

    def forget(self, key: int, cycle: int) -> list[Event]:
        if key not in self.in_force:
            raise InputError(f"no answer to fault {key!r} is in force")
        return self._take_back(key, cycle, renamed=None)

    def share(self, examples: Sequence[Example], cycle: int) -> list[Event]:
        """Replace the examples shared by other assets. Return the events of faults that lose their name."""
        names, self._shared = set(self._pipeline.table.names), tuple(examples[-MOST_EXAMPLES:])
        self.apply_examples()
        gone = sorted(names - set(self._pipeline.table.names))
        return [event for mode in gone for event in self._withdraw(mode, None, cycle, None)]

    def apply_examples(self) -> None:
        examples = (*self.own_examples, *self._shared)
        if examples != self._pipeline.model.examples:
            self._pipeline.set_examples(examples)

    def _take_back(self, key: int, cycle: int, renamed: Fault | None) -> list[Event]:
        """Undo the answer to a fault. The fault `renamed` is about to get another answer, so it needs no event."""
        answer, diagnoser = self.in_force[key], self._diagnoser
        if not self._is_revocable(answer):
            raise InputError(
                "this answer is too old to take back; to be rid of it, fit or learn the baseline again"
            )
        del self.in_force[key]
        if answer.mode is None:
            for fault in [one for one in diagnoser.faults if one.key == key]:
                diagnoser.end(fault, cycle, Finding.RETRACTION)
            if self._pipeline.accepts:
                self._pipeline.accepts.take_back(key)
            if diagnoser.directions:
                diagnoser.directions.distrust_past()
            return []
        del self.examples[key]
        self.apply_examples()
        return self._withdraw(answer.mode, key, cycle, renamed)

    def _withdraw(self, mode: str, key: int | None, cycle: int, renamed: Fault | None) -> list[Event]:
        """Take this name from the fault `key`, and from every fault if no example of it is left."""
        diagnoser, gone = self._diagnoser, mode not in self._pipeline.table.names
        for one in diagnoser.ended:
            if one.event and one.event.mode == mode and (gone or one.key == key):
                one.event = replace(one.event, mode=UNKNOWN, confidence=0.0, candidates=((UNKNOWN, 0.0),))
        named = [
            one
            for one in diagnoser.faults
            if one.stands and one.event and mode in (one.event.mode, *one.event.one_of)
        ]
        wrong = [one for one in named if one is not renamed and (gone or one.key == key)]
        return [event for fault in wrong for event in diagnoser.rename(fault, cycle)]

    def _is_revocable(self, answer: Answer) -> bool:
        accepts, faults = self._pipeline.accepts, self._diagnoser.faults
        waits = any(one.key == answer.fault and one.state == State.ACCEPTED for one in faults)
        return answer.mode is not None or waits or (accepts is not None and accepts.has(answer.fault))

    def _note(self, fault: Fault, mode: str | None) -> None:
        self.in_force[fault.key] = Answer(fault.key, mode, fault.event.sensors if fault.event else ())

    def _fault(self, key: int) -> Fault:
        for fault in (*self._diagnoser.faults, *self._diagnoser.ended):
            if fault.key == key:
                return fault
        raise InputError(f"there is no fault {key!r} among those standing or lately cleared")
