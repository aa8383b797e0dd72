"""Real plants at the default horizon: false alarms, and how many lasting faults on one sensor are found.

The horizon is 30 days at the default cycle of one second. The operator is that of `real_plants`.
"""

import argparse
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.real_plants import fit_plant, quarter_of, read_plant, watch
from edged import Monitor
from edged.studies.backtest.history import KnownFault
from edged.studies.backtest.score import score

HORIZON, ONSET, LENGTH, TRIALS = 30 * 86400, 300, 2000, 6
FAULTS = {
    "step of 2 sd": np.full(LENGTH, 2.0),
    "step of 4 sd": np.full(LENGTH, 4.0),
    "creep to 8 sd": np.linspace(0, 8, LENGTH),
}


def longest_run(plant):
    return max(plant.runs, key=lambda run: len(run[0]))


def lasting_found(plant, make):
    """For each of FAULTS, in how many trials a monitor from `make` lists the faulty sensor."""
    total, random, sd = Counter(), np.random.default_rng(0), np.nanstd(plant.healthy, axis=0)
    rows, faults = longest_run(plant)
    for name, shape in FAULTS.items():
        for column in random.choice(plant.analogue, TRIALS):
            changed = rows[: ONSET + LENGTH].copy()
            changed[ONSET:, column] += random.choice([-1, 1]) * sd[column] * shape[: len(changed) - ONSET]
            added = KnownFault(ONSET, len(changed) - 1)
            is_found = partial(lists, added, plant.names[column])
            total[name] += is_found(watch(make(), changed, [*faults, added], True, [], is_found))
    return total


def lists(fault, sensor, history):
    return any(sensor in alarm.sensors for alarm in history.raised_in(fault))


def score_plant(folder):
    plant = read_plant(folder)
    make, (rows, faults) = (
        partial(Monitor, fit_plant(folder, plant), quarter_of(plant), HORIZON),
        longest_run(plant),
    )
    false = score(watch(make(), rows, faults, True, []), HORIZON, {}).false_alarms
    return lasting_found(plant, make) + Counter(rows=len(rows), false=len(false))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, help="a plant each, as for real_plants")
    folders = parser.parse_args().folders
    with ProcessPoolExecutor(2) as pool:
        totals = list(pool.map(score_plant, folders))
    for label, parts in (
        *((folder.name, [total]) for folder, total in zip(folders, totals, strict=True)),
        ("all", totals),
    ):
        total = sum(parts, Counter())
        found = ", ".join(f"{name} {total[name] / TRIALS / len(parts):.0%}" for name in FAULTS)
        print(f"{label}: {total['false']} false in {total['rows']:,} rows, {found}")


if __name__ == "__main__":
    main()
