"""Naming from one example: recorded, labelled at a quarter of the reads, and with the fault's own mode left out."""

import argparse
import math
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks.real_plants import HORIZON, read_plant
from edged import Monitor
from edged.detection.events import UNKNOWN
from edged.learning.fit import fit_model
from edged.studies.backtest.history import AlarmHistory, KnownFault
from edged.studies.backtest.operator import Operator
from edged.studies.backtest.score import score
from edged_drivers.files.recordings import read_recording

PLANTS = ("cranfield", "lathe-causrca", "reactor-nppad", "uav-alfa")
OTHERS = ("ahu-flexlab", "cnc-mill", "oil-well-1", "pronto")
LEAD = 300  # Healthy rows before a fault that is to be labelled.
BANDS = (0.0, 0.8, 0.95, 1.01)


def monitor_of(model, seed):
    return Monitor(model, max(2, math.ceil(len(model.sensors) / 4)), HORIZON, seed=seed)


def watch(monitor, rows, faults, labels=False):
    """The history, and the confidence and rightness of each name that an alarm was given during a fault.

    A name counts once for its alarm, and once more if it then becomes confident.
    """
    history, given = AlarmHistory(faults, len(rows)), {}
    operator = Operator(history, monitor, labels=labels)
    for number, row in enumerate(rows):
        events = monitor.observe(row[monitor.plan(np.isfinite(row))])
        history.note(number, events)
        for event in events:
            if event.event == "isolated" and event.mode != UNKNOWN and history.faulty[number]:
                is_right = event.mode in history.modes_during(number, number)
                given[event.fault, event.mode, event.confidence >= 0.95] = event.confidence, is_right
        operator.attend(number, events)
    return history, given


def tally(model, runs, modes, seed):
    """Over the faults of these `modes`. The runs that hold none are passed over."""
    total, given = Counter(), []
    for rows, faults in runs:
        if wanted := [fault for fault in faults if fault.mode in modes]:
            history, names = watch(monitor_of(model, seed), rows[: wanted[-1].end + 1], faults)
            given += names.values()
            for one in score(history, HORIZON, model.mode_names).faults:
                if one.fault.mode in modes:
                    is_sure = any((alarm.fault, alarm.name, True) in names for alarm in one.misnamed)
                    counts = {"caught": one.caught, "named": one.named, "wrong": one.wrong, "sure": is_sure}
                    total.update({"faults": 1} | {key: int(count) for key, count in counts.items()})
    return total, given


def labelled(model, healthy, recordings, seed):
    """The model with what an operator's labels teach, when each recording is played after some healthy rows."""
    examples = []
    for name, rows in recordings.items():
        monitor = monitor_of(model, seed)
        fault = KnownFault(LEAD, LEAD + len(rows) - 1, name)
        watch(monitor, np.vstack([healthy[-LEAD:], rows]), [fault], labels=True)
        examples += monitor.learned().examples
    return replace(model, examples=tuple(examples))


def score_plant(job):
    """For each source of examples: the tallies with every mode known and with each left out, and the names given."""
    folder, source, seed = job
    names, healthy, runs, files, watched, _ = read_plant(folder)
    recordings = {name: read_recording(file).arranged(names).values for name, file in files.items()}
    context = np.array(names)[~watched].tolist()

    def fitted(modes):
        return fit_model(
            names, [healthy], {name: [recordings[name]] for name in modes}, context=context
        ).model

    model = labelled(fitted(()), healthy, recordings, seed) if source == "labelled" else fitted(recordings)
    known, given = tally(model, runs, recordings, seed)
    strangers = {fault.mode for _, faults in runs for fault in faults} - set(recordings)
    left_out, misnamed = tally(model, runs, strangers, seed)
    for name in recordings if len(recordings) > 1 else ():
        if source == "labelled":
            blind = replace(model, examples=tuple(one for one in model.examples if one.name != name))
        else:
            blind = fitted(other for other in recordings if other != name)
        total, more = tally(blind, runs, {name}, seed)
        left_out, misnamed = left_out + total, misnamed + more
    return known, left_out, given, misnamed


def calibration(given):
    confidences, right = np.array(given).reshape(-1, 2).T
    bands = ((low, high, (confidences >= low) & (confidences < high)) for low, high in pairwise(BANDS))
    return "; ".join(
        f"stated {confidences[inside].mean():.0%}: {right[inside].sum():.0f} of {inside.sum()} right"
        for _, _, inside in bands
        if inside.any()
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("plants", nargs="*", default=[*PLANTS, *OTHERS])
    parser.add_argument("--source", action="append", choices=["recorded", "labelled"])
    parser.add_argument("--seed", type=int, default=7)
    options = parser.parse_args()
    for source in options.source or ("recorded", "labelled"):
        jobs = [(next(options.data.glob(f"*plants/{name}")), source, options.seed) for name in options.plants]
        with ProcessPoolExecutor(2) as pool:
            results = list(pool.map(score_plant, jobs))
        print(f"Examples {source}:")
        for name, (known, left_out, _, _) in zip(options.plants, results, strict=True):
            print(
                f"  {name}: caught {known['caught']}, named {known['named']} and wrong {known['wrong']} of "
                f"{known['faults']}; with the mode left out, named {left_out['wrong']} of {left_out['faults']}, "
                f"{left_out['sure']} of them at 0.95 or more"
            )
        given, misnamed = ([name for one in results for name in one[place]] for place in (2, 3))
        print(f"  Names given while the mode was known: {calibration(given)}")
        print(f"  With as many again whose mode was left out: {calibration(given + misnamed)}", flush=True)


if __name__ == "__main__":
    main()
