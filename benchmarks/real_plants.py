"""Real plants: edged under three plans of reading, beside high and low limits and a PCA chart.

An operator answers each alarm after 30 rows: a false one is accepted, and a true one that outlasts its repair is
reset. Sensor faults are also added to healthy stretches, since few real ones are labelled.
"""

import argparse
import json
import math
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from edged import Monitor
from edged.learning.files import fit_files
from edged.studies.backtest.added_faults import analogue_columns, with_added_faults
from edged.studies.backtest.history import AlarmHistory, KnownFault
from edged.studies.backtest.operator import Operator
from edged.studies.backtest.range_chart import Chart, high_and_low_limits
from edged.studies.backtest.score import score
from edged_drivers.files.recordings import read_recording

HORIZON, MOST_ADDED = 5000, 24
METHODS = ("informed", "round-robin", "oracle", "limits", "pca")


def limits(healthy, names, watched):
    return high_and_low_limits(np.nanmin(healthy, axis=0), np.nanmax(healthy, axis=0), names, watched)


def pca(healthy, _names, _watched):
    """Hotelling's T² over the components with 90% of the variance, and the residual Q."""
    mean, sd = np.nan_to_num(np.nanmean(healthy, axis=0)), np.nan_to_num(np.nanstd(healthy, axis=0)) + 1e-9
    _, singular, axes = np.linalg.svd(np.nan_to_num((healthy - mean) / sd), full_matrices=False)
    kept = np.searchsorted(np.cumsum(singular**2) / np.sum(singular**2), 0.9) + 1

    def scores(rows):
        squares = (np.nan_to_num((rows - mean) / sd) @ axes.T) ** 2
        return np.column_stack(
            [(squares[:, :kept] / singular[:kept] ** 2).sum(axis=1), squares[:, kept:].sum(axis=1)]
        )

    return Chart(lambda row: scores(row[None])[0], np.nanmax(scores(healthy), axis=0), ["T2", "Q"])


def known(faults):
    return [KnownFault(fault["start"], fault["end"], fault["name"]) for fault in faults]


def watch(detector, rows, faults, attended, durations, is_done=None):
    """`is_done` is asked of the history after each event, and may end the run early."""
    history = AlarmHistory(faults, len(rows))
    operator = Operator(history, detector, labels=False)
    for number, row in enumerate(rows):
        available, started = np.isfinite(row), time.thread_time()
        events = detector.observe(row[detector.plan(available)])
        durations.append(time.thread_time() - started)
        history.note(number, events)
        if events and is_done and is_done(history):
            break
        if attended:
            operator.attend(number, events)
    return history


class Plant(NamedTuple):
    names: tuple
    healthy: np.ndarray
    runs: list  # Of rows and their known faults.
    modes: dict  # The recording of each, by name.
    watched: np.ndarray  # Which sensors are no context.
    analogue: list  # The watched sensors that take many values.


def read_plant(folder):
    labels, recording = json.loads((folder / "labels.json").read_text()), read_recording(healthy_file(folder))
    modes = {path.name.split(".")[0].removeprefix("mode-"): path for path in sorted(folder.glob("mode-*"))}
    names, healthy, watched = recording.names, recording.values, ~np.isin(recording.names, labels["context"])
    runs = [
        (read_recording(folder / name).arranged(names).values, known(faults))
        for name, faults in labels["watch"].items()
    ]
    return Plant(names, healthy, runs, modes, watched, analogue_columns(healthy, np.flatnonzero(watched)))


def healthy_file(folder):
    return next(folder.glob("healthy.csv*"))


def fit_plant(folder, plant):
    """As `edged fit` does."""
    files, context = (
        ([healthy_file(folder)], [*plant.modes.items()]),
        np.array(plant.names)[~plant.watched].tolist(),
    )
    return fit_files(*files, None, [], slice(None), "informed", lambda *_: None, context=context)[0].model


def tally(plant, make, attended=True):
    """Watch each run with a detector from `make`, as it is and then with faults added."""
    total, random, durations = Counter(), np.random.default_rng(0), []
    sds = {column: np.nanstd(plant.healthy[:, column]) for column in plant.analogue}
    for rows, faults in plant.runs:
        found = score(watch(make(), rows, faults, attended, durations), HORIZON, plant.modes)
        total.update(rows=found.healthy_rows, standing=found.rows_in_alarm, false=len(found.false_alarms))
        for one in found.faults:
            total.update(faults=1, caught=int(one.caught), wrong=int(one.wrong))
            total.update(nameable=int(one.nameable), named=int(one.named))
        changed, added = with_added_faults(rows, faults, sds, random, range(total["added"], MOST_ADDED))
        if not added:
            continue
        history = watch(make(), changed[: max(one.end for one in added) + 1], [*faults, *added], attended, [])
        for fault, column in added.items():
            alarms = history.raised_in(fault)
            total.update(
                added=1, found=int(bool(alarms)), delay=alarms[0].raised - fault.start if alarms else 0
            )
            total.update(pointed=int(any(plant.names[column] in alarm.sensors for alarm in alarms)))
    total["kept"] = int(
        total["false"] <= 2 * total["rows"] / HORIZON + 2 and total["standing"] <= total["rows"] / 20
    )
    # The first cycles load the kernels.
    total["mean_us"], total["longest_ms"] = 1e6 * np.mean(durations[5:]), 1e3 * np.max(durations[5:])
    return total


def quarter_of(plant):
    return max(2, math.ceil(len(plant.names) / 4))


def score_plant(folder, methods, attended):
    plant = read_plant(folder)
    model, scores = fit_plant(folder, plant), {}
    for method in methods:
        make = partial(Monitor, model, quarter_of(plant), HORIZON, method)
        if method in ("limits", "pca"):
            make = partial(globals()[method], plant.healthy, plant.names, plant.watched)
        scores[method] = tally(plant, make, attended)
    return scores


def summary(totals):
    """Shares are means over the plants, so that no long recording decides."""

    def share(part, whole):
        return f"{np.mean([total[part] / total[whole] for total in totals if total[whole]] or [np.nan]):.0%}"

    def count(key):
        return sum(total[key] for total in totals)

    return (
        f"kept {count('kept')}/{len(totals)}, false {count('false')} ({count('rows') / HORIZON:.1f} promised), "
        f"standing {share('standing', 'rows')}, real {share('caught', 'faults')}, named {share('named', 'nameable')}, "
        f"wrong {count('wrong')}, added {share('found', 'added')}, pointed {share('pointed', 'added')}, "
        f"delay {count('delay') / max(count('found'), 1):.0f}, "
        f"cycle {max(total['mean_us'] for total in totals):.0f} µs, "
        f"longest {max(total['longest_ms'] for total in totals):.1f} ms"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("methods", nargs="*", default=METHODS)
    parser.add_argument("--unattended", action="store_true")
    options = parser.parse_args()
    folders = sorted(path.parent for path in (options.data / "plants").glob("*/labels.json"))
    with ProcessPoolExecutor(2) as pool:
        results = list(
            pool.map(partial(score_plant, methods=options.methods, attended=not options.unattended), folders)
        )
    for method in options.methods:
        print(f"{method}: {summary([scores[method] for scores in results])}")
        for folder, scores in zip(folders, results, strict=True):
            print(f"  {folder.name}: {summary([scores[method]])}")


if __name__ == "__main__":
    main()
