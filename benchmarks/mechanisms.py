"""What each mechanism earns: all the real plants are watched again with that one muted, and nothing retuned.

The runs are those of `real_plants`, with the added faults of `lasting_faults`. A monitor with another seed shows how
much of a difference is chance.
"""

import argparse
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks import lasting_faults, real_plants
from edged import Monitor
from edged.detection.baseline import charts, residuals
from edged.detection.baseline.trends import Trends
from edged.detection.statistic import catch_all
from edged.detection.statistic.modes import ModeStatistic

SERVERS = ("asd-6", "smd-1-6", "smd-2-1", "smd-2-7", "smd-3-3")
NAMING_PLANTS = ("lathe-causrca", "reactor-nppad", "uav-alfa")
# A peak level or a limit this far out is never reached.
FAR = 1e12


def scores_muted(parts=(), symptoms=(), scales=(0, 1)):
    """Raise the peak levels of these parts of the catch-alls, and of these memory residuals."""
    set_levels = ModeStatistic.set_levels

    def raised(statistic, statistics, memory_residuals, *rest):
        statistics[:, list(parts)] = FAR
        for symptom in symptoms:
            memory_residuals[:, symptom - residuals.RANGE, list(scales)] = FAR
        set_levels(statistic, statistics, memory_residuals, *rest)

    return patch.object(ModeStatistic, "set_levels", raised)


def charts_edited(edit):
    arrange = Trends.arrange

    def edited(trends, *arguments):
        arrange(trends, *arguments)
        edit(trends.charts)

    return patch.object(Trends, "arrange", edited)


def trend_muted(signal):
    def widen(table):
        table["low"][:, signal], table["high"][:, signal], table["ready"][:, signal] = (
            -FAR,
            FAR,
            charts.SCALES,
        )

    return charts_edited(widen)


def replaced(name, value):
    return patch(f"edged.detection.{name}", value)


def nothing(*_):
    return 0.0


def without_inputs(_pipeline, planned, _available):
    return planned


DETECTION = {
    "own filters' evidence": scores_muted([catch_all.OWN_PART]),
    "blocks' evidence": scores_muted([catch_all.JOINT_PART]),
    "holds": scores_muted([catch_all.STUCK_PART]),
    **{
        residuals.SYMPTOMS[symptom]: scores_muted(symptoms=[symptom])
        for symptom in range(residuals.RANGE, residuals.LEVEL_TREND)
    },
    "slow averages": scores_muted(symptoms=range(residuals.RANGE, residuals.LEVEL_TREND), scales=[1]),
    "level trends": trend_muted(charts.LEVEL),
    "relation trends": trend_muted(charts.RELATION),
    "activity trends": trend_muted(charts.ACTIVITY),
    "stays": charts_edited(lambda table: table["longest_stays"].fill(0.0)),
    "reading inputs": replaced("pipeline.Pipeline._with_inputs", without_inputs),
    "learning reads": replaced("adaptation.online.Adaptation._learn_until", nothing),
    "learning peaks": replaced("adaptation.peaks.Peaks.add", nothing),
    "leniency after an accept": replaced("adaptation.accepts.LENIENCY", 0.0),
    "accepted peaks": replaced("adaptation.peaks.Peaks.teach", nothing),
    "accepted regimes": replaced("adaptation.accepted_regimes.add", nothing),
    "accepted means": replaced("adaptation.accepted_charts.teach", nothing),
    "off-delay": replaced("diagnosis.diagnoser.LONGEST_OFF_DELAY", 0),
}
# These change the fit, which is made again.
FITTING = {"regimes": patch("edged.learning.operation.fit_regimes", nothing)}
# These matter only on a plant that has modes.
NAMING = {
    "order of onset": replaced("diagnosis.naming.by_example.ORDER_PENALTY", 0.0),
    "weight of the first to move": replaced("diagnosis.naming.features.FIRST_WEIGHT", 1.0),
    "earlier stages": replaced("diagnosis.naming.by_example.PAST_SHARE", 0.0),
    "missing offsets": replaced("diagnosis.naming.by_example.MISSING_PENALTY", 0.0),
    "faint examples": replaced("diagnosis.naming.by_example.LARGEST_RATIO", FAR),
    "separating reads": replaced("diagnosis.naming.by_example.SEPARATION_WORTH", 0.0),
    "rows before the fault": replaced("diagnosis.naming.tracker.ROWS_BEFORE", 0),
    "change of roughness": replaced("diagnosis.naming.features.ROUGHNESS_WEIGHT", 0.0),
}
SEEDS = {"nothing": 0, "nothing, seed 1": 1, "nothing, seed 2": 2}
MECHANISMS = dict.fromkeys(SEEDS, nullcontext()) | DETECTION | FITTING | NAMING


def score_plant(folder, chosen, attended):
    plant, totals = real_plants.read_plant(folder), {}
    model = real_plants.fit_plant(folder, plant)
    # A lasting fault needs a long run with no fault of its own near the start.
    takes_lasting = plant.analogue and not plant.modes and folder.name not in NAMING_PLANTS
    for name in chosen:
        if name in NAMING and not plant.modes:
            totals[name] = totals["nothing"]
            continue
        with MECHANISMS[name]:
            own = real_plants.fit_plant(folder, plant) if name in FITTING else model
            make = partial(Monitor, own, real_plants.quarter_of(plant), seed=SEEDS.get(name, 0))
            totals[name] = total = real_plants.tally(plant, partial(make, real_plants.HORIZON), attended)
            if takes_lasting and attended:
                found = lasting_faults.lasting_found(plant, partial(make, lasting_faults.HORIZON))
                total.update(lasting=lasting_faults.TRIALS * len(found), lasting_found=found.total())
    return totals


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("mechanisms", nargs="*", help=f"any of: {'; '.join(MECHANISMS)}")
    parser.add_argument("--unattended", action="store_true", help="nobody answers the alarms")
    options = parser.parse_args()
    chosen = list(dict.fromkeys(["nothing", *(options.mechanisms or MECHANISMS)]))
    folders = sorted(path.parent for path in (options.data / "plants").glob("*/labels.json"))
    folders += [options.data / "more-plants" / name for name in (*SERVERS, *NAMING_PLANTS)]
    with ProcessPoolExecutor(2) as pool:
        results = list(
            pool.map(partial(score_plant, chosen=chosen, attended=not options.unattended), folders)
        )
    for name in chosen:
        total = sum((totals[name] for totals in results), Counter())
        standing = np.mean([one[name]["standing"] / one[name]["rows"] for one in results])
        print(
            f"{name}: false {total['false']}, standing {standing:.1%}, real {total['caught']}/{total['faults']}, "
            f"named {total['named']}/{total['nameable']}, wrong {total['wrong']}, "
            f"added {total['found']}/{total['added']}, lasting {total['lasting_found']}/{total['lasting']}"
        )


if __name__ == "__main__":
    main()
