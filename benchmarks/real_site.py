"""Real plants side by side on one gateway: what is caught, and how soon, against the share that is read.

One false alarm is promised in 1,000 rows for the whole site. Steps of 3 and
6 sd are added to healthy stretches. Each plant has its own operator, who is that of `real_plants`.
"""

import argparse
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks.real_plants import read_plant
from benchmarks.single_read_poller import SingleReadPoller
from edged import Monitor
from edged.learning.fit import fit_model
from edged.studies.backtest.history import AlarmHistory, KnownFault
from edged.studies.backtest.operator import Operator
from edged.studies.backtest.score import score

ROWS, HORIZON, STEP_ROWS, STEP_EVERY, SEEDS = 8000, 1000, 200, 900, (0, 1, 2)
SHARES = (50, 20, 10, 4)  # One sensor in so many is read a cycle.
MARGINS = (1, 2, 2.25, 2.5, 2.75, 3, 3.5, 4, 5)  # Of the poller that alarms on a single read.


def of_one_length(rows):
    table = np.full((ROWS, rows.shape[1]), np.nan)
    table[: len(rows)] = rows[:ROWS]
    return table


def run_of(plant, random):
    """The plant's longest run with steps added, its labelled faults, and the steps."""
    rows, faults = max(plant.runs, key=lambda run: len(run[0]))
    rows, faults, steps = of_one_length(rows), [fault for fault in faults if fault.end < ROWS], []
    healthy, sd = AlarmHistory(faults, ROWS).healthy, np.nanstd(plant.healthy, axis=0)
    for start in range(300 + random.integers(STEP_EVERY), ROWS - STEP_ROWS, STEP_EVERY):
        column, during = random.choice(plant.analogue), slice(start, start + STEP_ROWS)
        if healthy[start - 100 : during.stop + 100].all() and np.isfinite(rows[during, column]).mean() > 0.5:
            rows[during, column] += random.choice([-6, -3, 3, 6]) * sd[column]
            steps.append(KnownFault(start, during.stop - 1, "added"))
    return rows, faults, steps


def watch(monitor, runs):
    """An event belongs to the plant of the sensor that it lists first."""
    histories = {name: AlarmHistory([*faults, *steps], ROWS) for name, (_, faults, steps) in runs.items()}
    operators = {name: Operator(history, monitor, labels=False) for name, history in histories.items()}
    plants_of, total = {}, Counter()
    for number, row in enumerate(np.hstack([run[0] for run in runs.values()])):
        events = monitor.observe(values := row[monitor.plan(np.isfinite(row))])
        total.update(reads=len(values))
        for event in events:
            plants = [sensor.partition("/")[0] for sensor in event.sensors[:3]]
            plants_of.setdefault(event.fault, plants[0])
            total.update(events=1, mixed=int(len(set(plants)) > 1))
        for name, history in histories.items():
            history.note(number, own := [event for event in events if plants_of[event.fault] == name])
            operators[name].attend(number, own)
    for name, (_, faults, steps) in runs.items():
        history = histories[name]
        total.update(false=len(score(history, HORIZON, {}).false_alarms), real=len(faults), added=len(steps))
        total.update(caught=sum(bool(history.raised_in(fault)) for fault in faults))
        for step, alarms in zip(steps, map(history.raised_in, steps), strict=True):
            total.update(found=int(bool(alarms)))
            total.update(log_delay=np.log(alarms[0].raised - step.start + 1 if alarms else STEP_ROWS))
    return total


def score_way(label):
    total = Counter()
    for seed in SEEDS:
        random = np.random.default_rng(seed)
        total.update(
            watch(ways[label](seed=seed), {name: run_of(plant, random) for name, plant in plants.items()})
        )
    return (
        f"{label}: {total['reads'] / ROWS / len(SEEDS):.1f} reads, false {total['false']}, "
        f"mixed {total['mixed'] / max(total['events'], 1):.0%}, real {total['caught'] / max(total['real'], 1):.0%}, "
        f"added {total['found'] / total['added']:.0%}, delay {np.exp(total['log_delay'] / total['added']):.1f}"
    )


plants, ways = {}, {}  # Filled before the workers are forked.


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, help="a plant each, as for real_plants")
    plants.update({folder.name: read_plant(folder) for folder in parser.parse_args().folders})
    names = [f"{name}/{sensor}" for name, plant in plants.items() for sensor in plant.names]
    watched = np.concatenate([plant.watched for plant in plants.values()])
    healthy = np.hstack([of_one_length(plant.healthy[-ROWS:]) for plant in plants.values()])
    fit = partial(fit_model, names, [healthy], context=np.array(names)[~watched].tolist())
    site, reads = fit().model, {share: max(round(len(names) / share), 1) for share in SHARES}
    for share, budget in reads.items():
        for method in ("informed", "round-robin"):
            ways[f"1 in {share}, {method}"] = partial(Monitor, site, budget, HORIZON, method)
    ways["everything"] = partial(Monitor, site, len(names), HORIZON, "oracle")
    ways["1 in 4, and 1 in 20 while calm"] = partial(Monitor, site, reads[4], HORIZON, quiet_budget=reads[20])
    ways["1 in 20, as one machine"] = partial(Monitor, fit(assets={}).model, reads[20], HORIZON)
    for margin in MARGINS:
        poller = partial(SingleReadPoller, names, healthy, watched, reads[20], margin)
        ways[f"1 in 20, single read {margin} sd beyond the range"] = poller
    print(
        f"{len(names)} sensors, found to be {len(site.parts)} assets; {len(SEEDS) * ROWS // HORIZON} false promised"
    )
    with ProcessPoolExecutor(2, get_context("fork")) as pool:
        for line in pool.map(score_way, ways):
            print(line, flush=True)


if __name__ == "__main__":
    main()
