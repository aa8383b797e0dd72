"""Amounts that a config or an option gives in one of several units: a count, a time, or requests."""

import math
import re
from dataclasses import dataclass

from edged.detection.methods import LEAST_QUIET_BUDGET
from edged_drivers.shared.text.durations import format_duration, parse_duration


@dataclass(frozen=True)
class Span:
    """A length of time, where a config may give either that or a count."""

    seconds: float


def parse_count_or_span(value: object) -> int | Span:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, str) and re.fullmatch(r"\s*[0-9]{1,18}\s*", value):
        value = int(value)
    if isinstance(value, int) and not isinstance(value, bool):
        if value < 1:
            raise ValueError("must be at least 1")
        return value
    if not isinstance(value, str):
        raise ValueError('must be a whole number, or a duration such as "80ms" or "30d"')
    if (seconds := parse_duration(value)) <= 0:
        raise ValueError("must be longer than zero")
    return Span(seconds)


@dataclass(frozen=True)
class Requests:
    """A budget's number of requests a cycle. One request may bring many values."""

    count: float


Amount = int | Span | Requests
QuietAmount = float | Span | Requests
_NUMBER = r"\s*([0-9]{1,9}(?:\.[0-9]{1,9})?|\.[0-9]{1,9})\s*"
_BUDGET_FORMS = 'must be a number of reads, of requests such as "2 requests", or a bus time such as "80ms"'


def parse_quiet_budget(value: object) -> QuietAmount:
    """It holds on average, so it may be a fraction."""
    is_requests = False
    if isinstance(value, str):
        if not (counted := re.fullmatch(rf"(?i){_NUMBER}(reads?|requests?)?\s*", value)):
            try:
                return parse_count_or_span(value)
            except ValueError as error:
                raise ValueError(f"{_BUDGET_FORMS}: {error}") from None
        value, is_requests = float(counted[1]), (counted[2] or "").lower().startswith("req")
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e18:
        raise ValueError(_BUDGET_FORMS)
    if value < LEAST_QUIET_BUDGET:
        raise ValueError("must be above 0" if value <= 0 else f"must be at least {LEAST_QUIET_BUDGET}")
    return Requests(float(value)) if is_requests else float(value)


def parse_budget(value: object) -> Amount:
    if isinstance(value, int | float) and not isinstance(value, bool) and value < 1:
        raise ValueError("must be at least 1")
    amount = parse_quiet_budget(value)
    if isinstance(amount, Span):
        return amount
    if not (amount.count if isinstance(amount, Requests) else amount).is_integer():
        raise ValueError("must be a whole number; it is `quiet_budget` that may be a fraction")
    return amount if isinstance(amount, Requests) else int(amount)


def scaled(amount: QuietAmount, factor: float) -> QuietAmount:
    if isinstance(amount, Requests):
        return Requests(amount.count * factor)
    return Span(amount.seconds * factor) if isinstance(amount, Span) else amount * factor


def rounded(amount: QuietAmount, most_reads: int) -> Amount:
    """Up, to what a budget may be."""
    if isinstance(amount, Requests):
        return Requests(math.ceil(amount.count))
    return amount if isinstance(amount, Span) else min(math.ceil(amount), most_reads)


def amount_text(amount: Amount | QuietAmount) -> str:
    """As a config would write it."""
    if isinstance(amount, Requests):
        return f"{amount.count:g} request{'s' * (amount.count != 1)}"
    return format_duration(amount.seconds) if isinstance(amount, Span) else f"{amount:g}"
