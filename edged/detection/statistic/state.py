"""The state that the statistic and the planners share, laid out so that a cycle touches little."""

from typing import NamedTuple

import numpy as np

from edged.detection.arrays import Bytes, Floats, Indices, Records, ordered_record, record
from edged.detection.baseline.dynamics import regularity_of, rests_of
from edged.detection.baseline.residuals import NO_OWNER
from edged.detection.hypotheses import Hypotheses
from edged.detection.kernel import inline_subkernel
from edged.detection.model import Model
from edged.detection.planning.tournament import NODE, new_tree
from edged.detection.randomness import Stream, new_stream
from edged.detection.settings import Settings
from edged.detection.statistic.catch_all import CATCH_ALL
from edged.detection.statistic.recursion import BATCH
from edged.detection.tuning import (
    CATCH_ALL_SHARE,
    DISCOUNTS,
    LEAST_PATIENCE,
    PATIENCE,
    PEER_INFORMATION,
    REVISIT_SWEEPS,
    SIZES,
)

# The planners of `planning/planners.py`. A method that is not listed reads the sensors in turn.
INFORMED, THOMPSON, RANDOM, SWEEP = range(4)
PLANNERS = {"informed": INFORMED, "mtssrp": THOMPSON, "mrandom": RANDOM}

# The one record of settings and clocks.
CONTROL = record(
    "planner "  # INFORMED, THOMPSON, RANDOM or SWEEP.
    "sizes "  # How many of SIZES are in use.
    "top_modes "  # The paper's Ks: how many modes THOMPSON samples.
    "summed "  # How many of the largest log statistics the stopping rule adds; 0 for the weighted sum.
    "cycle "  # The cycles since a reset.
    "idle "  # The cycles that have gone by unread since the last read.
    "stamp "  # The number of the present plan. Marking sensors with it saves clearing flags.
    "cursor "  # The next sensor in turn.
    "first_filter",  # The first row that is a mode filter.
    "budget "  # The mean reads a cycle.
    "clock "  # The evidence clock.
    "pace "  # The most that the clock gains in a cycle, which is below 1 while sensors are ineligible.
    "patience "  # The most time unread that adds to a row's R.
    "sweep_patience "  # The same for a catch-all's R.
    "revisit "  # The cycles unread after which a sensor is overdue; infinite for a written model.
    "catch_share "  # The prior probability of all the catch-alls together.
    "catch_sum "  # A running sum of the catch-alls' `mean_r`.
    "catch_peak "  # The largest value of that sum since it was last recomputed, to judge its rounding by.
    "catch_credit "  # The part of a read that THOMPSON owes to the catch-alls.
    # The log of the cycles in which a score passes its peak level once. A well calibrated log R has about this peak
    # level. It is infinite if there are no peak levels.
    "peak_log_period "
    "regularity",  # The plant's regularity, from 0 to 1.
    "filtered",  # Whether the model is fitted.
)
# One row of the table of hypotheses. Indices are unsigned, so that a kernel need not allow for negative ones.
MODE = ordered_record(
    # The row's sensors are `members[start:stop]`. The first `peers` of them are about equally informative, and take
    # turns, with `turn` next. The present plan has used or passed over `taken` of them.
    ("start stop peers turn taken", "u4"),
    # blind: none of its sensors is eligible. touched: it is in `State.listed` in this cycle.
    # credited: a read in this cycle gave it evidence. overlaps: one of its sensors informs another row too.
    ("blind touched credited overlaps", "?"),
    # By size: this cycle's log ratio, the demand that the present plan has yet to meet, and the share of demand that
    # a read of its best sensor meets.
    ("log_ratio demand best_gain", "3f8"),
    # `jitter` is a factor near 1 that breaks ties, `weight` the prior, and `last` the time of its last read on the
    # evidence clock. `mixed` is R averaged over the sizes, times `temper`, which corrects it by its peak level.
    ("jitter weight last mixed temper", "f8"),
    ("r onset", "3f8"),  # By size: R, and the posterior mean of the cycle in which the fault began.
    ("owner", "i8"),  # The standing fault that the row is tried on. It then gathers `support` and no R.
    ("latest", "f8"),  # The last log ratio, at the smallest size.
    # support: a leaky sum of its log ratios, in nats, while it is tried on a fault.
    # inflation: the factor by which its sensors, all read together, would overstate their evidence.
    # coverage, share: the part of its pattern that was read of late, and in this cycle.
    # breadth: the sum of the magnitudes of its pattern, which those parts are shares of.
    # peak, peak_level: its highest log R since the peaks were last taken, and its peak level.
    ("support inflation coverage share breadth peak peak_level", "f8"),
)
# One sensor, as the statistic and the planners see it.
SENSOR = ordered_record(
    # Its entries in `effects`: faint ones from `start`, others from `plain`, and mode filters' from `filters`.
    ("start plain filters stop", "u4"),
    ("eligible", "?"),  # Whether it is available, and no fault claims it.
    # `chosen` and `scored` are the stamps of the last plans that took it and that gave it a `score`. It was last read
    # in the cycle `read_at`. After `failures` failed reads in a row, it is left until the cycle `rests_until`.
    ("chosen rests_until read_at failures scored", "i8"),
    # `renewal` is the cycles after a read until the next says half as much as an independent one. `score` is the
    # summed log ratio of THOMPSON's samples.
    ("renewal score", "f8"),
)
# What the row `mode` does to one sensor: its shift in model sd, and the log of its spread. `left` is the share of
# each size's demand that a read of the sensor leaves unmet.
EFFECT = ordered_record(("shift log_spread", "f8"), ("mode", "u4"), ("left", "3f4"))
# One sensor of one row, with the index of its EFFECT.
MEMBER = ordered_record(("sensor effect", "u4"))
_HEADER = 8 * 13  # The bytes of the 13 offsets at the start of a packed state.


class State(NamedTuple):
    """Views of one packed array, and the two arrays of input."""

    control: Records  # CONTROL, one record.
    modes: Records  # MODE, one a row of the table.
    sensors: Records  # SENSOR, one a sensor.
    effects: Records  # EFFECT, sorted by sensor.
    members: Records  # MEMBER, sorted by row, and within a row most informative first.
    catch_alls: Records  # CATCH_ALL, one a sensor if reads are screened; else empty.
    catch_all_tree: Records  # A tournament tree over the sensors, by `catch_all_key`.
    tree: Records  # A tournament tree, as working space.
    listed: Indices  # Working space: a list of rows or sensors.
    ratios: Floats  # Working space: the likelihood ratios of the touched rows, by size.
    shuffled: Indices  # A permutation of the sensors, for random choices.
    stream: Stream  # The state of the random numbers.
    # The baseline's RESIDUAL records; for a model with a memory, the statistic's rescaled copy.
    residuals: Records
    supplied: Records  # The baseline's SUPPLIED records.


def pack(*arrays: Records) -> Bytes:
    """Join a state's arrays into one, behind a header of their offsets. A call of a kernel pays for each array."""
    starts = np.cumsum([_HEADER, *(array.nbytes for array in arrays)])
    return np.concatenate([part.view(np.uint8) for part in (starts, *arrays)])


@inline_subkernel
def unpack(packed: Bytes, residuals: Records, supplied: Records) -> State:
    """Return a `State` of views into `packed`, with the baseline's two arrays of input."""
    at = packed[:_HEADER].view(np.int64)
    return State(
        packed[at[0] : at[1]].view(CONTROL),
        packed[at[1] : at[2]].view(MODE),
        packed[at[2] : at[3]].view(SENSOR),
        packed[at[3] : at[4]].view(EFFECT),
        packed[at[4] : at[5]].view(MEMBER),
        packed[at[5] : at[6]].view(CATCH_ALL),
        packed[at[6] : at[7]].view(NODE),
        packed[at[7] : at[8]].view(NODE),
        packed[at[8] : at[9]].view(np.int64),
        packed[at[9] : at[10]].view(np.float64),
        packed[at[10] : at[11]].view(np.int64),
        packed[at[11] : at[12]].view(np.uint64),
        residuals,
        supplied,
    )


def unmet(information: Floats) -> Floats:
    """Return, for each size, the share of demand that a read with this information leaves unmet."""
    return np.exp(-np.multiply.outer(np.maximum(information, 1e-9), DISCOUNTS))


def new_state(model: Model, table: Hypotheses, settings: Settings, seed: int) -> Bytes:
    """Return the packed state of a new statistic."""
    count, control = len(model.sensors), _control(model, table, settings)
    sensors = np.zeros(count, SENSOR)
    sensors["start"], sensors["stop"] = table.sensor_starts[:-1], table.sensor_starts[1:]
    sensors["plain"] = sensors["start"] + np.bincount(table.sensors[table.faint], minlength=count)
    scored = table.sensors[table.entry_rows < table.first_filter]
    sensors["filters"], sensors["eligible"] = sensors["start"] + np.bincount(scored, minlength=count), True

    effects, by_sensor = np.zeros(table.sensors.size, EFFECT), table.by_sensor
    effects["mode"], effects["shift"] = table.entry_rows[by_sensor], table.shift[by_sensor]
    effects["log_spread"], effects["left"] = table.log_spread[by_sensor], unmet(table.information[by_sensor])
    members = np.zeros(table.sensors.size, MEMBER)
    members["sensor"] = table.sensors
    members["effect"][by_sensor] = np.arange(by_sensor.size)

    modes = np.zeros(len(table), MODE)
    modes["start"], modes["stop"], modes["owner"] = table.starts[:-1], table.starts[1:], NO_OWNER
    modes["weight"], modes["inflation"] = table.weights * (1.0 - control["catch_share"]), table.inflation()
    modes["breadth"] = np.bincount(
        table.entry_rows, np.abs(table.shift) + np.abs(table.log_spread), len(table)
    )
    best = np.append(table.information, 0.0)[modes["start"]]
    peers = table.information >= PEER_INFORMATION * best[table.entry_rows]
    modes["peers"] = np.bincount(table.entry_rows[peers], minlength=modes.size)
    modes["overlaps"] = table.touching(np.flatnonzero(sensors["stop"] - sensors["plain"] > 1))
    modes["best_gain"], modes["temper"] = 1.0 - unmet(best), 1.0
    modes["best_gain"][table.first_filter :] = 1.0

    catch_alls = np.zeros(count if model.catch_all or model.dynamics else 0, CATCH_ALL)
    catch_alls["temper"] = 1.0
    if model.dynamics:
        catch_alls["temper"], catch_alls["bias"] = (
            model.dynamics.calibration[part] for part in ("temper", "bias")
        )
        catch_alls["regularity"], control["regularity"] = regularity_of(
            model.dynamics.sensors, model.dynamics.calibration
        )
        sensors["renewal"] = rests_of(model.dynamics.sensors)
    scratch = max(count, modes.size + 1)
    trees = (new_tree(catch_alls.size), new_tree(scratch))
    lists = (np.zeros(scratch, np.int64), np.zeros(len(SIZES) * modes.size + BATCH), np.arange(count))
    return pack(control, modes, sensors, effects, members, catch_alls, *trees, *lists, new_stream(seed))


def _control(model: Model, table: Hypotheses, settings: Settings) -> Records:
    count, modes, method, budget = len(model.sensors), len(table), settings.method, settings.mean_reads(model)
    filtered = model.dynamics is not None
    mixture = filtered or method in ("informed", "round-robin")
    control = np.zeros(1, CONTROL)
    control["planner"], control["budget"] = PLANNERS.get(method, SWEEP), budget
    control["sizes"], control["top_modes"] = len(SIZES) if mixture else 1, min(settings.top_modes, modes)
    rule = None if filtered else settings.rule or (None if mixture else "max")
    control["summed"] = {None: 0, "max": 1, "top-sum": min(settings.top_modes, modes + model.catch_all)}[rule]
    # On a real plant, a fault that nobody listed is at least as likely as each that somebody did.
    unlisted = 1 / (1 + len(table.names)) if filtered or not modes else 0.0
    control["catch_share"] = max(CATCH_ALL_SHARE, unlisted) * model.catch_all
    control["sweep_patience"] = max(LEAST_PATIENCE, PATIENCE * count / budget)
    control["patience"] = max(LEAST_PATIENCE, PATIENCE * modes / budget)
    if method != "informed":
        control["patience"] = PATIENCE * max(LEAST_PATIENCE, modes, count / budget)
    control["filtered"], control["first_filter"] = filtered, table.first_filter
    control["revisit"], control["peak_log_period"] = (
        REVISIT_SWEEPS * count / budget if filtered else np.inf,
        np.inf,
    )
    return control
