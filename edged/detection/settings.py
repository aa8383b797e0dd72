"""A monitor's settings, and their checks."""

import difflib
import math
from dataclasses import dataclass
from numbers import Integral, Real

from edged.detection.methods import LEAST_QUIET_BUDGET, METHODS, RULES, STEADY_METHODS
from edged.detection.model import Model
from edged.errors import InputError


@dataclass(frozen=True)
class Settings:
    budget: int  # The most reads in a cycle.
    method: str = "informed"
    top_modes: int = 3  # The paper's Ks: how many of the leading modes it samples and sums.
    rule: str | None = None  # One of the paper's stopping rules, or None for the method's own.
    share: float | None = None
    """For one asset of several: its mean reads a cycle, which may be below 1. `budget` is then its most in a fault."""
    borrowed: tuple[int, ...] = ()
    """For one asset of several: the context sensors that another asset watches."""
    quiet_budget: float | None = None
    """The mean reads a cycle of the whole monitor while nothing is suspected, if that is below its budget."""

    def mean_reads(self, model: Model) -> float:
        return float(self.share or self.quiet_budget or self.reads(model))

    def reads(self, model: Model) -> int:
        return len(model.sensors) if self.method == "oracle" else int(self.budget)


def check_seed(seed: object) -> None:
    if not _is_whole(seed, 0):
        raise InputError(f"seed must be a whole number from 0, not {seed!r}")


def check_horizon(false_alarm_every: object) -> None:
    if not isinstance(false_alarm_every, Real) or not 1 < float(false_alarm_every) < math.inf:
        raise InputError(f"false_alarm_every must be a number of cycles above 1, not {false_alarm_every!r}")


def check_settings(model: Model, settings: Settings) -> None:
    if not isinstance(model, Model):
        raise InputError(
            f"model must come from Model.gaussian or Model.load, not be a {type(model).__name__}"
        )
    if not model.mode_names and not model.catch_all:
        raise InputError("the model has nothing to look for; give it a mode, or set catch_all")
    count = len(model.sensors)
    if not _is_whole(settings.budget, 1) or settings.budget > count:
        raise InputError(
            f"budget must be a whole number from 1 to the {count} sensors, not {settings.budget!r}"
        )
    if settings.method not in METHODS:
        nearest = difflib.get_close_matches(str(settings.method), METHODS, 1)
        hint = f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(METHODS)}"
        raise InputError(f"there is no method {settings.method!r}; {hint}")
    if settings.quiet_budget is not None and settings.share is None:
        _check_quiet_budget(settings)
    if not _is_whole(settings.top_modes, 1):
        raise InputError(f"top_modes must be a whole number from 1, not {settings.top_modes!r}")
    if settings.rule is not None and settings.rule not in RULES:
        raise InputError(f"there is no rule {settings.rule!r}; choose from {', '.join(RULES)}")


def _check_quiet_budget(settings: Settings) -> None:
    quiet = settings.quiet_budget
    if (
        isinstance(quiet, bool)
        or not isinstance(quiet, Real)
        or not LEAST_QUIET_BUDGET <= quiet <= settings.budget
    ):
        raise InputError(
            f"quiet_budget must be a number from {LEAST_QUIET_BUDGET} to the budget of {settings.budget}, not {quiet!r}"
        )
    if settings.method in STEADY_METHODS:
        raise InputError(
            f"method {settings.method!r} spends the same in every cycle, so it has no quiet_budget"
        )


def _is_whole(value: object, least: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least
