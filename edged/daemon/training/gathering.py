"""All the learning on site: a training buffer for each asset that has something to learn, or one for a whole plant.

A buffer is called only in a cycle in which one of its sensors is read, and is then told of the cycles that it missed.
So a cycle costs what is read, however many assets learn.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from edged.alarms.answers import Answer
from edged.alarms.events import Event
from edged.daemon.health.payload import Learning
from edged.daemon.setup import Setup
from edged.daemon.storage.checkpoint import Arrays
from edged.daemon.training.buffer import TrainingBuffer
from edged.daemon.training.saved_readings import SavedReadings, replaced_in
from edged.detection.arrays import Floats, Indices, Mask

REVIEWED_A_CYCLE = 20
"""The mean number of buffers a cycle that are asked whether they are due."""
LONGEST_WAIT_FOR_OTHERS = 0.25
"""Of the cycles that a due asset has gathered. Each fit that is adopted apart means building the monitor anew."""

_NO_SENSORS, _NO_VALUES = np.empty(0, dtype=np.int64), np.empty(0)


class Training:
    """Works in the config's sensor numbers. A whole plant's buffer is that of the asset None."""

    def __init__(self, setup: Setup, saved: Arrays) -> None:
        self._setup = setup
        self._slots: list[TrainingBuffer] = []
        self._cycles = 0
        readings = SavedReadings(saved, setup.provenance)
        resumed = (TrainingBuffer.resumed(setup, asset, readings) for asset in setup.assets or [None])
        self.buffers: dict[str | None, TrainingBuffer] = {}
        self.add_buffers([buffer for buffer in resumed if buffer])

    def __bool__(self) -> bool:
        return bool(self.buffers)

    def add_buffers(self, buffers: Sequence[TrainingBuffer]) -> None:
        """Each takes the place of any that its asset has."""
        self._catch_up()
        self.buffers |= {buffer.asset: buffer for buffer in buffers}
        self._lay_out()
        learners = int(self.learns.sum())
        for buffer in buffers:
            buffer.schedule(learners)

    def remove(self, buffers: Iterable[TrainingBuffer]) -> None:
        self._catch_up()
        for buffer in buffers:
            del self.buffers[buffer.asset]
        self._lay_out()

    def _lay_out(self) -> None:
        config, self._slots = self._setup.config, list(self.buffers.values())
        count, slots = len(config.sensors), len(self._slots)
        self.learns, self.unwatched, self._is_shared = np.zeros((3, count), dtype=bool)
        """`unwatched` are the sensors that have no baseline to be judged by, whatever the model holds."""
        self._slot_of, self._column_of = np.full((2, count), -1)
        self._shared: list[dict[int, int]] = []  # For each slot, the column of each context that it shares.
        for slot, buffer in enumerate(self._slots):
            sensors = np.array([config.numbers[name] for name in buffer.names], dtype=np.int64)
            own = np.isin(sensors, [config.numbers[name] for name in buffer.own_names])
            self._slot_of[sensors[own]], self._column_of[sensors[own]] = slot, np.flatnonzero(own)
            self._shared.append(dict(zip(sensors[~own].tolist(), np.flatnonzero(~own).tolist(), strict=True)))
            self._is_shared[sensors[~own]] = True
            self.learns[sensors[buffer.learns]] = True
            self.unwatched[sensors[own & buffer.unwatched]] = True
        self.shared_context = np.flatnonzero(self._is_shared)
        self._wants = np.array([buffer.wants_readings for buffer in self._slots], dtype=bool)
        self._is_paused, self._paused = np.zeros(slots, dtype=bool), frozenset[str | None]()
        # For each slot, the cycles that it has not been told of: those that count towards its fit, and the others.
        self._counted, self._missed = np.zeros((2, slots), dtype=np.int64)
        self._followed: object = None
        self._due: list[TrainingBuffer] = []
        self._due_since: int | None = None

    def is_blind(self, asset: str | None) -> bool:
        return asset in self.buffers and self.buffers[asset].is_blind

    def asset_of(self, answer: Answer) -> str | None:
        return self._setup.config.catalogue.leading_asset(answer.sensors)

    @property
    def alarms(self) -> set[str]:
        """Those whose rows a buffer knows."""
        return {alarm for buffer in self._slots for alarm in buffer.episodes.by_alarm}

    def waits_for(self, event: Event) -> bool:
        """Whether a buffer is holding out its rows for this alarm."""
        buffer = self.buffers.get(event.asset if self._setup.assets else None)
        episode = buffer.episodes.by_alarm.get(event.alarm) if buffer else None
        return episode is not None and episode.end is None

    def wanted(self) -> Mask | None:
        """The sensors that a buffer wants read, or None if there are none."""
        gathers = self._wants & ~self._is_paused
        if not gathers.any():
            return None
        return self.learns if gathers.all() else self.learns & np.append(gathers, True)[self._slot_of]

    def progress(self, is_monitoring: bool) -> Learning | None:
        """That of the asset which will be monitored first, or once one is, of that which will finish last."""
        running = [one for one in self._slots if one.asset not in self._paused] or self._slots
        choose = min if is_monitoring else max
        return choose((one.progress() for one in running), key=lambda way: way.progress, default=None)

    def add(
        self, sensors: Indices, values: Floats, missed: int, paused: Collection[str | None] | None
    ) -> None:
        """Once a cycle, with the ticks `missed` since the last. The assets that are `paused` learn nothing from it.

        With None, the cycle counts for no asset.
        """
        if paused is not None and paused != self._paused:
            self._paused = frozenset(paused)
            self._is_paused = np.array([one.asset in self._paused for one in self._slots], dtype=bool)
        gathers = self._wants & ~self._is_paused & (paused is not None)
        self._counted += gathers
        self._missed += missed + ~gathers
        slots, is_shared = self._slot_of[sensors], self._is_shared[sensors]
        context = list(zip(sensors[is_shared].tolist(), values[is_shared].tolist(), strict=True))
        for slot in np.flatnonzero(gathers & (np.bincount(slots + 1, minlength=len(gathers) + 1)[1:] > 0)):
            columns, own = self._column_of[sensors[slots == slot]], values[slots == slot]
            if shared := [(self._shared[slot][s], value) for s, value in context if s in self._shared[slot]]:
                columns = np.append(columns, [column for column, _ in shared])
                own = np.append(own, [value for _, value in shared])
            self._tell(int(slot), columns, own)
        self._cycles += 1
        if self._cycles % (1 + len(self._slots) // REVIEWED_A_CYCLE) == 0:
            self._review()

    def _tell(self, slot: int, columns: Indices, values: Floats) -> None:
        buffer = self._slots[slot]
        buffer.add(columns, values, self._missed.item(slot), unread=self._counted.item(slot) - 1)
        self._counted[slot], self._missed[slot], self._wants[slot] = 0, 0, buffer.wants_readings

    def _catch_up(self) -> None:
        for slot in np.flatnonzero(self._counted).tolist() if self._slots else ():
            self._tell(slot, _NO_SENSORS, _NO_VALUES)

    def _review(self) -> None:
        self._catch_up()
        self._wants[:] = [buffer.wants_readings for buffer in self._slots]
        due = [buffer for buffer in self._slots if buffer.is_due]
        # An asset that is due may have to wait for its alarm, which must not use up the others' wait.
        free = [buffer for buffer in due if buffer.episodes.open_since is None]
        self._due_since = None if not free else self._due_since or self._cycles
        patience = LONGEST_WAIT_FOR_OTHERS * min((buffer.cycles for buffer in free), default=0)
        left = patience - (self._cycles - (self._due_since or self._cycles))
        gathering = (self._slots[slot] for slot in np.flatnonzero(self._wants & ~self._is_paused).tolist())
        self._due = [] if free and any(0 < one.cycles_to_fit <= left for one in gathering) else due

    def due(self) -> list[TrainingBuffer]:
        """Those to be fitted now, together."""
        return [buffer for buffer in self._due if buffer.is_due]

    def follow(self, cycle: int, standing: Sequence[Event], answers: Mapping[str, Answer]) -> None:
        """Tell each buffer of its own asset's alarms, and of those that were accepted."""
        accepts = [answer for answer in answers.values() if not answer.mode]
        present = [(event.alarm, event.sensors) for event in standing], [answer.alarm for answer in accepts]
        if present == self._followed:
            return
        self._catch_up()
        self._followed, accepted = present, {(self.asset_of(answer), answer.alarm) for answer in accepts}
        for slot, buffer in enumerate(self._slots):
            asset, known = buffer.asset, buffer.episodes.by_alarm
            own = [event for event in standing if asset in (None, event.asset)]
            buffer.follow(cycle, own, {alarm for of, alarm in accepted if of == asset or alarm in known})
            self._wants[slot] = buffer.wants_readings

    def snapshot(self) -> Arrays:
        self._catch_up()
        return replaced_in({}, {buffer.asset: buffer.snapshot() for buffer in self._slots})
