"""What a fault's candidates amount to, and when that is news that an event must tell."""

from typing import NamedTuple

from edged.detection.diagnosis.fault import Fault, Finding, State
from edged.detection.events import UNKNOWN
from edged.detection.tuning import (
    CONFIDENT,
    GUESS_CYCLES,
    LEAST_TIED,
    LIKELY,
    REVISION,
    REVISION_BACKOFF,
    TIED,
    VAGUE_CYCLES,
    WITHDRAWN,
)


class Verdict(NamedTuple):
    names: tuple[str, ...]  # One mode or "unknown"; or several modes that cannot be told apart.
    confidence: float  # The probability that the fault is one of these.

    @property
    def is_tie(self) -> bool:
        return len(self.names) > 1


def verdict_of(
    candidates: tuple[tuple[str, float], ...], is_tentative: bool, may_tie: bool
) -> Verdict | None:
    """Return what the candidates amount to, or None if that is nothing yet.

    A leader that `is_tentative` may never grow certain, so a lower probability will do for it.
    """
    name, confidence = candidates[0]
    if confidence >= CONFIDENT or (is_tentative and name != UNKNOWN and confidence > LIKELY):
        return Verdict((name,), confidence)
    tied = [(mode, chance) for mode, chance in candidates if mode != UNKNOWN and chance >= LEAST_TIED]
    together = sum(chance for _, chance in tied)
    if may_tie and len(tied) > 1 and together >= TIED and confidence <= LIKELY:
        return Verdict(tuple(mode for mode, _ in tied), together)
    return Verdict((UNKNOWN,), dict(candidates).get(UNKNOWN, 0.0)) if is_tentative else None


def published_verdict(fault: Fault) -> Verdict:
    """Return what the fault's events last vouched for. The first guess of a `raised` event vouches for nothing."""
    event = fault.event
    if event is None or event.event != "isolated":
        return Verdict((UNKNOWN,), dict(fault.candidates).get(UNKNOWN, 0.0))
    return Verdict(event.one_of or (event.mode,), event.confidence)


def news_in(fault: Fault, verdict: Verdict | None, cycle: int, settled_at: float) -> Finding | None:
    """Return NAME for a confident verdict and GUESS for another, if it is to be published now; else None.

    Nothing is published before the cycle `settled_at`. A verdict that replaces another must last for a while, so that
    rivals do not take turns. This keeps that wait in the fault's `rival_since` and `revisions`.
    """
    if verdict is None or fault.state not in (State.CONFIRMED, State.ISOLATED):
        fault.rival_since = -1
        return None
    is_sure, published = verdict.confidence >= CONFIDENT and not verdict.is_tie, published_verdict(fault)
    is_first = published.names in ((UNKNOWN,), verdict.names) or published.is_tie
    if is_sure and fault.state == State.CONFIRMED and is_first:
        return Finding.NAME if cycle >= settled_at else None
    if not _displaces(fault, verdict, published):
        fault.rival_since = -1
        return None
    assert fault.event
    fault.rival_since = cycle if fault.rival_since < 0 else fault.rival_since
    stood = fault.rival_since - max(fault.event.cycle, fault.grew)
    is_vague = verdict.is_tie or verdict.names == published.names == (UNKNOWN,)
    wait = 1 if is_sure else VAGUE_CYCLES if is_vague else GUESS_CYCLES
    wait = max(wait, REVISION_BACKOFF**fault.revisions, stood // 4 if published.names != (UNKNOWN,) else 0)
    if cycle - fault.rival_since < wait or cycle < settled_at:
        return None
    fault.revisions += fault.state == State.ISOLATED or published.names != (UNKNOWN,)
    fault.rival_since = -1
    return Finding.NAME if is_sure else Finding.GUESS


def _displaces(fault: Fault, verdict: Verdict, published: Verdict) -> bool:
    """Whether the verdict says something else, and the published one has lost its support."""
    if set(verdict.names) == set(published.names):
        # That an alarm's first guess came to nothing is news, once.
        return fault.event is not None and fault.event.event == "raised" and verdict.confidence > LIKELY
    if published.names == (UNKNOWN,) or (published.is_tie and set(verdict.names) < set(published.names)):
        return True
    support = sum(chance for name, chance in fault.candidates if name in published.names)
    if fault.state == State.ISOLATED and not fault.tracker:
        return verdict.confidence >= REVISION and not set(published.names) <= set(verdict.names)
    # Many faults end alike, so a name that still leads is not given up for a tie with its twin.
    is_overtaken = verdict.is_tie and fault.state == State.CONFIRMED and fault.name not in published.names
    return support < WITHDRAWN or is_overtaken
