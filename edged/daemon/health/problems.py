"""What keeps a sensor or an asset from being learned, or from being watched well, and what to do about it."""

import shlex
from collections.abc import Iterator, Sequence

from edged.alarms.book import AlarmBook
from edged.alarms.events import Event
from edged.config.training import wait_for_a_limit
from edged.daemon.loop.cycle import Cycle
from edged.daemon.loop.monitor_binding import reset_command
from edged.text import some_of
from edged_drivers.shared.text.durations import format_duration

_MEND_THE_LIMIT = "remove the cause, or correct the limit and run `edged reload`"


def learning_problems(cycle: Cycle, book: AlarmBook) -> Iterator[str]:
    binding, standing = cycle.binding, {event.alarm for event in book.standing("process")}
    alarmed = cycle.assets_of(standing.difference(cycle.recovering))
    if waiting := [asset for asset in cycle.training.buffers if asset in alarmed]:
        first, names = waiting[0], some_of([asset for asset in waiting if asset], 10)
        if not binding or cycle.training.is_blind(first):
            mend = f"run {reset_command(first)} once the plant is healthy"
        elif binding.why_no_accept(first):
            mend = f"if this is normal, run {reset_command(first, relearn=True)}"
        else:
            mend = "if this is normal, `edged accept` it"
        yield f"learning waits{names and ' on '}{names}, since an alarm stands; {mend}"
    yield from _limit_problems(cycle)
    if not binding:
        return
    if lost := binding.monitor.lost_context:
        yield (
            f"the context {some_of(lost, 10)} has no usable value, so what depends on it is judged only on "
            "large faults; check that sensor"
        )
    new = set(cycle.new_sensors)
    unlearned = [name for name in binding.unlearned if name not in new]
    limits = cycle.setup.config.limits
    if limited := [name for name in unlearned if name in limits]:
        yield (
            f"only the limits are checked on {some_of(limited, 10)}, as too few readings inside them were there "
            f"to learn from; once there are, run `edged reset --relearn --sensor {shlex.quote(limited[0])}`"
        )
    if unlearned := [name for name in unlearned if name not in limits]:
        yield (
            f"not monitored, as too few readings were there to learn from: {some_of(unlearned, 10)}; "
            "learn or fit again once they answer"
        )


def _limit_problems(cycle: Cycle) -> Iterator[str]:
    def sensors_of(events: Sequence[Event]) -> str:
        return some_of(list(dict.fromkeys(event.sensors[0] for event in events)), 10)

    awaited, passed_over = cycle.limits_in_learning
    if awaited:
        names = some_of(list(dict.fromkeys(event.asset for event in awaited if event.asset)), 10)
        longest = format_duration(wait_for_a_limit(cycle.setup.config))
        yield (
            f"learning waits{names and ' on '}{names} for up to {longest}, since a limit alarm stands on "
            f"{sensors_of(awaited)}; {_MEND_THE_LIMIT}"
        )
    if passed_over:
        yield (
            f"learning goes on without {sensors_of(passed_over)}, on which a limit alarm stands; {_MEND_THE_LIMIT}. "
            f"If it is a real fault, run {reset_command(passed_over[0].asset, relearn=True)} after the repair"
        )
