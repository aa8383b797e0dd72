"""From the outcomes of a backtest to a recommended setting, with what the history is too short to show."""

import math
from collections.abc import Iterator, Sequence

from edged.alarms.events import Document, Payload
from edged.studies.backtest.trials import WAYS, Outcome
from edged.text import percent
from edged_drivers.shared.text.durations import format_duration

FEWEST_FAULTS = 10  # With fewer, one fault is over a tenth of the share caught.
FEWEST_HORIZONS = 3  # Healthy rows for so many false alarms, of which none, bear the promise out at 95%.
NEARLY_ALL = 0.9  # Of the best catch, that a cheaper setting must still have.
SLOWEST = 2.0  # Times the best delay, that it may take.
SAME_DELAY = 1.2  # Delays within this factor of each other differ by luck.


class Decision(Document):
    files: tuple[str, ...]
    rows: int
    """Those that were scored."""
    period_seconds: float | None
    has_added_faults: bool
    outcomes: tuple[Outcome, ...]
    recommended: int | None
    """A place in `outcomes`, or null where the history supports none."""
    config: str | None
    """Its TOML."""
    reasons: tuple[str, ...]
    cautions: tuple[str, ...]
    notes: tuple[str, ...]

    def rows_text(self, rows: float) -> str:
        return format_duration(rows * self.period_seconds) if self.period_seconds else f"{rows:,.0f} rows"

    def table(self) -> list[list[str]]:
        """The first row is the heading."""
        heading = ["Watched by", "Budget", "One false alarm in", "Cost", "Caught", "Median delay", "Named"]
        lines = [[*heading, "False alarms", "Promised", "In false alarm"]]
        for one in self.outcomes:
            every, delay, share = one.false_alarm_every_rows, one.median_delay_rows, one.false_alarm_share
            lines.append(
                [
                    WAYS[one.way],
                    budget_text(one),
                    self.rows_text(every) if every else "",
                    percent(one.cost),
                    f"{one.caught} of {one.faults}" if one.faults else "",
                    "" if delay is None else self.rows_text(delay),
                    f"{one.named} of {one.nameable}" if one.nameable else "",
                    f"{one.false_alarms}{' (too many)' * one.breaks_promise}",
                    "" if one.promised_false_alarms is None else f"{one.promised_false_alarms:.2g}",
                    "" if share is None else percent(share),
                ]
            )
        return lines


class DecisionLine(Payload):
    """What `edged backtest --json` prints."""

    decision: Decision


def budget_text(outcome: Outcome) -> str:
    return (outcome.budget or "all") + (f", quiet {outcome.quiet_budget}" if outcome.quiet_budget else "")


def decide(
    files: Sequence[str],
    rows: int,
    period: float | None,
    outcomes: Sequence[Outcome],
    has_added_faults: bool,
    notes: Sequence[str],
) -> Decision:
    decision = Decision(
        files=tuple(files),
        rows=rows,
        period_seconds=period,
        has_added_faults=has_added_faults,
        outcomes=tuple(outcomes),
        recommended=None,
        config=None,
        reasons=("No setting can be recommended, since none caught a fault.",),
        cautions=(),
        notes=tuple(notes),
    )
    decision = decision.model_copy(update={"cautions": tuple(_cautions(decision))})
    if (best := recommended(outcomes)) is None:
        return decision
    advice = {"config": best.config, "reasons": tuple(_reasons(best, decision))}
    return decision.model_copy(update={"recommended": outcomes.index(best), **advice})


def recommended(outcomes: Sequence[Outcome]) -> Outcome | None:
    """The best budget, unless reading everything costs no more and does nearly as well, or alone catches a fault."""
    best = _best_budget(outcomes)
    whole = [one for one in outcomes if one.way == "everything" and (not best or one.cost <= best.cost)]
    rivals = _nearly_best([best, *whole] if best else whole)
    return max((one for one in rivals if one.way == "everything"), key=_horizon, default=best)


def _best_budget(outcomes: Sequence[Outcome]) -> Outcome | None:
    """The cheapest budget that does nearly as well as the best, at the longest horizon at which it still does."""
    if not (tried := _nearly_best([one for one in outcomes if one.way == "chosen"])):
        return None
    cheapest = budget_text(min(tried, key=lambda one: one.cost))
    return max((one for one in tried if budget_text(one) == cheapest), key=_horizon)


def _horizon(outcome: Outcome) -> int:
    return outcome.false_alarm_every_rows or 0


def _nearly_best(outcomes: Sequence[Outcome]) -> list[Outcome]:
    """Settings that break their promise are left out. If all do, those with the fewest false alarms are kept."""
    tried = [one for one in outcomes if one.caught]
    tried = [one for one in tried if not one.breaks_promise] or tried
    if not tried:
        return []
    tried = [one for one in tried if one.caught >= NEARLY_ALL * max(other.caught for other in tried)]
    if tried[0].breaks_promise:
        fewest = min(one.false_alarms for one in tried)
        tried = [one for one in tried if one.false_alarms <= fewest + 2 * math.sqrt(fewest)]
    quickest = min(one.mean_delay_rows or 1.0 for one in tried)
    return [one for one in tried if (one.mean_delay_rows or 1.0) <= SLOWEST * quickest]


def _reasons(best: Outcome, decision: Decision) -> Iterator[str]:
    def beside(way: str) -> Outcome:
        found = (one for one in decision.outcomes if one.way == way)
        same = (best.false_alarm_every_rows, None), (best.budget, None), (best.quiet_budget, None)
        return next(
            one
            for one in found
            if one.false_alarm_every_rows in same[0] and one.budget in same[1] and one.quiet_budget in same[2]
        )

    def result(one: Outcome) -> str:
        delay = (
            ""
            if one.median_delay_rows is None
            else f" after a median of {decision.rows_text(one.median_delay_rows)}"
        )
        false_alarms = f"{one.false_alarms} false alarm{'s' * (one.false_alarms != 1)}"
        return f"caught {one.caught} of {one.faults}{delay}, with {false_alarms}"

    if best.way == "everything":
        yield f"Reading everything {result(best)}. High and low limits {result(beside('limits'))}."
        if budget := _best_budget(decision.outcomes):
            yield (
                f"A budget saves nothing here: the best, {budget_text(budget)}, costs {percent(budget.cost)} of "
                f"reading everything, and {result(budget)}."
            )
        else:
            yield "No budget that was tried caught a fault. Try larger ones with --budget."
    else:
        yield f"For {percent(best.cost)} of the cost of reading everything, it {result(best)}."
        polled = beside("in-turn")
        verdict = "" if _beats_polling(best, polled) else " So choosing the reads gains little here."
        yield f"Polling in turn on the same budget {result(polled)}.{verdict}"
        yield f"Reading everything {result(beside('everything'))}. High and low limits {result(beside('limits'))}."
    if best.breaks_promise:
        yield (
            "Every setting raised more false alarms than it promised. Look for faults that the labels lack, "
            "or learn from more kinds of operation."
        )


def _beats_polling(best: Outcome, polled: Outcome) -> bool:
    delays = (
        (polled.mean_delay_rows, best.mean_delay_rows),
        (polled.median_delay_rows, best.median_delay_rows),
    )
    is_slower = all((theirs or math.inf) > SAME_DELAY * (ours or 0.0) for theirs, ours in delays)
    return is_slower or polled.caught < NEARLY_ALL * best.caught


def _cautions(decision: Decision) -> Iterator[str]:
    first = decision.outcomes[0]
    if decision.has_added_faults:
        yield (
            "The history has no known faults, so those that are scored here were added to it. "
            "A real fault that it holds counts as a false alarm."
        )
    if not first.faults:
        yield "No fault could be added, as the history is too short or no sensor varies."
    elif first.faults < FEWEST_FAULTS:
        yield f"The history is too short to compare catches: of {first.faults}, one more or less is luck."
    for every in sorted(
        {one.false_alarm_every_rows for one in decision.outcomes if one.false_alarm_every_rows}
    ):
        if first.healthy_rows < FEWEST_HORIZONS * every:
            yield (
                f"The history is too short to test one false alarm in {decision.rows_text(every)}: it has "
                f"{decision.rows_text(first.healthy_rows)} of health, "
                f"and that takes {decision.rows_text(FEWEST_HORIZONS * every)}."
            )
