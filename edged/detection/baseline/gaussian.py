"""The paper's baseline: each read is an independent draw about a fixed mean, z = (x - mean) / sd."""

import math

import numpy as np

from edged.detection.arrays import Floats, Indices, Records, Section
from edged.detection.baseline.residuals import LARGEST_RESIDUAL, SPREAD, STUCK, SUPPLIED, new_residuals
from edged.detection.baseline.screen import (
    change_owners,
    is_held,
    learn_holds,
    new_screens,
    note_deviation,
    note_value,
    screen_read,
)
from edged.detection.kernel import bound, lean_kernel, subkernel
from edged.detection.model import Model
from edged.detection.tuning import CHANGES_TO_KNOW_HOLDS, CHANGES_TO_TRUST_HELD


class GaussianBaseline:
    """Reads are screened only with catch-all modes on, so that the paper's methods stay as published."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self.residuals = new_residuals(len(model.sensors))
        self.screens = new_screens(model.mean, model.sd, model.context)
        self.supplied = np.zeros(0, SUPPLIED)
        self.clock = np.array([0, model.catch_all], np.int64)  # The cycle, and whether to screen.
        self._score = bound(_score, self.screens, self.residuals, self.clock)

    def score(self, sensors: Indices, values: Floats, catch_alls: Records) -> None:
        self._score(sensors, values)

    def pass_time(self, cycles: int) -> None:
        self.clock[0] += cycles

    def set_owners(self, owners: Indices) -> Indices:
        sensors = np.concatenate(change_owners(self.screens, owners))
        # The steps into and out of a fault say nothing of how the sensor holds its values when healthy.
        unproven = sensors[self.screens["changes"][sensors] < CHANGES_TO_KNOW_HOLDS]
        for field, blank in (("changes", 0), ("longest_hold", 0), ("usual_hold", np.inf), ("value", np.nan)):
            self.screens[field][unproven] = blank
        return sensors

    def expected(self, sensors: Indices) -> tuple[Floats, Floats]:
        return self._model.mean[sensors], self._model.sd[sensors]

    def reset(self) -> None:
        self.screens["value"], self.screens["alert"] = np.nan, 0

    def sections(self) -> dict[str, Section]:
        fields = "value since repeats read_at usual_hold changes longest_hold change_rate"
        return {
            "gaussian_clock": Section([""], {"cycle": self.clock[:1]}),
            "screens": Section.of(self._model.sensor_labels, self.screens, fields),
        }

    def restored(self) -> None:
        pass


@subkernel
def score_gaussian(
    screens: Records, residuals: Records, clock: Indices, read: Indices, values: Floats
) -> None:
    """Fill the front of `residuals` from one cycle's reads.

    screens : SCREEN, one a sensor. Updated.
    residuals : RESIDUAL. Entry i is set from read i.
    clock : The cycle, which is advanced, and 1 if reads are screened or else 0.
    read, values : The sensors that were read, and their values in the sensors' units.
    """
    clock[0] += 1
    for position in range(len(read)):
        screen, residual = screens[read[position]], residuals[position]
        residual.sensor, residual.owner = read[position], screen.owner
        residual.failed = not math.isfinite(values[position])
        if residual.failed:
            continue
        z = min(max((values[position] - screen.mean) / screen.sd, -LARGEST_RESIDUAL), LARGEST_RESIDUAL)
        residual.innovation = residual.deviation = z
        residual.symptoms[SPREAD] = math.nan if screen.declared else (z - screen.value) * math.sqrt(0.5)
        residual.independence = 0.0 if screen.declared else 1.0
        note_deviation(screen, residual)
        if clock[1]:
            learn_holds(screen, z, clock[0])
            hold = note_value(screen, residual, z, clock[0])
            if screen.declared:
                # Values that are reported on change have long lulls, which the first few changes do not reveal.
                residual.hold /= 1.0 + CHANGES_TO_TRUST_HELD / max(screen.changes, 1)
                residual.symptoms[STUCK] *= residual.hold > 1.0
            screen_read(screen, residual, is_held(screen, hold, abs(z)), abs(z))
        else:
            screen.value = z
            residual.cap = 0.0 if screen.declared and is_held(screen, 0, abs(z)) else math.inf
        if screen.context:
            residual.cap, residual.spike = 0.0, False


@lean_kernel
def _score(screens: Records, residuals: Records, clock: Indices, read: Indices, values: Floats) -> None:
    score_gaussian(screens, residuals, clock, read, values)
