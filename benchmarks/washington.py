"""The paper's COVID-19 study, with no look-ahead: 5 of Washington's 39 counties are read each day.

Everything is fixed from rows 0-79. The paper sizes each county's mode from later data; here every mode is a
rise of 3 standard deviations.
"""

import sys
from pathlib import Path
from statistics import median_low

import numpy as np

from edged.detection.model import Model
from edged.detection.monitor import Monitor
from edged.detection.patterns import per_sensor_modes
from edged_drivers.files.recordings import read_recording, read_table

HEALTHY_ROWS, BUDGET, EVERY, SHIFT, SEEDS = 80, 5, 1000, 3.0, 11
OUTBREAK_RATE = 0.01
COUNTIES = ("Yakima", "Okanogan")
PUBLISHED = {"mtssrp": ("138", "170"), "tssrp": ("173", "183"), "tras": ("never", "never")}


def alarms(model: Model, daily: np.ndarray, method: str, seed: int) -> list[tuple[str, int, int]]:
    """Each alarm's county, the row from which it was named, and the row at which it cleared."""
    monitor = Monitor(model, BUDGET, EVERY, method, seed, top_modes=BUDGET)
    found: dict[int, tuple[str, int, int]] = {}
    for row in range(HEALTHY_ROWS, len(daily)):
        for event in monitor.observe(daily[row, monitor.plan()]):
            county = event.mode.removesuffix("_high")
            if event.event == "cleared":
                found[event.fault] = (*found[event.fault][:2], row)
            elif event.fault not in found or found[event.fault][0] != county:
                found[event.fault] = county, row, len(daily)
    return list(found.values())


def spread_of(rows: list[float]) -> str:
    low, middle, high = (
        "never" if row == np.inf else row for row in (min(rows), median_low(rows), max(rows))
    )
    return f"{middle} ({low} to {high})"


def main(folder: Path) -> None:
    cases = read_recording(folder / "covid-wa/confirmed.csv")
    table = read_table(folder / "covid-wa/population.csv")
    people = {row.cells[0]: table.number(row, 1) for row in table.rows}
    population = np.array([people[county] for county in cases.names], float)
    rate = cases.values / population
    daily = np.diff(rate, axis=0, prepend=rate[:1])
    healthy = daily[:HEALTHY_ROWS]
    # Some counties had no case yet, so one case a day is the least standard deviation.
    sd = np.maximum(healthy.std(axis=0, ddof=1), 1 / population)
    model = Model(cases.names, healthy.mean(axis=0), sd, tuple(per_sensor_modes(cases.names, SHIFT)))
    for county in COUNTIES:
        print(
            f"{county} passes a rate of {OUTBREAK_RATE} at row",
            np.argmax(rate[:, cases.names.index(county)] > OUTBREAK_RATE),
        )
    risen = (daily[HEALTHY_ROWS:].mean(axis=0) - model.mean > sd).sum()
    print(f"From row {HEALTHY_ROWS} on, {risen} counties average over one standard deviation above healthy")
    print(f"The row at which each is first named: median and range over {SEEDS} seeds\n")
    print("| Method |", *(f"{county} | Paper |" for county in COUNTIES), "Counties named in all |")
    print("|---" * 6 + "|")
    for method in (*PUBLISHED, "informed"):
        runs = [alarms(model, daily, method, seed) for seed in range(SEEDS)]
        cells = []
        for county, published in zip(COUNTIES, PUBLISHED.get(method, ("", "")), strict=True):
            firsts = [min((row for name, row, _ in run if name == county), default=np.inf) for run in runs]
            cells += [spread_of(firsts), published]
        named = [len({name for name, _, _ in run}) for run in runs]
        print(f"| `{method}` |", *(f"{cell} |" for cell in (*cells, spread_of(named))))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("usage: python -m benchmarks.washington DATA_FOLDER")
    main(Path(sys.argv[1]))
