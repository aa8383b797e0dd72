"""Keeps a quiet budget: the sweep stays within it, and only a suspect or a fault is read beyond it.

A read is worth its cost once the odds of a fault pass a bar, and not before (Banerjee and Veeravalli, 2012). What
suspects spend is paid back out of the sweep, so a healthy plant costs the quiet budget on average. If they spend more
than their share, the bar rises until they do not. What a standing fault spends is not paid back, nor is a suspicion
that ends in an alarm.
"""

import math

import numpy as np

from edged.detection.arrays import Floats, Records
from edged.detection.statistic.protocol import Suspicion
from edged.detection.tuning import (
    FORGIVEN_SWEEPS,
    MOST_WARINESS,
    REPAID_SHARE,
    REPAYMENT_SWEEPS,
    STRONG_SUSPECT,
    SUSPECT_SWEEPS,
    SUSPECTS_SHARE,
    WARY_SWEEPS,
)


class QuietAccounts:
    """Keeps the quiet ones among a scheduler's `accounts`. Amounts are in each account's own unit."""

    def __init__(self, accounts: Records) -> None:
        self._accounts, self._own = accounts, np.flatnonzero(accounts["is_quiet"])
        self._limits, self._debts = accounts["limit"][self._own], np.zeros(self._own.size)
        self._overspent = 0.0  # What suspects have spent beyond their share, in cycles' worth of the budget.
        # What suspects have spent since there last were none, and the count of alarms then.
        self._on_suspects, self._alarms = np.zeros(self._own.size), 0

    @property
    def left(self) -> Floats:
        return np.asarray(self._accounts["left"][self._own])

    def begin_cycle(self, suspicion: Suspicion) -> None:
        """Take an instalment of the debts out of the accounts, which have just been filled for the cycle."""
        if suspicion.alarms != self._alarms:
            self._debts = np.maximum(self._debts - self._on_suspects, 0.0)
            self._overspent -= float((self._on_suspects / self._limits).max())
            self._on_suspects[:], self._alarms = 0.0, suspicion.alarms
        self._overspent = max(self._overspent - SUSPECTS_SHARE, 0.0)
        if self._debts.any():
            self._debts = np.minimum(self._debts, FORGIVEN_SWEEPS * suspicion.sweep * self._limits)
            paid = np.minimum(
                self._debts / max(REPAYMENT_SWEEPS * suspicion.sweep, 1.0), REPAID_SHARE * self._limits
            )
            self._debts -= paid
            self._accounts["left"][self._own] -= paid

    def refund(self, before: Floats) -> Floats:
        """Undo what has been charged since the accounts held `before`, and return it."""
        spent = before - self.left
        self._accounts["left"][self._own] = before
        return spent

    def owe(self, spent: Floats, on_suspects: bool = False) -> None:
        self._debts += spent
        if on_suspects:
            self._on_suspects += spent
            self._overspent += float((spent / self._limits).max())

    def suspects(self, weights: Floats, suspicion: Suspicion) -> Floats | None:
        """Return `weights` with 0 for all but the suspects and the strong suspects' assets; None if there is no
        suspect.
        """
        scale = WARY_SWEEPS * suspicion.sweep
        self._overspent = min(self._overspent, MOST_WARINESS * scale)
        least = SUSPECT_SWEEPS * math.exp(self._overspent / scale)
        if suspicion.sweeps.max(initial=0.0) < least:
            self._on_suspects[:] = 0.0
            return None
        # One spike is read again, but is not yet a reason to read its neighbours.
        is_strong = (suspicion.sweeps >= STRONG_SUSPECT * least) & (suspicion.sweeps < math.inf)
        is_wanted = suspicion.sweeps >= least
        if is_strong.any():
            is_wanted |= np.isin(suspicion.assets, suspicion.assets[is_strong])
        return weights * is_wanted
